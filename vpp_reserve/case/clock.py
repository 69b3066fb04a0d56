"""Local times and their two awkward hours a year."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, date, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

from vpp_reserve.errors import Fault


class SkippedHourError(ValueError):
    """The spring clock change leaves this time out."""


def to_utc(time: datetime, zone: ZoneInfo, *, repeated: bool | None = None) -> datetime:
    """The instant meant by `time`, which is local to `zone` unless it has an offset.

    `repeated` settles a time that the autumn clock change makes occur twice.
    """
    if not 1900 <= time.year <= 2200:
        raise ValueError("the year must lie between 1900 and 2200")
    if time.tzinfo is not None:
        return time.astimezone(UTC)
    first, second = (time.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.astimezone(UTC) > second.astimezone(UTC):
        raise SkippedHourError(f"does not exist in {zone.key}: the clocks skip that hour")
    if first.utcoffset() != second.utcoffset() and repeated is None:
        raise ValueError(
            f"occurs twice in {zone.key}; write {first.isoformat()} or {second.isoformat()}"
        )
    return (second if repeated else first).astimezone(UTC)


def parse_date(given: object) -> date | None:
    try:
        day = date.fromisoformat(str(given))
    except ValueError:
        return None
    return day if 1900 <= day.year <= 2200 else None


def date_faults(name: str, given: object) -> list[Fault]:
    if parse_date(given):
        return []
    return [Fault("is not a date, such as 2024-04-15", column=name, value=str(given))]


def local_text(time: datetime, zone: ZoneInfo) -> str:
    return time.astimezone(zone).isoformat(sep=" ", timespec="minutes")


def series_seconds(times: Sequence[datetime], zone: ZoneInfo) -> list[float | ValueError]:
    """Each row's seconds since 1970, or why it has none.

    The hour that the autumn clock change repeats is told apart by the order of the rows.
    """
    clocks = [time.replace(tzinfo=None) for time in times]
    rises = sum(a < b for a, b in pairwise(clocks))
    falls = sum(a > b for a, b in pairwise(clocks))
    in_order = min(rises, falls) <= 1 + (rises + falls) / 20
    direction = -1 if falls > rises else 1
    counts, seen = Counter(clocks), Counter[datetime]()
    seconds: list[float | ValueError] = []
    previous_s = -math.inf
    for time in times[::direction]:
        try:
            time_s = to_utc(time, zone, repeated=False if in_order else None).timestamp()
            if time.tzinfo is None and in_order:
                seen[time] += 1
                if seen[time] % 2 == 0 if counts[time] > 1 else time_s <= previous_s:
                    time_s = to_utc(time, zone, repeated=True).timestamp()
            seconds.append(previous_s := time_s)
        except ValueError as error:
            seconds.append(error)
    return seconds[::direction]
