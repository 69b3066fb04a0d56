"""Diving heuristics, which repair an LP solution into one of the MILP.

A store that charges and discharges in the same step is a clash. A dive closes one of the two sides,
by fixing it at zero, and solves again until no clash is left.
"""

import math
from dataclasses import dataclass

import numpy as np

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.solve.backends.protocol import MILP_GAP
from vpp_reserve.solve.relaxation import Relaxation

_CLASH_KW = 1e-7
_WORTH_TURNING = 1e-6  # a reduced cost
_MOST_TURNS = 6
_SMALL_GAIN = 5e-4  # of the value


@dataclass(frozen=True)
class Solution:
    """An incumbent `x` and its cost `value`, with a `bound` that no solution can undercut.

    Without `x` the value is infinite. If the bound is too, the MILP is proven infeasible.
    """

    x: Floats | None
    value: float
    bound: float

    @classmethod
    def of(cls, lp: Relaxation, x: Floats | None, bound: float) -> "Solution":
        value = math.inf if x is None else float(lp.cost @ x)
        return cls(x, value, min(bound, value))

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf

    def is_optimal(self, gap: float | None) -> bool:
        """Whether the MIP gap is within `gap`, or by default within the share `MILP_GAP`."""
        if self.x is None:
            return self.infeasible
        return self.value - self.bound <= max(
            1e-6, MILP_GAP * abs(self.value) if gap is None else gap
        )


def repair(lp: Relaxation) -> Solution:
    """Solve the LP and dive, fixing only stores that clash, so that the duals stay true prices.

    A dive that ends infeasible gives no `x`, and proves nothing.
    """
    lp.reopen()
    relaxed = lp.solve()
    bound = math.inf if relaxed is None else float(lp.cost @ relaxed)
    return Solution.of(lp, close_clashes(lp, relaxed), bound)


def round_by_diving(lp: Relaxation, relaxed: Floats | None) -> Solution:
    """Dive by fixing every active store's direction at once, then reverse idle ones if that gains.

    Fixing only the clashing stores makes others clash, and each such round costs a solve.
    """
    if relaxed is None:
        return Solution(None, math.inf, math.inf)
    best = Solution.of(lp, close_clashes(lp, relaxed, all_active=True), float(lp.cost @ relaxed))
    small = max(_SMALL_GAIN, lp.program.tolerance if lp.program.is_long else 0)
    for _ in range(_MOST_TURNS):
        if best.x is None or best.value - best.bound <= small * abs(best.value):
            break
        closed_before = lp.closed
        if not _turn_idle_stores(lp, best.x):
            break
        turned = Solution.of(lp, close_clashes(lp, lp.solve(), all_active=True), best.bound)
        if turned.value > best.value + 1e-7:
            lp.close(closed_before)
            return Solution.of(lp, close_clashes(lp, lp.solve()), best.bound)
        gain, best = best.value - turned.value, turned
        if gain <= small * abs(best.value):
            break
    return repair(lp) if best.x is None else best


def dive_again(lp: Relaxation, first: Solution) -> Solution:
    """Try a dive that closes only what clashes, and leave `lp` with the better of the two."""
    closed = lp.closed
    if (second := repair(lp)).value < first.value or first.x is None:
        return second
    lp.close(closed)
    return Solution.of(lp, close_clashes(lp, lp.solve()), first.bound)


def close_clashes(
    lp: Relaxation, x: Floats | None, charging: Bools | None = None, *, all_active: bool = False
) -> Floats | None:
    """While a store charges and discharges at once, fix one at zero: by default the smaller."""
    charge, discharge = lp.program.charge, lp.program.discharge
    while x is not None:
        is_open = ~(lp.closed[charge] | lp.closed[discharge])
        closing = is_open & (np.minimum(x[charge], x[discharge]) > _CLASH_KW)
        if not closing.any():
            break
        if all_active:
            closing = is_open & (np.maximum(x[charge], x[discharge]) > _CLASH_KW)
        keep_charging = x[charge] > x[discharge] if charging is None else charging
        closed = lp.closed.copy()
        closed[np.where(keep_charging, discharge, charge)[closing]] = True
        lp.close(closed)
        x = lp.solve()
    return x


def has_clash(lp: Relaxation, x: Floats) -> bool:
    return bool((np.minimum(x[lp.program.charge], x[lp.program.discharge]) > _CLASH_KW).any())


def can_blend(lp: Relaxation, x: Floats, other: Floats) -> bool:
    """Tell whether no mixture of the two solutions charges and discharges a store at once."""
    return not has_clash(lp, np.maximum(x, other))


def _turn_idle_stores(lp: Relaxation, x: Floats) -> bool:
    """Reverse the allowed direction of idle stores whose reduced cost favours it."""
    charge, discharge = lp.program.charge, lp.program.discharge
    wanted = lp.closed & (lp.lp.reduced_costs() < -_WORTH_TURNING)
    turning = (wanted[charge] | wanted[discharge]) & (x[charge] + x[discharge] <= _CLASH_KW)
    if not turning.any():
        return False
    closed = lp.closed.copy()
    closed[charge[turning]] ^= True
    closed[discharge[turning]] ^= True
    lp.close(closed)
    return True
