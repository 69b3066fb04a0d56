"""Makes a state of charge linear between the rows that give it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from vpp_reserve.case.forecast import ACTUAL, CHANGE, KNOWN_AT, Forecast
from vpp_reserve.errors import Fault

_MOVING_PER_H, _RECENT_S = 0.05, 2 * 3600


def with_levels(joined: Forecast, files: Sequence[Forecast], names: Collection[str]) -> Forecast:
    """Give each of these columns its change per hour, and its value at each joined row's start.

    A forecast stays level in a row that no other follows. The change of an actual value is then
    not known.
    """
    columns, rows = dict(joined.columns), np.arange(len(joined.start_s))
    for name in (name for name in names if name in columns and len(rows)):
        values, holders = columns[name], (file for file in files if name in file.columns)
        given_s = np.concatenate([x.start_s[~np.isnan(x.columns[name])] for x in holders])
        is_given = np.isin(joined.start_s, given_s) | np.isnan(values)
        before = np.maximum.accumulate(np.where(is_given, rows, 0))
        after = np.minimum.accumulate(np.where(is_given, rows, len(rows))[::-1])[::-1]
        after = np.append(after[1:], len(rows))
        next_s, next_value = (np.append(x, np.nan)[after] for x in (joined.start_s, values))
        per_h = 3600 * (next_value - values) / (next_s - joined.start_s[before])
        per_h[next_s != joined.end_s[after - 1]] = np.nan
        straight = np.where(np.isnan(values), np.nan, np.nan_to_num(per_h))
        columns[name] = values + straight * (joined.start_s - joined.start_s[before]) / 3600
        if name.endswith(ACTUAL):
            level = name.removesuffix(ACTUAL)
            columns[level + CHANGE + ACTUAL], columns[level + CHANGE + KNOWN_AT] = per_h, next_s
            columns[level + KNOWN_AT] = np.where(is_given, joined.start_s, next_s)
        else:
            columns[name + CHANGE] = straight
    return replace(joined, columns=columns)


def open_ends(forecast: Forecast, end_s: float, path: Path) -> Iterator[Fault]:
    """Find the levels that are on the move, and that no row gives at the window's end."""
    for name in filter(forecast.is_level, forecast.columns):
        per_h = forecast.columns[name + CHANGE][forecast.start_s < end_s]
        ends = not np.isfinite(forecast.columns[name][forecast.end_s > end_s][:1]).any()
        recent = per_h[forecast.start_s[: len(per_h)] >= end_s - _RECENT_S]
        if ends and np.abs(recent).max(initial=0) > _MOVING_PER_H:
            cause = "has no row at the window's end, so its last level is taken to stay. Add one"
            yield Fault(cause, str(path), column=name)
