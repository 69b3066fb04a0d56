"""The interface of an LP and MILP solver. It minimises, and raises RunError if a solve fails.

When the run is asked to stop, a solve raises `Interrupted`, and its `Lp` must not be used again.
"""

from dataclasses import dataclass
from typing import Any, Protocol

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.solve.program import Rows

MILP_GAP = 1e-4
QUICK_BINARIES = 64  # with no more, branch and bound takes a fraction of a second
# An LP of up to this many rows and columns together ends within a second or so. It is solved
# without the thread that would let a signal interrupt it, and so without that thread's cost.
SMALL_LP = 10_000

Basis = Any  # each solver has its own


@dataclass(frozen=True)
class Milp:
    """Minimise `cost` @ x within the bounds and `rows`. The last `binaries` columns are whole.

    For HiGHS, their bounds may be wider than 0 to 1.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    rows: Rows
    binaries: int
    start: Floats | None = None  # an incumbent
    nodes: int | None = None  # the most to explore
    gap: float | None = None  # the absolute MIP gap to stop at; by default the share MILP_GAP
    is_light: bool = False  # whether to leave out the dear heuristics, given a `start`
    is_easy: bool = False  # whether to leave them out in any case, as solutions are easily found


@dataclass(frozen=True)
class MilpResult:
    """The best solution `x` found, if any, and the dual `bound`: infinite if none exists."""

    x: Floats | None
    bound: float


class Lp(Protocol):
    """A persistent LP: each solve starts from the last basis."""

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None: ...

    def set_cost(self, cost: Floats) -> None: ...

    def add_rows(self, rows: Rows) -> None: ...

    def expect_long_solves(self, tie_break: Floats) -> None:
        """Say that the next solve is far from the basis, and that later ones may be.

        A fresh start may then beat a warm one. Of equal optima, it takes the cheaper by this cost.
        """

    def solve(self) -> Floats | None:
        """Return an optimal solution, or None if the LP is proven infeasible."""

    def row_duals(self) -> Floats: ...

    def reduced_costs(self) -> Floats: ...

    def basis(self) -> Basis:
        """Save the present rows and, after an optimal solve, the basis, for `rewind`."""

    def rewind(self, basis: Basis) -> None:
        """Return to `basis`, and forget all else that could sway the next solve."""


class Solver(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def version(self) -> str: ...

    def lp(self, cost: Floats, lower: Floats, upper: Floats, rows: Rows) -> Lp: ...

    def milp(self, problem: Milp) -> MilpResult:
        """Run branch and bound."""
