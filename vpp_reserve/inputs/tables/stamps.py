"""Converting whole columns between local time and UTC, across the hour that autumn repeats."""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.clock import Clock, MarkedTime, to_utc
from vpp_reserve.inputs.tables.spacing import row_lengths
from vpp_reserve.inputs.tables.times import AmbiguousError

if TYPE_CHECKING:
    import pandas as pd

_HOUR_S = 3600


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
    asks: bool = False,
) -> list[float | ValueError]:
    """Return each row's seconds since 1970, or the reason why it has none.

    The repeated hour is told apart by the order of the rows, rising or falling. Rows in neither
    order are refused in that hour, unless `any_order` says that a swap does no harm. If the table
    interleaves several series, such as one for each charger, `series` names that of each row.
    An hour that is listed once, with no row next to it, is the first, or an error if `asks`.
    """
    found: dict[int, float | ValueError] = {}
    times_of: dict[object, dict[int, datetime]] = defaultdict(dict)
    for row, time in enumerate(times):
        if isinstance(time, ValueError):
            found[row] = time
        else:
            times_of[series[row] if series else None][row] = time
    for own in times_of.values():
        seconds = _one_series(own, zone, any_order)
        found |= seconds | _listed_once(own, seconds, zone, asks)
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


def _listed_once(
    times: dict[int, datetime], seconds: dict[int, float | ValueError], zone: Clock, asks: bool
) -> dict[int, float | ValueError]:
    """Correct the rows of a repeated hour that were taken for the first, by the rows beside it."""
    known_s = {row: round(s) for row, s in seconds.items() if not isinstance(s, ValueError)}
    hours: dict[int, list[int]] = defaultdict(list)
    for row in known_s:
        time = times[row]
        is_open = not time.tzinfo and not isinstance(time, MarkedTime)
        if is_open and zone.utcoffset(time) != zone.utcoffset(time.replace(fold=1)):
            hours[time.year].append(row)
    found: dict[int, float | ValueError] = {}
    for rows in hours.values():
        later_s = {row: to_utc(times[row], zone, repeated=True).timestamp() for row in rows}
        stamps_s = sorted(set(known_s.values()))
        first = bisect_left(stamps_s, min(known_s[row] for row in rows))
        after = bisect_left(stamps_s, min(later_s.values()))
        next_s = stamps_s[after] - max(later_s.values()) if after < len(stamps_s) else math.inf
        if next_s <= 0 or (first and _leads_on(stamps_s, first - 1, zone)):
            continue  # both hours are there, or the rows before run into the first
        if _HOUR_S % next_s == 0 and all(next_s <= b - a for a, b in pairwise(stamps_s)):
            found |= later_s
        elif asks:
            found |= {row: _which_hour(times[row], zone, len(rows) == len(times)) for row in rows}
    return found


def _leads_on(stamps_s: list[int], place: int, zone: Clock) -> bool:
    """Whether no gap follows this stamp. Two stamps alone show no spacing."""
    step_s = stamps_s[place + 1] - stamps_s[place]
    return step_s <= _HOUR_S or (
        len(stamps_s) > 2
        and step_s <= row_lengths(stamps_s, zone, backwards=False)[stamps_s[place]]
    )


def _which_hour(time: datetime, zone: Clock, is_whole_file: bool) -> AmbiguousError:
    both = [time.replace(tzinfo=zone, fold=fold).isoformat() for fold in (0, 1)]
    # The option would move the file's other rows too.
    first, second = (f"give --clock UTC{t[-6:]}" if is_whole_file else f"write {t}" for t in both)
    return AmbiguousError(
        f"occurs twice in {zone}; {first} for the first, or {second} for the second"
    )
