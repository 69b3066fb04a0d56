"""The facts that many kinds of result have: their warnings, and how they were computed."""

from collections.abc import Sequence

from vpp_reserve.outputs.facts.sheet import Fact, Notice
from vpp_reserve.runs.provenance import Provenance

WARNINGS = "Warnings"
# The topics of detail that several kinds of result have.
EACH_WINDOW, LIMITS, COMPUTATION = "each window", "what limits it", "how it was computed"


def not_for_a_bid(reasons: Sequence[str]) -> Notice:
    return Notice("Not for a bid", reasons)


def warnings(found: Sequence[str], unfit: Sequence[str] = ()) -> Notice:
    """List the warnings, without those in `unfit`, which `not_for_a_bid` shows."""
    return Notice(WARNINGS, [warning for warning in found if warning not in unfit])


def computed_by(made: Provenance, windows: int = 1) -> Fact:
    processes = {"serial": "process", "workers": "workers", "mpi": "MPI ranks"}[made.parallel]
    text = (
        f"{made.method} with seed {made.seed}, {made.solves:,} solves with {made.solver}, "
        f"{made.ranks} {processes}, {made.seconds:.0f} s"
    )
    if windows > 1:
        text += f" summed over {windows:,} windows"
    return Fact("Computed by", text, detail=COMPUTATION)
