"""The reserve of a large case, as the sum of the reserves of its parts.

The simplex method's time grows with the square of a program's size, and that of equal parts only
with their number. Each part holds its own quantity in every step, so the sum is feasible for the
whole. It can fall short of the whole's optimum, and so a case is split only where that is little.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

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
_SAMPLED_DEVICES = 2000  # place a step in the supply curve to about 1% of the quantity
_MOST_BRANCHED = 16  # parts; each takes seconds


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
                g.stride = _stride(g, blocks.count)
                return g
            count //= _GROWTH
    return whole


def _stride(g: "SplitReserve", devices: int) -> int:
    """Choose which parts to price. No sample can stand for a fleet in which a few units are large.

    So it must be worth half of `_SAMPLED_DEVICES` equal devices, in each trial draw.
    """
    if g.program.has_network:
        return 1
    equals = min(g.relaxed(z).equal_blocks for z in g.program.wide_draws(2))
    return max(1, int(min(devices, 2 * equals)) // _SAMPLED_DEVICES)


def _dives_as_well(g: "SplitReserve", whole: ReserveFunction, most_loss: float) -> bool:
    """Tell whether the parts lose little in the MILP too. The LP cannot show that.

    Stores can gain by charging against each other, and in a small part they lack partners.
    """
    z = whole.program.forecast
    found = g.with_proven_bound(z, g(z))
    enough_kw = found.reserve_kw / (1 - most_loss)
    return found.bound_kw <= enough_kw or whole(z).reserve_kw <= enough_kw


class _Relaxed(NamedTuple):
    apart_kw: float  # the sum of the parts' LPs
    together_kw: float  # a bound on the whole LP
    equal_blocks: float  # how many equal blocks would spread the reserve as evenly as these do


class SplitReserve(ReserveFunction):
    """g(z) by parts. Only `solve` and `operation_at` still work on the whole program.

    A bound is that of the parts, which is what branching can reach, until `with_proven_bound`.
    Every part counts for the reserve. Where all have the same mix of small devices, every
    `stride`-th is enough for prices and for ranking limits.
    """

    def __init__(
        self,
        program: Program,
        solver: Solver,
        warm_starts: int,
        parts: Sequence[Part],
    ) -> None:
        super().__init__(program, solver, warm_starts)
        self._parts = [(ReserveFunction(part, solver, warm_starts), part) for part in parts]
        self.stride = 1

    @property
    def part_count(self) -> int:
        return len(self._parts)

    def parts(self, z: Floats) -> Iterator[tuple[ReserveFunction, Floats]]:
        return ((g, own) for g, _, own in self._each(self.program.bounds_at(z)))

    def sampled_parts(self, z: Floats) -> Iterator[tuple[ReserveFunction, Floats]]:
        return islice(self.parts(z), 0, None, self.stride)

    def sample_scale(self, *, branching: bool) -> float:
        if self.stride == 1:
            return 1.0
        z = self.program.forecast
        # The quantity of a certain case is this very reserve, and the curve must reach it.
        whole = self.solve_milp(z)[0] if branching and self.program.is_certain else self(z)
        sampled_kw = sum(g(own).reserve_kw for g, own in self.sampled_parts(z))
        return whole.reserve_kw / sampled_kw if sampled_kw else self.stride

    def explained(self, z: Floats, nodes: int | None = 0, *, ranked: bool = False) -> Explained:
        parts = list(self.parts(z))
        branched = _widest_gaps([g(own) for g, own in parts]) if nodes else range(len(parts))
        each = [
            g.explained(own, nodes if n in branched else 0, ranked=ranked and n % self.stride == 0)
            for n, (g, own) in enumerate(parts)
        ]
        found, sampled_kw = joined(each), sum(x.reserve.reserve_kw for x in each[:: self.stride])
        if not found.reserve.feasible:
            return Explained(_added([found.reserve]), found.limits, {})
        scale = found.reserve.reserve_kw / sampled_kw if sampled_kw and self.stride > 1 else 1
        return found._replace(
            reserve=self.with_proven_bound(z, found.reserve),
            gains=tuple(replace(gain, gain_kw=scale * gain.gain_kw) for gain in found.gains),
            burning_kw=scale * found.burning_kw,
        )

    def with_proven_bound(self, z: Floats, reserve: Reserve) -> Reserve:
        if not reserve.feasible:
            return reserve
        return reserve._replace(
            bound_kw=max(reserve.bound_kw, round(self.relaxed(z).together_kw, 6))
        )

    def loss_share(self, z: Floats) -> float:
        """Bound the share of the LP's reserve that is lost because the parts cannot trade steps."""
        apart_kw, together_kw, _ = self.relaxed(z)
        return 1 - apart_kw / together_kw if together_kw > apart_kw + 1e-6 else 0.0

    def relaxed(self, z: Floats) -> _Relaxed:
        return self._once(self._relaxed, z)

    def _relaxed(self, bounds: Bounds) -> _Relaxed:
        """Solve the parts' LPs. Any prices on the reserve rows then give a Lagrangian bound."""
        reserves_kw, duals, shifts_kw = [], [], []
        for g, part, own in self._each(bounds):
            g.lp.restart(*part.bounds_at(own))
            if (x := g.lp.solve()) is None:
                return _Relaxed(0.0, 0.0, 0.0)
            reserves_kw.append(x[part.reserve])
            shifts_kw.append(part.shifts_kw(x))
            duals.append(g.lp.lp.row_duals()[np.searchsorted(g.lp.fixed_rows, part.reserve_rows)])
        apart_kw, together_kw = float(sum(reserves_kw)), math.inf
        mean = np.average(duals, axis=0, weights=np.add(reserves_kw, 1e-9))
        # The mean can slip off a kink on which most of the parts agree.
        for prices in (mean, duals[np.abs(np.median(duals, axis=0) - duals).sum(axis=1).argmin()]):
            if together_kw > apart_kw * (1 + 1e-4):
                worth_kw = (_worth_kw(g.lp, part, prices.clip(min=0)) for g, part in self._parts)
                together_kw = min(together_kw, sum(worth_kw))
        each_kw = np.concatenate(shifts_kw)
        return _Relaxed(apart_kw, together_kw, each_kw.sum() ** 2 / (each_kw @ each_kw + 1e-9))

    def _each(self, bounds: Bounds) -> Iterator[tuple[ReserveFunction, Part, Floats]]:
        limits = np.concatenate([side[self.program.uncertain_columns] for side in bounds])
        return ((g, part, limits[part.places]) for g, part in self._parts)

    def _dive(self, bounds: Bounds) -> Reserve:
        return _added([g(own) for g, _, own in self._each(bounds)])

    def _branch(self, bounds: Bounds) -> tuple[Reserve, Ints, Bools | None]:
        each = list(self._each(bounds))
        reserves, closed = [g(own) for g, _, own in each], []
        for n in _widest_gaps(reserves):
            g, part, own = each[n]
            found, hint = g.solve_milp(own)
            reserves[n] = max(found, reserves[n], key=lambda reserve: reserve.reserve_kw)
            closed.append(part.columns[hint])
        return _added(reserves), np.concatenate(closed), None

    def _dive_from(self, bounds: Bounds, hints: tuple[tuple[int, ...], ...]) -> Reserve:
        closed, reserves = [np.isin(np.arange(self.program.continuous), x) for x in hints], []
        for g, part, own in self._each(bounds):
            its_hints = [hint for one in closed if (hint := np.flatnonzero(one[part.columns])).size]
            reserves.append(g.best_with_hints(own, its_hints) if its_hints else g(own))
        return _added(reserves)

    def _cut(self, bounds: Bounds) -> tuple[Reserve, BendersCut]:
        reserves, constant, slopes = [], 0.0, np.zeros(2 * len(self.program.uncertain_columns))
        for g, part, own in self._each(bounds):
            reserve, cut = g.solve_with_cut_on_limits(own)
            reserves.append(reserve)
            constant += cut.constant
            slopes[part.places] += cut.slopes
        return _added(reserves), BendersCut(constant, slopes)


def _widest_gaps(reserves: Sequence[Reserve]) -> Sequence[int]:
    """Choose the parts that go through branch and bound."""
    gaps_kw = [reserve.bound_kw - reserve.reserve_kw for reserve in reserves]
    return sorted(sorted(range(len(gaps_kw)), key=lambda n: -gaps_kw[n])[:_MOST_BRANCHED])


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
