"""Makes a state of charge linear between the rows that give it."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from vpp_reserve.case.forecast import ACTUAL, CHANGE, Forecast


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
            columns[name.removesuffix(ACTUAL) + CHANGE + ACTUAL] = per_h
        else:
            columns[name + CHANGE] = straight
    return replace(joined, columns=columns)
