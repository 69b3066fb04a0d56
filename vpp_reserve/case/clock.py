"""Local times and their two awkward hours a year."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo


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
        raise ValueError(f"does not exist in {zone.key}: the clocks skip that hour")
    if first.utcoffset() != second.utcoffset() and repeated is None:
        raise ValueError(
            f"occurs twice in {zone.key}; write {first.isoformat()} or {second.isoformat()}"
        )
    return (second if repeated else first).astimezone(UTC)


def local_text(time: datetime, zone: ZoneInfo) -> str:
    return time.astimezone(zone).isoformat(sep=" ", timespec="minutes")
