"""The reserve of a large case, as the sum of the reserves of its parts.

The simplex method's time grows with the square of a program's size, and that of equal parts only
with their number. Each part holds its own quantity in every step, so the sum is feasible for the
whole. It can fall short of the whole's optimum, and so a case is split only where that is little.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.blocks import Blocks, Part
from vpp_reserve.solve.cuts import BendersCut
from vpp_reserve.solve.pooled import joined, total
from vpp_reserve.solve.program import WARM_STARTS, Bounds, Program
from vpp_reserve.solve.relaxation import Relaxation
from vpp_reserve.solve.reserve import Explained, Reserve, ReserveFunction

_PART_COLUMNS = 2400
_FEWEST_PARTS = 3
_ENOUGH_PARTNERS = 40  # blocks in a part
_GROWTH = 3  # of the parts, if smaller ones lose too much
# The mean share of the reserve that may be lost, in each try. Larger parts are dear, so it rises.
_MOST_LOSSES = (0.001, 0.002, 0.004, 0.005, 0.005)


def reserve_function(
    program: Program, solver: Solver, warm_starts: int = WARM_STARTS
) -> ReserveFunction:
    """Return g, in parts if that is quicker and loses next to nothing in a few trial draws."""
    whole = ReserveFunction(program, solver, warm_starts)
    count = math.ceil(program.continuous / _PART_COLUMNS)
    # The cuts on chargers' visits need the duals of the whole LP. A baseline ties all together.
    if count >= _FEWEST_PARTS and not (program.uncertainty.chargers or program.baseline.size):
        blocks = Blocks(program)
        count = min(count, blocks.count)
        for most_loss in _MOST_LOSSES:
            if count < _FEWEST_PARTS:
                break
            g = SplitReserve(program, solver, warm_starts, blocks.dealt(count))
            losses = [g.loss_share(z) for z in program.wide_draws(2)]
            has_partners = blocks.count >= _ENOUGH_PARTNERS * count
            if np.mean(losses) <= most_loss and (
                has_partners or _dives_as_well(g, whole, most_loss)
            ):
                return g
            count //= _GROWTH
    return whole


def _dives_as_well(g: "SplitReserve", whole: ReserveFunction, most_loss: float) -> bool:
    """Tell whether the parts lose little in the MILP too. The LP cannot show that.

    Stores can gain by charging against each other, and in a small part they lack partners.
    """
    z = whole.program.forecast
    found = g.with_proven_bound(z, g(z))
    enough_kw = found.reserve_kw / (1 - most_loss)
    return found.bound_kw <= enough_kw or whole(z).reserve_kw <= enough_kw


class SplitReserve(ReserveFunction):
    """g(z) by parts. Only `solve` and `operation_at` still work on the whole program.

    A bound is that of the parts, which is what branching can reach, until `with_proven_bound`.
    """

    def __init__(
        self, program: Program, solver: Solver, warm_starts: int, parts: Sequence[Part]
    ) -> None:
        super().__init__(program, solver, warm_starts)
        self._parts = [(ReserveFunction(part, solver, warm_starts), part) for part in parts]

    @property
    def part_count(self) -> int:
        return len(self._parts)

    def parts(self, z: Floats) -> Iterator[tuple[ReserveFunction, Floats]]:
        limits = self.program.limits_at(z)
        return ((g, limits[part.places]) for g, part in self._parts)

    def explained(self, z: Floats, nodes: int | None = 0, *, ranked: bool = False) -> Explained:
        found = joined([g.explained(own, nodes, ranked=ranked) for g, own in self.parts(z)])
        if not found.reserve.feasible:
            return Explained(_added([found.reserve]), found.limits, {})
        return found._replace(reserve=self.with_proven_bound(z, found.reserve))

    def with_proven_bound(self, z: Floats, reserve: Reserve) -> Reserve:
        if not reserve.feasible:
            return reserve
        return reserve._replace(bound_kw=max(reserve.bound_kw, round(self._bounds_kw(z)[1], 6)))

    def loss_share(self, z: Floats) -> float:
        """Bound the share of the LP's reserve that is lost because the parts cannot trade steps."""
        apart_kw, together_kw = self._bounds_kw(z)
        return 1 - apart_kw / together_kw if together_kw > apart_kw + 1e-6 else 0.0

    def _bounds_kw(self, z: Floats) -> tuple[float, float]:
        return self._once(self._relaxed_kw, z)

    def _relaxed_kw(self, bounds: Bounds) -> tuple[float, float]:
        """Return the sum of the parts' LPs, and a bound on the whole LP.

        That is the Lagrangian bound, which any prices on the reserve rows give.
        """
        reserves_kw, duals = [], []
        for g, part, own in self._each(bounds):
            g.lp.restart(*part.bounds_at(own))
            if (x := g.lp.solve()) is None:
                return 0.0, 0.0
            reserves_kw.append(x[part.reserve])
            duals.append(g.lp.lp.row_duals()[np.searchsorted(g.lp.fixed_rows, part.reserve_rows)])
        apart_kw, together_kw = float(sum(reserves_kw)), math.inf
        mean = np.average(duals, axis=0, weights=np.add(reserves_kw, 1e-9))
        # The mean can slip off a kink on which most of the parts agree.
        for prices in (mean, duals[np.abs(np.median(duals, axis=0) - duals).sum(axis=1).argmin()]):
            if together_kw > apart_kw * (1 + 1e-4):
                worth_kw = (_worth_kw(g.lp, part, prices.clip(min=0)) for g, part in self._parts)
                together_kw = min(together_kw, sum(worth_kw))
        return apart_kw, together_kw

    def _each(self, bounds: Bounds) -> Iterator[tuple[ReserveFunction, Part, Floats]]:
        limits = np.concatenate([side[self.program.uncertain_columns] for side in bounds])
        return ((g, part, limits[part.places]) for g, part in self._parts)

    def _dive(self, bounds: Bounds) -> Reserve:
        return _added([g(own) for g, _, own in self._each(bounds)])

    def _branch(self, bounds: Bounds) -> tuple[Reserve, Ints, Bools | None]:
        found = [(*g.solve_milp(own), part) for g, part, own in self._each(bounds)]
        closed = np.concatenate([part.columns[hint] for _, hint, part in found])
        return _added([reserve for reserve, _, _ in found]), closed, None

    def _dive_from(self, bounds: Bounds, hints: tuple[tuple[int, ...], ...]) -> Reserve:
        closed = [np.isin(np.arange(self.program.continuous), hint) for hint in hints]
        return _added(
            [
                g.best_with_hints(own, [np.flatnonzero(one[part.columns]) for one in closed])
                for g, part, own in self._each(bounds)
            ]
        )

    def _cut(self, bounds: Bounds) -> tuple[Reserve, BendersCut]:
        reserves, constant, slopes = [], 0.0, np.zeros(2 * len(self.program.uncertain_columns))
        for g, part, own in self._each(bounds):
            reserve, cut = g.solve_with_cut_on_limits(own)
            reserves.append(reserve)
            constant += cut.constant
            slopes[part.places] += cut.slopes
        return _added(reserves), BendersCut(constant, slopes)


def _added(parts: Sequence[Reserve]) -> Reserve:
    """Unlike a pool, a case gives nothing if a part of its network cannot be kept."""
    return found if (found := total(parts)).feasible else Reserve(0.0, 0.0, False)


def _worth_kw(lp: Relaxation, part: Part, prices: Floats) -> float:
    """Return the most that a part's shifts in power are worth at these prices for each step."""
    worth = prices @ part.rows.matrix[part.reserve_rows][:, : part.continuous]
    if (per_kw := -worth[part.reserve]) <= 0:
        return np.inf
    worth[part.reserve], usual = 0, lp.cost
    lp.hold(-np.inf, 0)  # which frees the reserve rows
    lp.set_cost(-worth / per_kw)
    x = lp.solve()
    lp.set_cost(usual)
    return np.inf if x is None else float(worth @ x / per_kw)
