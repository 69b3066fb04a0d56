"""Builds the supply curve from the prices found in each realisation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vpp_reserve.arrays import Bools, Floats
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

    @property
    def delivers(self) -> Bools:
        return ~np.isnan(self.marginal_per_mw_h)


def curve_table(priced: PricedDraws, case: Case) -> pd.DataFrame:
    """Build the table of supply_curve.csv. A quantity that no realisation delivers has no row."""
    settings, steps = case.settings, np.flatnonzero(priced.delivers.any(axis=0))
    marginal = priced.marginal_per_mw_h[:, steps]
    at_risk = [np.nanquantile(prices, settings.supply_curve.risk_quantile) for prices in marginal.T]
    opportunity = np.nanmean(priced.opportunity_per_mw_h[:, steps], axis=0)
    explicit = np.nanmean(priced.explicit_per_mw_h[:, steps], axis=0)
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
