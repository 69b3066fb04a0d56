"""The facts that many kinds of result have: their warnings, and how they were computed."""

from collections.abc import Sequence
from typing import Protocol

from vpp_reserve.outputs.facts.sheet import Fact, Notice

WARNINGS = "Warnings"


class Computed(Protocol):
    @property
    def method(self) -> str: ...
    @property
    def seed(self) -> int: ...
    @property
    def solver(self) -> str: ...
    @property
    def parallel(self) -> str: ...
    @property
    def ranks(self) -> int: ...
    @property
    def solves(self) -> int: ...
    @property
    def seconds(self) -> float: ...


def not_for_a_bid(reasons: Sequence[str]) -> Notice:
    return Notice("Not for a bid", reasons)


def warnings(found: Sequence[str], unfit: Sequence[str] = ()) -> Notice:
    """List the warnings, without those in `unfit`, which `not_for_a_bid` shows."""
    return Notice(WARNINGS, [warning for warning in found if warning not in unfit])


def computed_by(made: Computed, windows: int = 1) -> Fact:
    processes = {"serial": "process", "workers": "workers", "mpi": "MPI ranks"}[made.parallel]
    text = (
        f"{made.method} with seed {made.seed}, {made.solves:,} solves with {made.solver}, "
        f"{made.ranks} {processes}, {made.seconds:.0f} s"
    )
    if windows > 1:
        text += f" summed over {windows:,} windows"
    return Fact("Computed by", text)
