"""Dates, time zones, and local times around the two clock changes of a year."""

import re
from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

from vpp_reserve.errors import Fault

Clock = ZoneInfo | timezone

_NO_OFFSET = timedelta()
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-]) ?(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)


class SkippedHourError(ValueError):
    """A local time does not exist, because the spring clock change skips it."""


class MarkedTime(datetime):
    """A local time of autumn's repeated hour, whose `fold` was written, as in 2A and 2B."""


def find_zone(name: str) -> ZoneInfo | None:
    """Find a zone of the IANA database by its name, or by an offset of whole hours, as UTC+2."""
    offset = parse_offset(name)
    if offset is not None and not (hours := offset.utcoffset(None) / timedelta(hours=1)) % 1:
        name = f"Etc/GMT{-int(hours):+}"  # the database counts westwards
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def parse_offset(text: str) -> timezone | None:
    """Parse a fixed offset from UTC, such as UTC+2, GMT-03:30 or +0100."""
    if not (match := _OFFSET.fullmatch(text.replace("−", "-"))):
        return None
    size = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(-size if match[1] == "-" else size)


def standard_time(clock: Clock) -> timezone:
    """Return the offset that a clock has outside summer time, in either hemisphere."""
    offsets = (clock.utcoffset(datetime(2025, month, 1)) or _NO_OFFSET for month in (1, 7))
    return timezone(min(offsets))


def check_year(time: datetime) -> datetime:
    if not 1900 <= time.year <= 2200:
        raise ValueError("the year must lie between 1900 and 2200")
    return time


def to_utc(time: datetime, zone: Clock, *, repeated: bool | None = None) -> datetime:
    """Convert `time` to UTC. It is local to `zone` unless it has an offset.

    A time that the autumn clock change repeats is refused, unless `repeated` says whether its
    second occurrence is meant.
    """
    if check_year(time).tzinfo is not None:
        return time.astimezone(UTC)
    first = zone.utcoffset(time.replace(fold=0) if time.fold else time) or _NO_OFFSET
    second = zone.utcoffset(time.replace(fold=1)) or _NO_OFFSET
    if first < second:
        raise SkippedHourError(f"does not exist in {zone}: the clocks skip that hour")
    if isinstance(time, MarkedTime):
        if first == second:
            raise ValueError(f"is marked as a repeated hour, which it is not in {zone}")
        repeated = bool(time.fold)
    if first != second and repeated is None:
        both = (time.replace(tzinfo=zone, fold=fold).isoformat() for fold in (0, 1))
        raise ValueError(f"occurs twice in {zone}; write {' or '.join(both)}")
    return datetime.combine(time.date(), time.time(), UTC) - (second if repeated else first)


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


def local_text(time: datetime, zone: Clock) -> str:
    return time.astimezone(zone).isoformat(sep=" ", timespec="minutes")
