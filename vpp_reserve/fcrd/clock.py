"""The fleet's local clock: telling it from a file's offsets, and counting minutes on it."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.arrays import Ints
from vpp_reserve.case.day import window_edges
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.fcrd.hours import DAY_MIN, date_of
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.tables.stamps import local_clock
from vpp_reserve.warning_codes import Code

MARKET_ZONE = ZoneInfo("Europe/Copenhagen")

_USUAL_ZONES = ("UTC", MARKET_ZONE.key, "Europe/Helsinki", "Europe/London")
_OFFSETS_TRIED = 2000
_EPOCH = datetime(1970, 1, 1)


def clock_s(time: datetime) -> float:
    """Count the seconds since 1970 on the clock that the time is written in."""
    return (time.replace(tzinfo=None) - _EPOCH).total_seconds()


def on_clock(utc_min: Ints, zone: ZoneInfo) -> Ints:
    """Convert minutes since 1970 in UTC to minutes since 1970 on the local clock."""
    return local_clock(60 * utc_min, zone).to_numpy().astype("datetime64[m]").astype(np.int64)


def minutes_of_days(first_day: int, last_day: int, zone: ZoneInfo) -> tuple[Ints, Ints]:
    """List every minute of these local days, in UTC and on the local clock."""
    start = window_edges(date_of(first_day), zone, 24)[0]
    end = window_edges(date_of(last_day), zone, 24)[-1]
    utc_min = np.arange(int(start.timestamp()) // 60, int(end.timestamp()) // 60)
    return utc_min, on_clock(utc_min, zone)


def summer_time_changes(first_day: int, last_day: int) -> bool:
    """Tell whether Europe's clocks change between these days, counted from 1970."""
    noons_min = np.arange(first_day, last_day + 1) * DAY_MIN + DAY_MIN // 2
    return len(np.unique(on_clock(noons_min, MARKET_ZONE) - noons_min)) > 1


def usual_zone(times: Iterable[datetime]) -> ZoneInfo | None:
    """Find a zone, among the usual ones of FCR-D's users, that has all these times' offsets."""
    zones = [ZoneInfo(name) for name in _USUAL_ZONES]
    for time in times:
        zones = [zone for zone in zones if time.astimezone(zone).utcoffset() == time.utcoffset()]
    return zones[0] if zones else None


def zone_from_offsets(times: Sequence[datetime], path: Path, findings: Findings) -> ZoneInfo:
    """Tell a file's time zone from the offsets of its times, and say which one was taken."""
    zone = usual_zone(times[:: len(times) // _OFFSETS_TRIED + 1])
    if zone is None:
        cause = "its offsets do not tell the local clock; give it, as --timezone Europe/Oslo"
        raise InputError(Fault(cause, str(path)))
    if zone.key == "UTC":
        cause = "hours and days are those of UTC; drivers follow a local clock, so give --timezone"
        findings.warn(Code.CLOCK, Fault(cause, str(path)))
    else:
        findings.notes.append(f"The offsets are those of {zone.key}; --timezone sets another clock")
    return zone
