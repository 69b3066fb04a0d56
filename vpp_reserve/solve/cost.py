"""The ε-constraint loop: the cost C(ε) of holding ε kW of reserve in one realisation."""

import math
from bisect import insort
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.errors import RunError
from vpp_reserve.solve.diving import Solution, can_blend
from vpp_reserve.solve.driver import Driver
from vpp_reserve.solve.effort import DIVE, Effort, least_cost
from vpp_reserve.solve.memory import Memory
from vpp_reserve.solve.program import WARM_STARTS, Bounds, Role
from vpp_reserve.solve.relaxation import Bookmark, Relaxation

# Branch where the repair may have added more than this share to the cost of the reserve.
_TOLERATED_GAP = 0.05
PRICE_GAP_PER_MW_H = 0.005
_NO_GAP = 1e-6
_NEARLY_NONE, _NEARLY_ALL = 0.02, 0.95  # of the reserve
_JUST_LEFT = 1e-6
# A step is searched for its kinks if the price rises by more than this share, and this amount.
_BEND, _BEND_PER_MW_H = 0.05, 0.05
_BEND_IF_LARGE, _MANY_COLUMNS = 0.25, 1000  # there, small kinks would add half to the curve's time
_FAR = 0.04  # of the largest quantity; so long a way takes more pivots than a new factorisation
MOST_KINKS = 12  # in one realisation


class Prices(NamedTuple):
    """One realisation's prices per MW and hour, for each quantity; NaN if not delivered."""

    marginal: Floats
    opportunity: Floats
    explicit: Floats
    gap: Floats  # how far opportunity + explicit may lie above the MILP's optimum
    undecided: Bools  # the node limit ran out before a solution or a proof of none
    # If asked for: the steps and the kinks between them, as rows of kW, marginal and average price.
    knots: Floats | None = None


class Knot(NamedTuple):
    quantity_kw: float
    slope: float
    cost: float  # of the whole quantity


class _Point(NamedTuple):
    solution: Solution
    figures: Floats  # the slope, the dispatch's cost, the explicit cost and the gap

    @property
    def slope(self) -> float:
        return float(self.figures[0])

    @property
    def gap(self) -> float:
        return float(self.figures[3])


class CostFunction:
    """The cost C(ε) of one case's reserve, and its slope. No result depends on earlier calls."""

    def __init__(
        self,
        g: Driver,
        effort: Effort,
        most_kw: float = math.inf,
        *,
        finds_knots: bool = False,
    ) -> None:
        """Set up the cost of g's reserve. `most_kw` is the largest quantity that it will price."""
        self.g, self.program, self.effort, self.most_kw = g, g.program, effort, most_kw
        self._finds_knots, self._memory = finds_knots, Memory()
        self._marks: dict[float, Bookmark] = {}  # by quantity, within one realisation
        self._is_straight = False  # whether C(ε) is one line at the forecast; `lp` finds out

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "lp"} | {"_marks": {}}

    def __call__(
        self, z: Floats, quantities_kw: Floats, price_error: Floats | None = None
    ) -> Prices:
        """Price each quantity in the draw z, with `price_error` added to the energy prices."""
        program = self.program
        bounds, cost = program.bounds_at(z), self._cost(price_error)
        errors = None if price_error is None else price_error.tobytes()
        key = program.digest(bounds), quantities_kw.tobytes(), errors
        try:
            return self._memory.recall(key, partial(self._prices, z, bounds, cost, quantities_kw))
        except RunError as error:
            raise RunError(f"{error}, in the supply curve for z = {z.tolist()}") from None

    def _cost(self, price_error: Floats | None = None) -> Floats:
        """Leave out the loads' energy bill where no row ties it, as it only adds rounding."""
        program, cost = self.program, self.program.cost(price_error)
        cost[program.inputs[~program.in_rows[program.inputs]]] = 0
        return cost

    def _prices(self, z: Floats, bounds: Bounds, cost: Floats, quantities_kw: Floats) -> Prices:
        program, self._z = self.program, z
        self.lp.set_cost(cost)
        held_kw = _just_left(quantities_kw)
        self.lp.restart(*bounds)
        self._marks, self._at_kw, self._far_kw = {}, 0.0, _FAR * held_kw[-1]
        base = self._cheapest(0.0, None, held_kw[0])
        points = self._epsilon_loop(held_kw, base)
        dual, dispatch, explicit, gap = np.array([point.figures for point in points]).T
        undecided = np.array([p.solution.x is None and not p.solution.infeasible for p in points])

        # Every dispatch found is also one for ε = 0, and may beat the repaired one.
        base_cost = np.fmin.reduce(dispatch, initial=base.value)
        held_kwh = held_kw * program.duration_h
        opportunity = (dispatch - base_cost) / held_kwh
        found = Prices(
            dual / program.duration_h, opportunity, explicit / held_kwh, gap / held_kwh, undecided
        )
        if not self._finds_knots:
            return found
        return found._replace(knots=self._knots(quantities_kw, found, base, base_cost))

    def _knots(self, steps_kw: Floats, found: Prices, base: Solution, base_cost: float) -> Floats:
        """Add the kinks within the steps, lest a step's dear end set the price of its start."""
        left_kw, duration_h = _just_left(steps_kw), self.program.duration_h
        costs = left_kw * (found.opportunity + found.explicit)
        costs += found.marginal * (steps_kw - left_kw)
        each = map(Knot, steps_kw.tolist(), found.marginal.tolist(), costs.tolist())
        knots = [Knot(0, 0, 0), *(knot for knot in each if not math.isnan(knot.cost))]
        bend = _BEND_IF_LARGE if self.program.continuous > _MANY_COLUMNS else _BEND
        for _ in range(MOST_KINKS):
            if not (
                kinks := [kink for pair in pairwise(knots) if (kink := kink_between(*pair, bend))]
            ):
                break
            quantity_kw = max(kinks)[1]
            held_kw = float(_just_left(np.array(quantity_kw)))
            slope, dispatch, explicit, _gap = self._point(held_kw, base).figures / duration_h
            if math.isnan(slope):
                break
            cost = dispatch + explicit - base_cost / duration_h + slope * (quantity_kw - held_kw)
            insort(knots, Knot(quantity_kw, slope, cost))
        knots_kw, slopes, costs = np.array(knots)[1:].T
        return np.column_stack([knots_kw, slopes, costs / knots_kw])

    def _epsilon_loop(self, held_kw: Floats, base: Solution) -> list[_Point]:
        """Run the ε loop, and interpolate over quantities between which C(ε) is a straight line."""
        points = [self._point(held_kw[0], base)]
        stride = len(held_kw) if self._is_straight else 1
        while len(points) < len(held_kw):
            last, start = points[-1], len(points) - 1
            if last.solution.x is None:
                return points + [last] * (len(held_kw) - len(points))
            end = min(start + stride, len(held_kw) - 1)
            ahead = self._point(held_kw[end], base)
            points += [*self._between(last, ahead, held_kw[start : end + 1], base), ahead]
            stride = 2 * stride if self._on_one_line(last, ahead) else 1
        return points

    def _between(
        self, first: _Point, last: _Point, held_kw: Floats, base: Solution
    ) -> list[_Point]:
        """Price the quantities between two points, by bisection until each piece is straight."""
        if first.solution.x is None:  # then no larger quantity is delivered either
            return [first] * (len(held_kw) - 2)
        if len(held_kw) == 2 or self._on_one_line(first, last):
            shares = (held_kw[1:-1] - held_kw[0]) / (held_kw[-1] - held_kw[0])
            return [
                _Point(first.solution, (1 - s) * first.figures + s * last.figures) for s in shares
            ]
        half = len(held_kw) // 2
        middle = self._point(held_kw[half], base)
        later = self._between(middle, last, held_kw[half:], base)
        return [*self._between(first, middle, held_kw[: half + 1], base), middle, *later]

    def _on_one_line(self, first: _Point, second: _Point) -> bool:
        """Whether C(ε) is linear between two points: the LP is convex, so equal slopes prove it."""
        x, other = first.solution.x, second.solution.x
        if x is None or other is None or max(first.gap, second.gap) > 0:
            return False
        # In a large program the price rises in many small kinks, which the tolerance can pass over.
        share = 2 * self.program.tolerance if self.program.continuous > _MANY_COLUMNS else 0
        same_slope = math.isclose(first.slope, second.slope, rel_tol=1e-9 + share, abs_tol=1e-7)
        return same_slope and can_blend(self.lp, x, other)

    def _point(self, quantity_kw: float, base: Solution) -> _Point:
        solution = base if base.x is None else self._cheapest(quantity_kw, base, quantity_kw)
        if (x := solution.x) is None:
            return _Point(solution, np.full(4, np.nan))
        dual = max(0.0, self.lp.lp.reduced_costs()[self.program.reserve])
        explicit = self.program.explicit_cost @ x
        costs = self.lp.cost @ x - explicit, max(0.0, explicit)
        gap = solution.value - solution.bound
        return _Point(solution, np.array([dual, *costs, gap if gap > _NO_GAP else 0]))

    def _cheapest(self, quantity_kw: float, base: Solution | None, priced_kw: float) -> Solution:
        def is_near_enough(found: Solution) -> bool:
            # An error in C(0) would lower every average price, so none is tolerated there.
            tolerated = 0 if base is None else _TOLERATED_GAP * (found.bound - base.value)
            return found.value - found.bound <= tolerated

        self._start_near(quantity_kw)
        self.lp.hold(quantity_kw)
        charging = partial(self.g.charging_for, self._z, quantity_kw, DIVE)
        # The gap is absolute, as the cost includes the loads' energy bill, of any size.
        gap = PRICE_GAP_PER_MW_H * priced_kw * self.program.duration_h
        found = least_cost(self.lp, self.effort, charging, gap=gap, is_near_enough=is_near_enough)
        if found.x is not None and self.program.continuous > _MANY_COLUMNS:
            self._marks[quantity_kw] = self.lp.bookmark()
        return found

    def _start_near(self, quantity_kw: float) -> None:
        """Go back to the basis of the nearest quantity solved, if the last one lies far off."""
        nearest_kw = min(self._marks, key=lambda kw: abs(kw - quantity_kw), default=self._at_kw)
        if abs(self._at_kw - quantity_kw) - abs(nearest_kw - quantity_kw) > self._far_kw:
            self.lp.go_back(self._marks[nearest_kw])
        self._at_kw = quantity_kw

    @cached_property
    def lp(self) -> Relaxation:
        program = self.program
        lp = Relaxation(program, self.g.solver, self._cost(), Role.COST)
        # The network limits and the reactive power that large quantities need are found here, and
        # not anew in each draw. That halves the time of a draw.
        if program.has_network:
            first = self._slope(lp, program.forecast, _NEARLY_NONE)
            last, *_ = [self._slope(lp, z, _NEARLY_ALL) for z in program.wide_draws(2)]
            self._is_straight = math.isclose(first, last, rel_tol=1e-9)
        lp.prepare(
            program.warm_start_bounds(self.g.warm_starts if program.tolerance else WARM_STARTS)
        )
        return lp

    def _slope(self, lp: Relaxation, z: Floats, share: float) -> float:
        """Solve the LP for this share of the draw's reserve, and return the dual on it."""
        lp.set_bounds(*self.program.bounds_at(z))
        lp.hold(min(self.most_kw, share * self.g(z).reserve_kw))
        return math.nan if lp.solve() is None else lp.lp.reduced_costs()[self.program.reserve]


def _just_left(quantities_kw: Floats) -> Floats:
    """At a kink the dual is not unique, so stay just left of it, and clear of the tolerances."""
    margin_kw = np.maximum(_JUST_LEFT * quantities_kw, np.minimum(_JUST_LEFT, quantities_kw / 2))
    return np.asarray(quantities_kw - margin_kw)


def kink_between(low: Knot, high: Knot, bend: float) -> tuple[float, float] | None:
    """If the price rises much between two knots, return how much that matters, and the likely kink.

    That is where their tangents meet. It is exact if there is only one.
    """
    rise, width_kw = high.slope - low.slope, high.quantity_kw - low.quantity_kw
    least_kw = 10 * _JUST_LEFT * max(1.0, high.quantity_kw)
    if rise <= bend * low.slope + _BEND_PER_MW_H or width_kw < 3 * least_kw:
        return None
    cheap_kw = (high.slope * width_kw - (high.cost - low.cost)) / rise
    if cheap_kw < max(least_kw, 1e-3 * width_kw):
        return None
    # A dive's dual can be far above its cost's own slope, and the tangents then miss each other.
    if cheap_kw > width_kw + least_kw:
        cheap_kw = width_kw / 2
    cheap_kw = min(cheap_kw, width_kw - least_kw)
    return cheap_kw * rise / high.slope, low.quantity_kw + cheap_kw
