"""From the prices in each realisation to the supply curve, and to the cost of any quantity."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.case import Case

_SAME_QUANTITY = 5e-7  # as a share; a knot is found only to the solver's tolerance
_JUMP, _JUMP_PER_MW_H = 1.25, 0.1  # a rise in price that is worth a bid of its own
_MOST_TRIED = 400


@dataclass(frozen=True, eq=False)
class PricedDraws:
    """The prices by realisation (rows) and quantity (columns); NaN where it is not delivered."""

    quantity_kw: Floats
    z: Floats
    marginal_per_mw_h: Floats
    opportunity_per_mw_h: Floats
    explicit_per_mw_h: Floats
    gap_per_mw_h: Floats  # how far opportunity + explicit may lie above the MILP's optimum
    undecided: Bools  # branch and bound found neither a way to deliver, nor that there is none
    price_error_per_mwh: Floats | None = None  # a column for each step of the window
    baselines_kw: Floats | None = None  # if we choose them: a row for each quantity
    # By realisation, knot and figure: the quantity, its marginal price and its average cost. They
    # are the steps, and more where the cost bends between those. Bids are priced from them.
    knots: Floats | None = None
    is_of_day: Bools | None = None  # set if the prices come from a whole day

    @property
    def delivers(self) -> Bools:
        return ~np.isnan(self.marginal_per_mw_h)

    @property
    def at_steps(self) -> Floats:
        """The steps alone, in the form of `knots`."""
        average = self.opportunity_per_mw_h + self.explicit_per_mw_h
        return np.dstack(np.broadcast_arrays(self.quantity_kw, self.marginal_per_mw_h, average))


def with_hull_prices(priced: PricedDraws) -> PricedDraws:
    """Give every realisation the slopes of the lower convex hull of the mean cost.

    Keeping any baseline has a price, so the cost jumps at zero. Its own slopes would not cover it.
    """
    slopes = np.full(len(priced.quantity_kw), np.nan)
    slopes[priced.delivers.any(axis=0)] = _hull_slopes(*_mean_prices(priced))
    return replace(priced, marginal_per_mw_h=np.where(priced.delivers, slopes, np.nan))


def _hull_slopes(quantity_kw: Floats, average: Floats) -> Floats:
    hull = _on_hull(quantity_kw, average, _hull_corners(quantity_kw, average))
    return np.diff(hull, prepend=0) / np.diff(quantity_kw, prepend=0)


def first_block_kw(priced: PricedDraws | None) -> float | None:
    """Return the length of the hull's first segment, which covers its cost only as a whole."""
    if priced is None or priced.baselines_kw is None or not priced.delivers.any():
        return None
    quantity_kw, average = _mean_prices(priced)
    return round(float(quantity_kw[_hull_corners(quantity_kw, average)[0]]), 6)


def _mean_prices(priced: PricedDraws) -> tuple[Floats, Floats]:
    """Return the quantities that any realisation delivers, and their mean average prices."""
    steps, prices = priced.delivers.any(axis=0), priced.opportunity_per_mw_h
    return priced.quantity_kw[steps], np.nanmean((prices + priced.explicit_per_mw_h)[:, steps], 0)


def _hull_corners(quantity_kw: Floats, average: Floats) -> Ints:
    corners, last_kw, last_cost = [-1], 0.0, 0.0
    while (first := corners[-1] + 1) < len(quantity_kw):
        slopes = ((quantity_kw * average)[first:] - last_cost) / (quantity_kw[first:] - last_kw)
        corners.append(first + int(slopes.round(3).argmin()))  # of equal slopes, the nearest
        last_kw, last_cost = quantity_kw[corners[-1]], (quantity_kw * average)[corners[-1]]
    return np.array(corners[1:], dtype=np.int64)


def _on_hull(quantity_kw: Floats, average: Floats, corners: Ints) -> Floats:
    """Interpolate a cost between the corners, from none at zero."""
    corners_kw, costs = quantity_kw[corners], (quantity_kw * average)[corners]
    return np.asarray(np.interp(quantity_kw, np.append(0, corners_kw), np.append(0, costs)))


def curve_table(priced: PricedDraws, case: Case) -> pd.DataFrame:
    """Build the table of supply_curve.csv. A quantity that no realisation delivers has no row."""
    settings, steps = case.settings, np.flatnonzero(priced.delivers.any(axis=0))
    marginal = priced.marginal_per_mw_h[:, steps]
    at_risk = [np.nanquantile(prices, settings.supply_curve.risk_quantile) for prices in marginal.T]
    opportunity = np.nanmean(priced.opportunity_per_mw_h[:, steps], axis=0)
    explicit = np.nanmean(priced.explicit_per_mw_h[:, steps], axis=0)
    if priced.baselines_kw is not None:
        quantity_kw, corners = priced.quantity_kw[steps], _hull_corners(*_mean_prices(priced))
        opportunity, explicit = (
            _on_hull(quantity_kw, mean, corners) / quantity_kw for mean in (opportunity, explicit)
        )
    start, end = case.window
    columns = {
        "start": [start] * len(steps),
        "end": [end] * len(steps),
        "direction": settings.product.direction,
        "quantity_kw": priced.quantity_kw[steps],
        "price_per_mw_h": np.maximum.accumulate(np.array(at_risk, dtype=float)),
        "mean_price_per_mw_h": np.nanmean(marginal, axis=0),
        "average_price_per_mw_h": opportunity + explicit,
        "opportunity_per_mw_h": opportunity,
        "explicit_per_mw_h": explicit,
        "deliverable_share": priced.delivers[:, steps].mean(axis=0),
        "currency": settings.currency.upper(),
    }
    return pd.DataFrame(columns)


@dataclass(frozen=True, eq=False)
class Costs:
    """The knots of each realisation's cost, in rows. The prices are NaN where it cannot deliver."""

    quantity_kw: Floats
    marginal_per_mw_h: Floats  # just left of the knot
    average_per_mw_h: Floats
    risk_quantile: float = 1
    jumps_at_zero: bool = False  # keeping a fixed baseline has a cost, however little is held
    is_of_day: bool = False  # then the bids of all windows together are to ask just the cost

    @classmethod
    def of(cls, priced: PricedDraws, risk_quantile: float) -> "Costs":
        knots = priced.at_steps if priced.knots is None else priced.knots
        quantity_kw, marginal, average = knots.transpose(2, 0, 1)
        if priced.baselines_kw is None:
            is_of_day = priced.is_of_day is not None
            return cls(quantity_kw, marginal, average, risk_quantile, is_of_day=is_of_day)
        held_kw, cost = mean_costs(knots)
        slopes = _hull_slopes(held_kw, cost / held_kw)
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
        marginal, cost = self._in_each(held_kw)
        return float(np.nanquantile(marginal, self.risk_quantile)), float(
            np.nanmean(cost) / held_kw
        )

    def of_bid(self, low_kw: float, high_kw: float) -> tuple[float, float]:
        """Return what the reserve between two quantities asks, and the mean cost of all of it."""
        marginal, average = self.at(high_kw)
        if self.is_of_day:
            rise = self._in_each(high_kw)[1] - (self._in_each(low_kw)[1] if low_kw else 0)
            marginal = float(np.nanquantile(rise, self.risk_quantile)) / (high_kw - low_kw)
        return marginal, average

    def _in_each(self, held_kw: float) -> tuple[Floats, Floats]:
        """Return each realisation's marginal price and its cost, or NaN if it cannot deliver."""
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
        cost = cost * held_kw / np.minimum(held_kw, high_kw)
        return np.where(delivers, high, np.nan), np.where(delivers, cost, np.nan)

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
