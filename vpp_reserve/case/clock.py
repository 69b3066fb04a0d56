"""Dates, time zones, and local times around the two clock changes of a year."""

from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

from vpp_reserve.errors import Fault


class SkippedHourError(ValueError):
    """A local time does not exist, because the spring clock change skips it."""


def find_zone(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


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
