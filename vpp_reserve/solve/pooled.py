"""The reserve g(z) and the cost C(ε) of a pool, computed from those of its member cases."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.solve.cost import CostFunction, Prices
from vpp_reserve.solve.gains import Gain, summed
from vpp_reserve.solve.limits import Limit
from vpp_reserve.solve.reserve import Explained, Reserve, ReserveFunction
from vpp_reserve.uncertainty.pool_draws import PoolDraws

_NOISE_KW = 1e-6


def total(parts: Sequence[Reserve]) -> Reserve:
    """Add up the members' reserves. The draw is infeasible if it is so for any member."""
    values_kw, bounds_kw, feasible = zip(*parts, strict=True)
    return Reserve(round(math.fsum(values_kw), 6), round(math.fsum(bounds_kw), 6), all(feasible))


def joined(parts: Sequence[Explained]) -> Explained:
    """Explain the sum of several reserves. If any is infeasible, name only the unmet limits."""
    reserve, provision_kw = total([part.reserve for part in parts]), Counter[str]()
    for part in parts:
        provision_kw.update(part.provision_kw)
    limits = (x for part in parts if part.reserve.feasible == reserve.feasible for x in part.limits)
    return Explained(
        reserve,
        tuple(sorted(dict.fromkeys(limits), key=lambda limit: limit.kind != "network")),
        {table: round(kw, 6) + 0.0 for table, kw in provision_kw.items()},
        summed([part.gains for part in parts]),
        round(sum(part.burning_kw for part in parts), 6),
    )


def of_member(subject: str, label: str) -> str:
    return f"{subject} in {label}"


class PooledReserve:
    """g(z) of a pool: the sum of its members' `ReserveFunction`s, with the same methods.

    Equal members may be one object.
    """

    def __init__(self, members: Sequence[ReserveFunction], labels: Sequence[str]) -> None:
        self.members, self.labels = tuple(members), tuple(labels)
        self._draws = PoolDraws([g.program.uncertainty for g in members])
        self._columns = _slices([g.program.continuous for g in members])

    def split(
        self, z: Floats, *, is_uniform: bool = False
    ) -> Iterator[tuple[ReserveFunction, Floats]]:
        """Yield each member with its own coordinates of z: one draw, or several as rows."""
        return zip(self.members, self._draws.split(z, is_uniform=is_uniform), strict=True)

    def split_cuts(self, cuts: Floats) -> list[Floats]:
        widths = [1 + g.features.effects.shape[0] for g in self.members]
        return [cuts[:, place] for place in _slices(widths)]

    def total(self, parts: Sequence[Reserve]) -> Reserve:
        return total(parts)

    def __call__(self, z: Floats) -> Reserve:
        return self.total([g(own) for g, own in self.split(z)])

    def solve_milp(self, z: Floats) -> tuple[Reserve, Ints]:
        parts, closed = zip(*(g.solve_milp(own) for g, own in self.split(z)), strict=True)
        shifted = [hint + place.start for hint, place in zip(closed, self._columns, strict=True)]
        return self.total(parts), np.concatenate(shifted)

    def solve_with_hints(self, z: Floats, hints: list[Ints]) -> Reserve:
        """Dive from the hints. One can help a member and harm another, so each keeps its best."""
        if len(self.members) == 1:  # the caller has the plain dive's value already
            return self.members[0].solve_with_hints(z, hints)
        parts = []
        for (g, own), place in zip(self.split(z), self._columns, strict=True):
            mine = [h[(h >= place.start) & (h < place.stop)] - place.start for h in hints]
            parts.append(g.best_with_hints(own, mine))
        return self.total(parts)

    def solve_with_cut(self, z: Floats) -> tuple[Reserve, Floats]:
        """Return the reserve, and the members' Benders cuts side by side."""
        parts, cuts = zip(*(g.solve_with_cut(own) for g, own in self.split(z)), strict=True)
        return self.total(parts), np.concatenate(cuts)

    def predict(self, cuts: Floats, uniform: Floats) -> Floats:
        """Sum each member's lowest cut, which is tighter than the lowest sum of cuts."""
        each = zip(self.split(uniform, is_uniform=True), self.split_cuts(cuts), strict=True)
        parts_kw = [g.predict(its_cuts, own) for (g, own), its_cuts in each]
        # The mark of an infeasible draw is kept only where no other member can give reserve.
        return parts_kw[0] if len(parts_kw) == 1 else np.sum(np.clip(parts_kw, 0, None), axis=0)

    def explained(self, z: Floats, nodes: int | None = 0, *, ranked: bool = False) -> Explained:
        parts = [g.explained(own, nodes, ranked=ranked) for g, own in self.split(z)]
        return joined(list(map(self._qualified_part, parts, self.labels)))

    def _qualified_part(self, part: Explained, label: str) -> Explained:
        return part._replace(
            limits=tuple(self._qualified(limit, label) for limit in part.limits),
            gains=tuple(self._qualified_gain(gain, label) for gain in part.gains),
        )

    def _qualified_gain(self, gain: Gain, label: str) -> Gain:
        return replace(gain, limits=tuple(self._qualified(limit, label) for limit in gain.limits))

    def _qualified(self, limit: Limit, label: str) -> Limit:
        if limit.kind == "device" or len(self.members) == 1:
            return limit
        return replace(limit, subject=of_member(limit.subject, label))


class PooledCost:
    """C(ε) of a pool: in each realisation, the members' steps merged in merit order.

    A step has the price of its upper end.
    """

    def __init__(
        self,
        g: PooledReserve,
        *,
        branching: bool,
        most_kw: float = math.inf,
        finds_knots: bool = False,
    ) -> None:
        self.g, self._branching, self._finds_knots = g, branching, finds_knots
        parts = (part for m in g.members for part, _ in m.sampled_parts(m.program.forecast))
        self._costs = {
            p: CostFunction(p, branching=branching, most_kw=most_kw, finds_knots=finds_knots)
            for p in parts
        }

    def __call__(
        self, z: Floats, quantities_kw: Floats, price_error: Floats | None = None
    ) -> Prices:
        members = [
            [(g, own, scale) for g, own in member.sampled_parts(its_z)]
            for (member, its_z), scale in zip(self.g.split(z), self._scales, strict=True)
        ]
        # With nothing to merge, prices are exact.
        if len(self._costs) == 1 == len(members) and self._scales == [1]:
            return self._costs[members[0][0][0]](members[0][0][1], quantities_kw, price_error)
        # A case gives nothing if a part of its network cannot be kept.
        kept = (parts for parts in members if all(g(own).feasible for g, own, _ in parts))
        draws = [part for parts in kept for part in parts]
        reserves, scales = [g(own) for g, own, _ in draws], [scale for *_, scale in draws]
        found = _scaled_total(reserves, scales)
        if self._branching and found.reserve_kw < quantities_kw[-1] <= found.bound_kw:
            reserves = [g.solve_milp(own)[0] for g, own, _ in draws]
            found = _scaled_total(reserves, scales)
        needed = quantities_kw[-1] / max(found.reserve_kw, quantities_kw[-1])
        steps, pieces, undecided = [np.zeros((0, 6))], [np.zeros((0, 6))], False
        for (g, own, scale), reserve in zip(draws, reserves, strict=True):
            if reserve.reserve_kw > _NOISE_KW:
                grid_kw = _grid_kw(reserve, needed, len(quantities_kw))
                prices = self._costs[g](own, grid_kw, price_error)
                steps.append(_steps(scale * grid_kw, prices))
                undecided |= bool(prices.undecided.any())
                if prices.knots is not None:
                    knots_kw, marginal, average = prices.knots.T
                    zero = np.zeros(len(knots_kw))
                    pieces.append(
                        _steps(scale * knots_kw, Prices(marginal, average, zero, zero, zero > 0))
                    )
        knots = _merged_knots(np.vstack(pieces), quantities_kw) if self._finds_knots else None
        return _merged(np.vstack(steps), quantities_kw, undecided)._replace(knots=knots)

    @cached_property
    def _scales(self) -> list[float]:
        return [member.sample_scale(branching=self._branching) for member in self.g.members]


def _scaled_total(reserves: Sequence[Reserve], scales: Sequence[float]) -> Reserve:
    each = zip(reserves, scales, strict=True)
    scaled = (Reserve(scale * one.reserve_kw, scale * one.bound_kw, True) for one, scale in each)
    return total([Reserve(0, 0, True), *scaled])


def _grid_kw(reserve: Reserve, needed: float, count: int) -> Floats:
    """List the quantities to price a member at: `count` up to the share `needed`, then the rest."""
    even = np.linspace(0, needed, count + 1)[1:]
    more = np.linspace(needed, 1, min(count, math.ceil(count * (1 / needed - 1) - 1e-9)) + 1)[1:]
    if reserve.bound_kw > reserve.reserve_kw + _NOISE_KW:
        more = more[:-1]  # where stores clash, the very limit would take branch and bound
    return reserve.reserve_kw * np.concatenate([even, more])


def _steps(grid_kw: Floats, prices: Prices) -> Floats:
    """Tabulate each delivered step: its price, its index, its kW and the three costs it adds."""
    delivered = ~np.isnan(prices.marginal)
    sums = grid_kw * np.array([np.ones(len(grid_kw)), *prices[1:4]])
    rising = np.maximum.accumulate(prices.marginal[delivered])
    added = np.diff(sums[:, delivered], prepend=0)
    return np.column_stack([rising, np.arange(len(rising)), *added])


def _merged(steps: Floats, quantities_kw: Floats, undecided: bool) -> Prices:
    steps = steps[np.lexsort((steps[:, 1], steps[:, 0].round(6)))]
    reach_kw, *costs = np.vstack([np.zeros(4), steps[:, 2:]]).cumsum(axis=0).T
    last = np.searchsorted(reach_kw[1:], quantities_kw * (1 - 1e-7))
    marginal = np.append(steps[:, 0], np.nan)[last]
    missing = np.isnan(marginal)
    opportunity, explicit, gap = (
        np.where(missing, np.nan, np.interp(quantities_kw, reach_kw, cost) / quantities_kw)
        for cost in costs
    )
    return Prices(marginal, opportunity, explicit, gap, missing & undecided)


def _merged_knots(pieces: Floats, steps_kw: Floats) -> Floats:
    """Return a pool's knots: its steps, and the quantities at which its price rises by 1%."""
    price, _, width_kw = pieces[pieces[:, 0].argsort(kind="stable"), :3].T
    band = np.floor(100 * np.log1p(price))
    ends_kw = width_kw.cumsum()[np.diff(band, append=np.inf) > 0]
    knots_kw = np.union1d(steps_kw, ends_kw[ends_kw < steps_kw[-1]])
    found = _merged(pieces, knots_kw, undecided=False)
    return np.column_stack([knots_kw, found.marginal, found.opportunity])


def _slices(lengths: Sequence[int]) -> list[slice]:
    ends = np.cumsum(lengths).tolist()
    return [slice(end - length, end) for end, length in zip(ends, lengths, strict=True)]
