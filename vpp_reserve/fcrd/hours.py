"""A fleet's flexibility in time: minute by minute, and as whole clock hours."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints

DAY_MIN = 1440

_EPOCH = date(1970, 1, 1)


def day_number(day: date) -> int:
    return (day - _EPOCH).days


def date_of(day: int) -> date:
    return _EPOCH + timedelta(days=int(day))


def is_weekend(days: Ints) -> Bools:
    return (days + _EPOCH.weekday()) % 7 >= 5


@dataclass(frozen=True, eq=False)
class Hours:
    """Flexibility by clock hour. A day with a clock change lacks an hour, or has one twice."""

    clock_h: Ints  # since 1970, on the local clock
    flex_kw: Floats  # 3 × hours × 60

    @cached_property
    def day(self) -> Ints:
        return self.clock_h // 24

    @cached_property
    def hour(self) -> Ints:
        return self.clock_h % 24

    @cached_property
    def days(self) -> Ints:
        return np.unique(self.day)

    def on(self, days: Ints) -> Bools:
        return np.isin(self.day, days)


@dataclass(frozen=True, eq=False)
class Minutes:
    """Flexibility by minute, in order of time. Both times are minutes since 1970."""

    utc_min: Ints
    clock_min: Ints
    flex_kw: Floats  # 3 × minutes

    def whole_hours(self) -> Hours:
        """Group the minutes by clock hour, leaving out each hour that lacks a minute."""
        starts = np.flatnonzero(self.clock_min[:-59] % 60 == 0)
        for times_min in (self.utc_min, self.clock_min):
            starts = starts[times_min[starts + 59] - times_min[starts] == 59]
        flex_kw = np.take(self.flex_kw, starts[:, None] + np.arange(60), axis=1)
        return Hours(self.clock_min[starts] // 60, flex_kw)
