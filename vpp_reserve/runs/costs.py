"""What any quantity of a window costs, also one that lies between the steps of its curve."""

from dataclasses import dataclass, replace

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.runs.curve import PricedDraws, hull_slopes

_SAME_QUANTITY = 5e-7  # as a share; a knot is found only to the solver's tolerance
_JUMP, _JUMP_PER_MW_H = 1.25, 0.1  # a rise in price that is worth a bid of its own
_MOST_TRIED = 400


@dataclass(frozen=True, eq=False)
class Costs:
    """The knots of each realisation's cost, in rows. The prices are NaN where it cannot deliver."""

    quantity_kw: Floats
    marginal_per_mw_h: Floats  # just left of the knot
    average_per_mw_h: Floats
    risk_quantile: float = 1
    jumps_at_zero: bool = False  # keeping a fixed baseline has a cost, however little is held

    @classmethod
    def of(cls, priced: PricedDraws, risk_quantile: float) -> "Costs":
        knots = priced.at_steps if priced.knots is None else priced.knots
        quantity_kw, marginal, average = knots.transpose(2, 0, 1)
        if priced.baselines_kw is None:
            return cls(quantity_kw, marginal, average, risk_quantile)
        held_kw, cost = mean_costs(knots)
        slopes = hull_slopes(held_kw, cost / held_kw)
        return cls(held_kw[None], slopes[None], (cost / held_kw)[None], jumps_at_zero=True)

    def for_share(self, ratio: float) -> "Costs":
        """Put the whole cost on a quantity that is `ratio` times as large."""
        return replace(
            self,
            quantity_kw=self.quantity_kw * ratio,
            marginal_per_mw_h=self.marginal_per_mw_h / ratio,
            average_per_mw_h=self.average_per_mw_h / ratio,
        )

    def at(self, held_kw: float) -> tuple[float, float]:
        """Return the marginal price at the risk quantile, and the mean cost of the whole quantity.

        A cost is convex, so between two knots both are bounds from above.
        """
        rows, last = np.arange(len(self.quantity_kw)), self.quantity_kw.shape[1] - 1
        above = (self.quantity_kw < held_kw * (1 - _SAME_QUANTITY)).sum(axis=1).clip(max=last)
        figures = self.quantity_kw, self.marginal_per_mw_h, self.average_per_mw_h
        high_kw, high, high_average = (x[rows, above] for x in figures)
        low_kw, low, low_average = (np.where(above, x[rows, above - 1], 0) for x in figures)
        low_cost, high_cost = low_kw * low_average, high_kw * high_average
        if self.jumps_at_zero:
            low_cost = np.where(above, low_cost, high_cost)
        left_kw, right_kw = held_kw - low_kw, (high_kw - held_kw).clip(min=0)
        cost = high_cost - (high_cost - low_cost) * right_kw / (high_kw - low_kw)
        if not self.jumps_at_zero:
            # The steepest that the cost can be here, and still rise no more up to the next knot.
            rest = high_cost - low_cost - low * left_kw
            steepest = np.divide(rest, right_kw, out=high.copy(), where=right_kw > 1e-3 * left_kw)
            high = np.minimum(high, np.maximum(low, steepest))
        delivers = ~np.isnan(high + cost) & (high_kw >= held_kw * (1 - 2 * _SAME_QUANTITY))
        marginal = np.quantile(high[delivers], self.risk_quantile)
        return float(marginal), float((cost / np.minimum(held_kw, high_kw))[delivers].mean())

    def jumps_kw(self, low_kw: float, high_kw: float) -> list[float]:
        """List the knots between two quantities after which the price is much higher."""
        is_inside = (self.quantity_kw > low_kw * 1.00001) & (self.quantity_kw * 1.00001 < high_kw)
        knots_kw = np.unique(self.quantity_kw[is_inside])
        knots_kw = knots_kw[:: 1 + len(knots_kw) // _MOST_TRIED].tolist()
        prices = [self.at(held_kw)[0] for held_kw in (*knots_kw, high_kw)]
        found, first = [], prices[0]
        for held_kw, following in zip(knots_kw, prices[1:], strict=True):
            if following > _JUMP * first + _JUMP_PER_MW_H:
                found.append(held_kw)
                first = following
        return found


def mean_costs(knots: Floats) -> tuple[Floats, Floats]:
    """Return the quantities that a fixed baseline delivers, and their mean costs, in kW × price."""
    knots = knots[:, ~np.isnan(knots[:, :, 2]).all(axis=0)]
    quantity_kw = knots[0, :, 0]
    cost = quantity_kw * np.nanmean(knots[:, :, 2], axis=0)
    # The baseline of a quantity holds every smaller one too, at no more cost.
    return quantity_kw, np.minimum.accumulate(cost[::-1])[::-1]
