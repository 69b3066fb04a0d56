"""Builds the supply curve from the prices found in each realisation."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.case import Case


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
    slopes[priced.delivers.any(axis=0)] = hull_slopes(*_mean_prices(priced))
    return replace(priced, marginal_per_mw_h=np.where(priced.delivers, slopes, np.nan))


def hull_slopes(quantity_kw: Floats, average: Floats) -> Floats:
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
