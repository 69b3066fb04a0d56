"""Dates, time zones, and local times around the two clock changes of a year."""

import io
import re
import struct
from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

from vpp_reserve.errors import Fault

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-]) ?(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)


class SkippedHourError(ValueError):
    """A local time does not exist, because the spring clock change skips it."""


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


def fixed_zone(offset: timezone) -> ZoneInfo:
    """Make a zone of any fixed offset. Unlike the database's zones, it cannot be pickled."""
    header = struct.pack(">4s16x6l", b"TZif", 0, 0, 0, 0, 1, 1)  # RFC 8536, with no transitions
    rule = struct.pack(">l3x", round(offset.utcoffset(None).total_seconds()))
    return ZoneInfo.from_file(io.BytesIO(header + rule), key=str(offset))


def check_year(time: datetime) -> datetime:
    if not 1900 <= time.year <= 2200:
        raise ValueError("the year must lie between 1900 and 2200")
    return time


def to_utc(time: datetime, zone: ZoneInfo, *, repeated: bool | None = None) -> datetime:
    """Convert `time` to UTC. It is local to `zone` unless it has an offset.

    A time that the autumn clock change repeats is refused, unless `repeated` says whether its
    second occurrence is meant.
    """
    if check_year(time).tzinfo is not None:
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
