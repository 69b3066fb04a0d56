"""Converting whole columns between local time and UTC, across the hour that autumn repeats."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.clock import Clock, to_utc

if TYPE_CHECKING:
    import pandas as pd


def local_clock(times_s: Floats | Ints, zone: Clock) -> "pd.DatetimeIndex":
    """Return what the clocks of `zone` show at these seconds since 1970."""
    import pandas as pd  # slow to import, and reading a case does not need it

    utc = pd.DatetimeIndex(times_s.astype(np.int64).astype("datetime64[s]"), tz="UTC")
    return utc.tz_convert(zone).tz_localize(None)


def series_seconds(
    times: Sequence[datetime | ValueError],
    zone: Clock,
    *,
    series: Sequence[object] | None = None,
    any_order: bool = False,
) -> list[float | ValueError]:
    """Return each row's seconds since 1970, or the reason why it has none.

    The repeated hour is told apart by the order of the rows, rising or falling. Rows in neither
    order are refused in that hour, unless `any_order` says that a swap does no harm. If the table
    interleaves several series, such as one for each charger, `series` names that of each row.
    """
    found: dict[int, float | ValueError] = {}
    times_of: dict[object, dict[int, datetime]] = defaultdict(dict)
    for row, time in enumerate(times):
        if isinstance(time, ValueError):
            found[row] = time
        else:
            times_of[series[row] if series else None][row] = time
    for own in times_of.values():
        found |= _one_series(own, zone, any_order)
    return [found[row] for row in range(len(times))]


def _one_series(
    times: dict[int, datetime], zone: Clock, any_order: bool
) -> dict[int, float | ValueError]:
    if all(time.tzinfo for time in times.values()):
        return {row: time.timestamp() for row, time in times.items()}
    clocks = [time.replace(tzinfo=None) if time.tzinfo else time for time in times.values()]
    rises = sum(a < b for a, b in pairwise(clocks))
    falls = sum(a > b for a, b in pairwise(clocks))
    in_order = any_order or min(rises, falls) <= 1 + (rises + falls) / 20
    counts, seen = Counter(clocks), Counter[datetime]()
    seconds: dict[int, float | ValueError] = {}
    previous_s = -math.inf
    for row, time in reversed(times.items()) if falls > rises else times.items():
        try:
            time_s = to_utc(time, zone, repeated=False if in_order else None).timestamp()
            if time.tzinfo is None and in_order:
                seen[time] += 1
                # A time that is listed only once is the later one if the clock has gone back.
                if seen[time] % 2 == 0 if counts[time] > 1 else time_s <= previous_s:
                    time_s = to_utc(time, zone, repeated=True).timestamp()
            seconds[row] = previous_s = time_s
        except ValueError as error:
            seconds[row] = error
    return seconds
