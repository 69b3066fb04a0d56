"""C(ε) of a sum: in each realisation, the steps of its terms merged in merit order."""

import math
from functools import cached_property

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.solve.cost import CostFunction, Prices
from vpp_reserve.solve.driver import Reserve
from vpp_reserve.solve.effort import Effort
from vpp_reserve.solve.sum import Sum

_NOISE_KW = 1e-6


class MeritOrder:
    """The prices of one window's reserve. A step has the price of its upper end."""

    def __init__(
        self, g: Sum, effort: Effort, most_kw: float = math.inf, *, finds_knots: bool = False
    ) -> None:
        self.g, self._effort, self._finds_knots = g, effort, finds_knots
        self._costs = {
            driver: CostFunction(driver, effort, most_kw, finds_knots=finds_knots)
            for group in g.groups
            for driver in group.drivers[:: group.stride]
        }

    def __call__(
        self, z: Floats, quantities_kw: Floats, price_error: Floats | None = None
    ) -> Prices:
        groups = [
            [(g, own, scale) for g, own in group.draws(its_z)[:: group.stride]]
            for (group, its_z), scale in zip(self.g.split(z), self._scales, strict=True)
        ]
        # With nothing to merge, prices are exact.
        if len(self._costs) == 1 == len(groups) and self._scales == [1]:
            return self._costs[groups[0][0][0]](groups[0][0][1], quantities_kw, price_error)
        # A case gives nothing if a part of its network cannot be kept.
        kept = [terms for terms in groups if all(g(own).feasible for g, own, _ in terms)]
        if self.g.needs_every_group and len(kept) < len(groups):
            kept = []
        draws = [term for terms in kept for term in terms]
        reserves, scales = [g(own) for g, own, _ in draws], [scale for *_, scale in draws]
        total_kw, bound_kw = _scaled_total_kw(reserves, scales)
        if self._effort.branches and total_kw < quantities_kw[-1] <= bound_kw:
            reserves = [g.solve_milp(own)[0] for g, own, _ in draws]
            total_kw, _ = _scaled_total_kw(reserves, scales)
        needed = quantities_kw[-1] / max(total_kw, quantities_kw[-1])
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
        """For each group, the factor from the reserve of its priced parts to that of them all."""
        scales = []
        for number, group in enumerate(self.g.groups):
            if group.stride == 1:
                scales.append(1.0)
                continue
            z, alone = group.program.forecast, self.g.alone(number)
            # The quantity of a certain case is this very reserve, and the curve must reach it.
            is_branched = self._effort.branches and group.program.is_certain
            whole = alone.solve_milp(z)[0] if is_branched else alone(z)
            sampled_kw = sum(g(own).reserve_kw for g, own in group.draws(z)[:: group.stride])
            scales.append(whole.reserve_kw / sampled_kw if sampled_kw else group.stride)
        return scales


def _scaled_total_kw(reserves: list[Reserve], scales: list[float]) -> tuple[float, float]:
    value_kw, bound_kw = (scales @ np.reshape(reserves, (-1, 3))[:, :2]).round(6).tolist()
    return value_kw, bound_kw


def _grid_kw(reserve: Reserve, needed: float, count: int) -> Floats:
    """List the quantities to price a term at: `count` up to the share `needed`, then the rest."""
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
    """Return the sum's knots: its steps, and the quantities at which its price rises by 1%."""
    price, _, width_kw = pieces[pieces[:, 0].argsort(kind="stable"), :3].T
    band = np.floor(100 * np.log1p(price))
    ends_kw = width_kw.cumsum()[np.diff(band, append=np.inf) > 0]
    knots_kw = np.union1d(steps_kw, ends_kw[ends_kw < steps_kw[-1]])
    found = _merged(pieces, knots_kw, undecided=False)
    return np.column_stack([knots_kw, found.marginal, found.opportunity])
