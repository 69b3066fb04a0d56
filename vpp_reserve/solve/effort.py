"""The two ways to solve the MILP on an LP, for the most reserve or the least cost, and how hard."""

from collections.abc import Callable
from dataclasses import dataclass

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.errors import RunError
from vpp_reserve.solve.branching import branch
from vpp_reserve.solve.diving import Solution, close_clashes, dive_again, repair, round_by_diving
from vpp_reserve.solve.program import Program
from vpp_reserve.solve.relaxation import Relaxation

# A limit in nodes, unlike one in seconds, gives the same result on every machine.
NODE_LIMIT = 100
# In a large program, the last of the MIP gap takes most of the time. This share may stay open.
_LARGE_GAP = 0.004
_GAP_PER_TOLERANCE = 0.2


@dataclass(frozen=True)
class Effort:
    """How far a solve goes after its dive. If that finds no solution, it always branches."""

    nodes: int | None  # of branch and bound; None is no limit
    may_give_up: bool = False  # or else it goes on until it has a solution, or a proof of none

    @classmethod
    def of(cls, *, branching: bool) -> "Effort":
        return BRANCH if branching else DIVE

    @classmethod
    def quick_on(cls, program: Program) -> "Effort":
        """Branch only where that is quick, as a whole day's root node alone can take minutes."""
        return cls(NODE_LIMIT if program.has_few_binaries else 0, may_give_up=True)

    @property
    def branches(self) -> bool:
        return self.nodes != 0


DIVE, BRANCH, EXACT = Effort(0), Effort(NODE_LIMIT), Effort(None)
QUICK = Effort(0, may_give_up=True)


def most_reserve(lp: Relaxation, relaxed: Floats | None, effort: Effort) -> Solution:
    """Go on from the LP's optimum `relaxed` to a solution of the MILP. Its value is minus q."""
    program, found = lp.program, round_by_diving(lp, relaxed)
    is_rough = program.is_large and effort.nodes is not None and not found.infeasible
    share = max(_LARGE_GAP if is_rough else 0, _GAP_PER_TOLERANCE * program.tolerance)
    gap = share * abs(found.bound) if share and not found.infeasible else None
    # With only one realisation, a second dive costs little, and often spares branch and bound.
    if is_rough and program.is_certain and not found.is_optimal(gap):
        found = dive_again(lp, found)
    if effort.branches or found.x is None:
        found = branch(lp, found, effort.nodes if effort.branches else NODE_LIMIT, gap)
    if found.x is None and not effort.may_give_up:
        found = branch(lp, found, None)
        if found.x is None and not found.infeasible:
            raise RunError(f"{lp.solver.name} found neither a solution nor that none exists")
    if program.has_merged_stores and relaxed is not None and found.x is not None:
        return Solution.of(lp, found.x, float(lp.cost @ relaxed))
    return found


def least_cost(
    lp: Relaxation,
    effort: Effort,
    charging: Callable[[], Bools | None],
    *,
    gap: float | None = None,
    is_near_enough: Callable[[Solution], bool] = lambda _: False,
) -> Solution:
    """Minimise the LP's cost over the MILP's solutions, and leave it with the result's duals.

    Near the limit of the reserve few charging patterns are feasible, and a dive can miss them all.
    It then takes the one that `charging` gives. Branching stops at the absolute MIP `gap`.
    """
    found = repair(lp)
    if found.x is None and not found.infeasible and (pattern := charging()) is not None:
        lp.reopen()
        found = Solution.of(lp, close_clashes(lp, lp.solve(), pattern), found.bound)
        if found.x is not None and not lp.program.has_few_binaries:
            return found
    if found.x is None or (effort.branches and not is_near_enough(found)):
        return branch(lp, found, NODE_LIMIT, gap)
    return found
