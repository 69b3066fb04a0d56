"""Between UTC and the local clock, for whole arrays."""

from collections.abc import Iterable
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from vpp_reserve.arrays import Ints
from vpp_reserve.fcrd.hours import DAY_MIN

MARKET_ZONE = ZoneInfo("Europe/Copenhagen")

_USUAL_ZONES = ("UTC", MARKET_ZONE.key, "Europe/Helsinki", "Europe/London")


def on_clock(utc_min: Ints, zone: ZoneInfo) -> Ints:
    local = pd.DatetimeIndex(utc_min.astype("datetime64[m]"), tz="UTC").tz_convert(zone)
    return local.tz_localize(None).to_numpy().astype("datetime64[m]").astype(np.int64)


def minutes_of_days(first_day: int, last_day: int, zone: ZoneInfo) -> tuple[Ints, Ints]:
    """Every minute of these local days, in UTC and on the clock."""
    utc_min = np.arange((first_day - 1) * DAY_MIN, (last_day + 2) * DAY_MIN)
    clock_min = on_clock(utc_min, zone)
    inside = np.flatnonzero((clock_min >= first_day * DAY_MIN) & (clock_min // DAY_MIN <= last_day))
    span = slice(inside[0], inside[-1] + 1)
    return utc_min[span], clock_min[span]


def zone_of_offsets(times: Iterable[datetime]) -> ZoneInfo | None:
    """A zone whose clock showed all these times, which have offsets."""
    zones = [ZoneInfo(name) for name in _USUAL_ZONES]
    for time in times:
        zones = [zone for zone in zones if time.astimezone(zone).utcoffset() == time.utcoffset()]
    return zones[0] if zones else None
