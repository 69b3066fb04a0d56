"""A charging pattern that is found once, and tried in every draw before a dive.

Which stores should charge when is hard to find, but changes little from draw to draw. With few
binaries, branch and bound finds a better pattern than any dive, which spares a backtest's many
windows most of their branching. In a large fleet, a pattern with a basis of its own spares the
dive's many pivots. A feeder with stated errors takes none: it would be slower.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from vpp_reserve.arrays import Bools
from vpp_reserve.solve.backends.protocol import QUICK_BINARIES, Basis
from vpp_reserve.solve.branching import branch
from vpp_reserve.solve.diving import Solution, close_clashes, has_clash, round_by_diving
from vpp_reserve.solve.effort import NODE_LIMIT
from vpp_reserve.solve.program import Bounds
from vpp_reserve.solve.relaxation import Relaxation

# A draw gets a dive too if its MIP gap exceeds this multiple of the pattern's own, plus a share.
# That is wider for a pattern from branch and bound, which a dive seldom beats.
_GAP_FACTOR, _AFTER_A_DIVE, _AFTER_BRANCHING = 1.5, 0.003, 0.02


@dataclass(frozen=True, eq=False)
class Pattern:
    closed: Bools
    basis: Basis
    tolerated_gap: float  # as a share of the bound

    def solve(self, lp: Relaxation, bounds: Bounds, bound: float) -> Solution:
        """Solve with this pattern, for a draw whose relaxation has this `bound`."""
        lp.restart(*bounds, self.basis)
        lp.close(self.closed)
        return Solution.of(lp, close_clashes(lp, lp.solve(), all_active=True), bound)

    def serves(self, solution: Solution) -> bool:
        return solution.is_optimal(self.tolerated_gap * -solution.bound)


def prepare_with_pattern(lp: Relaxation, warm_starts: Sequence[Bounds]) -> Pattern | None:
    """Prepare the LP, and find a pattern in the first warm start that has a clash, if that pays."""
    program, is_quick = lp.program, 0 < lp.program.binaries <= QUICK_BINARIES
    pays = len(warm_starts) > 1 and (
        program.is_large_fleet or (is_quick and program.uncertainty.is_learnt)
    )
    for bounds in warm_starts if pays and program.binaries else ():
        lp.set_bounds(*bounds)
        if (relaxed := lp.solve()) is None or not has_clash(lp, relaxed):
            continue
        found = round_by_diving(lp, relaxed)
        found = branch(lp, found, NODE_LIMIT) if is_quick else found
        closed = lp.closed
        lp.reopen()
        if found.value < 0:
            gap = _GAP_FACTOR * (1 - found.value / float(lp.cost @ relaxed))
            gap += _AFTER_BRANCHING if is_quick else _AFTER_A_DIVE
            return Pattern(closed, _basis_after_preparing(lp, warm_starts, bounds, closed), gap)
    lp.prepare(warm_starts)
    return None


def _basis_after_preparing(
    lp: Relaxation, warm_starts: Sequence[Bounds], bounds: Bounds, closed: Bools
) -> Basis:
    """A basis must have just the rows that the LP keeps, so this solve may add none."""
    lp.prepare(warm_starts)
    lp.restart(*bounds)
    lp.close(closed)
    lp.lp.solve()
    return lp.lp.basis()
