"""What a day pays for holding a position at the forecast, and how its blocks share that cost.

The driver's program has an open position. Costs are in thousandths of the currency. Each solve goes
on from the last one, so the same calls give the same results only in the same order.
"""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from vpp_reserve.arrays import Floats
from vpp_reserve.errors import RunError
from vpp_reserve.solve.cost import MOST_KINKS, PRICE_GAP_PER_MW_H, Knot, kink_between
from vpp_reserve.solve.diving import Solution
from vpp_reserve.solve.driver import Driver
from vpp_reserve.solve.effort import QUICK, Effort, least_cost

_JUST_LEFT = 1 - 1e-6
_NOISE_KW = 1e-6
_NUDGE = 0.01  # blocks are tied if a change by this share moves the dual from one to another
_SAME_SLOPE = 0.9  # a nudge that leaves less of the slope has passed a kink, and shows no tie
_BEND = 0.05
_MOST_NUDGES = 12
# In a large program, each solve takes seconds.
_STEPS_IF_LARGE, _KINKS_IF_LARGE, _NUDGES_IF_LARGE = 4, 2, 1


class BlockCosts(NamedTuple):
    """The cost of a growing share of a position, by share and block."""

    shares: Floats
    costs_milli: Floats


class _Point(NamedTuple):
    share: float
    cost_milli: float
    slope_milli: float  # of the cost in the share
    parts: Floats  # of that slope, by block; they add up to 1


class PositionCost:
    def __init__(self, g: Driver) -> None:
        self.g, self.program, self.lp = g, g.program, g.cost_lp
        self._blocks = len(self.program.position)

    def cheapest(self, pinned_kw: Floats, gap_milli: float) -> Solution:
        """Find the least-cost operation for the position and any baseline that are pinned."""
        self._pin(pinned_kw)
        charging = partial(self.g.charging_for, self.program.forecast, -_NOISE_KW, QUICK, pinned_kw)
        return least_cost(self.lp, Effort.quick_on(self.program), charging, gap=gap_milli)

    def tangent(self, pinned_kw: Floats) -> Floats | None:
        """Return the constant and the slopes of a tangent on the LP's cost, if it is feasible."""
        self._pin(pinned_kw)
        self.lp.reopen()
        if (x := self.lp.solve()) is None:
            return None
        slopes = self.program.baseline_slopes(self.lp.lp.reduced_costs())
        return np.append(self.lp.cost @ x - slopes @ np.nan_to_num(pinned_kw), slopes)

    def limit(self, pinned_kw: Floats) -> Floats:
        """Return a tangent that is positive where the LP is infeasible, as it is here."""
        program, z = self.program, self.program.forecast
        is_idle = (np.arange(len(pinned_kw)) < self._blocks) & (pinned_kw <= 0)
        cut = self.g.cuts(z, np.where(is_idle, np.nan, pinned_kw))[-1]
        return np.append(cut.constant + cut.slopes @ program.limits_at(z), cut.baseline_slopes)

    def by_block(self, base_kw: Floats, pinned_kw: Floats, hours: Floats, steps: int) -> BlockCosts:
        """Run the ε loop from one position to a larger one. Each block pays by its own dual.

        The duals only divide each rise in the cost, so the parts add up to what the day loses.
        `base_kw` may leave a baseline free, whose cost is then shared by MW and hour.
        """
        is_large, blocks = self.program.is_large, self._blocks
        more_kw = pinned_kw[:blocks] - base_kw[:blocks]
        total_kwh = float(more_kw @ hours)
        gap_milli, evenly = PRICE_GAP_PER_MW_H * total_kwh / steps, more_kw * hours / total_kwh

        def at(held_kw: Floats) -> Floats:
            return np.append(base_kw[:blocks] + held_kw, pinned_kw[blocks:])

        def point(share: float) -> _Point | None:
            held_kw = _JUST_LEFT * share * more_kw
            if (value := self._least_milli(at(held_kw), gap_milli)) == math.inf:
                return None
            slope = float((slopes := self._duals() * more_kw).sum())
            cost_milli = value + slope * share * (1 - _JUST_LEFT) - base_milli
            if slope <= 1e-9 * total_kwh:
                return _Point(share, cost_milli, 0, evenly)
            nudged = partial(self._nudged, at(held_kw), held_kw, more_kw)
            nudges = _NUDGES_IF_LARGE if is_large else _MOST_NUDGES
            return _Point(share, cost_milli, slope, _spread(slopes, evenly, nudged, nudges))

        if (base_milli := self._least_milli(base_kw, gap_milli)) == math.inf:
            raise RunError("no operation of the day was found from which to price its reserve")
        count = min(steps, _STEPS_IF_LARGE) if is_large else steps
        each = filter(None, map(point, np.linspace(0, 1, count + 1)[1:].tolist()))
        points = [_Point(0, 0, 0, evenly), *each]
        for _ in range(_KINKS_IF_LARGE if is_large else MOST_KINKS):
            knots = [
                Knot(total_kwh * x.share, x.slope_milli / total_kwh, x.cost_milli) for x in points
            ]
            kinks = filter(None, (kink_between(*pair, _BEND) for pair in pairwise(knots)))
            if not (kink := max(kinks, default=None)) or not (more := point(kink[1] / total_kwh)):
                break
            points = sorted([*points, more], key=lambda one: one.share)
        if (last := points[-1]).share < 1:  # only the solver's tolerances can have been in the way
            cost_milli = last.cost_milli + (1 - last.share) * last.slope_milli
            points.append(last._replace(share=1, cost_milli=cost_milli))
        totals = np.maximum.accumulate([one.cost_milli for one in points])
        costs = (np.diff(totals)[:, None] * np.array([x.parts for x in points])[1:]).cumsum(axis=0)
        # A block can stand in the way, and yet have no dual as long as a larger one does so too.
        for block in np.flatnonzero(more_kw) if totals[-1] > 0 and not is_large else ():
            if costs[-1, block] < (least := totals[-1] * evenly[block]):
                held_kw = _JUST_LEFT * more_kw * (np.arange(blocks) == block)
                alone = self._least_milli(at(held_kw), gap_milli) - base_milli
                floor = min(least, alone * evenly[block]) * totals[1:] / totals[-1]
                costs[:, block] = np.maximum(costs[:, block], floor)
        return BlockCosts(np.array([one.share for one in points[1:]]), costs)

    def _least_milli(self, pinned_kw: Floats, gap_milli: float) -> float:
        """Find the least cost, or the LP's if no operation is found, and leave its duals."""
        if (found := self.cheapest(pinned_kw, gap_milli)).x is not None:
            return found.value
        self.lp.reopen()
        return math.inf if (x := self.lp.solve()) is None else float(self.lp.cost @ x)

    def _nudged(self, pinned_kw: Floats, held_kw: Floats, more_kw: Floats, by: Floats) -> Floats:
        """Hold a little less of the blocks, in these proportions, and return their new slopes."""
        less_kw = np.pad(_NUDGE * by * held_kw, (0, len(pinned_kw) - self._blocks))
        self._pin(pinned_kw - less_kw)
        return 0 * more_kw if self.lp.solve() is None else self._duals() * more_kw

    def _duals(self) -> Floats:
        return self.lp.lp.reduced_costs()[self.program.baseline[: self._blocks]].clip(min=0)

    def _pin(self, pinned_kw: Floats) -> None:
        self.lp.set_bounds(*self.program.bounds_at(self.program.forecast, pinned_kw))
        self.lp.hold(0, 0)


def _spread(slopes: Floats, evenly: Floats, nudged: "partial[Floats]", nudges: int) -> Floats:
    """Of the duals that are tied, find the blend that is most nearly equal per MW and hour.

    This is Wolfe's method: holding less of the dear blocks shows whether others take their place.
    """
    weights = np.divide(1, np.sqrt(evenly), out=np.zeros(len(evenly)), where=evenly > 0)
    parts = slopes / slopes.sum()
    found = [parts]
    for _ in range(nudges):
        prices = parts * weights**2
        other = nudged(prices / prices.max())
        if other.sum() < _SAME_SLOPE * slopes.sum():
            break
        found.append(other / other.sum())
        if math.isclose(prices @ found[-1], prices @ parts, rel_tol=1e-3):
            break
        matrix = np.vstack([np.transpose(found) * weights[:, None], np.ones(len(found))])
        blend = nnls(matrix, np.append(np.zeros(len(parts)), 1))[0]
        parts = blend @ found / blend.sum()
    return np.asarray(parts)
