"""Lays a column's past out in steps like those of the window, with a row for each day."""

import math

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.forecast import ACTUAL, BAND, Forecast
from vpp_reserve.uncertainty.history.errors import DAY_S

_FINEST_S = 60


def by_day(
    series: Forecast, column: str, until_s: float, step_s: float, *, is_lowest: bool
) -> Floats:
    """Return the forecast, the actual values, the P10 and the P90, with NaN in gaps.

    Each step has its mean, or its lowest row.
    """
    both = np.array([series.columns[column], series.columns[column + ACTUAL]])
    if not (rows := np.isfinite(both).all(axis=0)).any():
        return np.zeros((4, 0, 1))
    start_s, end_s = series.start_s[rows] - until_s, series.end_s[rows] - until_s
    spacing_s = max(step_s, float(np.median(end_s - start_s)), _FINEST_S)
    days, per_day = math.ceil(-start_s[0] / DAY_S), math.ceil(DAY_S / spacing_s - 1e-6)
    grid_s = np.linspace(-days * DAY_S, 0, days * per_day + 1)
    ends_s = np.column_stack([start_s, end_s]).ravel()

    def integrals(values: Floats) -> Floats:
        sums = np.concatenate([[0], np.cumsum(values * (end_s - start_s))])
        return np.asarray(np.diff(np.interp(grid_s, ends_s, np.repeat(sums, 2)[1:-1])))

    covered_s = integrals(np.ones(len(start_s)))
    covered_s[covered_s < DAY_S / per_day / 2] = np.nan

    def in_steps(values: Floats) -> Floats:
        if not is_lowest:
            has_gap = integrals(np.isnan(values) + 0.0) > 1e-3
            return np.where(has_gap, np.nan, integrals(np.nan_to_num(values)) / covered_s)
        lowest = Forecast(start_s, end_s, {column: values}).step_lows(column, grid_s)
        return np.where(np.isnan(covered_s), np.nan, lowest)

    found = np.full((4, days * per_day), np.nan)
    for own, end in zip(found, ("", ACTUAL, *BAND), strict=True):
        if column + end in series.columns:
            own[:] = in_steps(series.columns[column + end][rows])
    return found.round(9).reshape(4, days, per_day)
