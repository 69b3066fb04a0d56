"""Warns of signs that past days are a poor sample of tomorrow: a changing fleet, or gaps."""

from itertools import pairwise

import numpy as np

from vpp_reserve.arrays import Ints
from vpp_reserve.fcrd.hours import Hours, date_of
from vpp_reserve.fcrd.rules import DOWN, UP

_PERIOD_DAYS = 28
_RATIO = 1.25  # of the largest period's size to the smallest's, above which the fleet drifts
_FEWEST_CHARGERS = 3  # a smaller change may be drivers on holiday
_BUSY_PLUG_INS = 10  # a fleet with so many a day has no day without one by chance
_ADVICE = "--from and --to choose a steady period, and `fcrd bid` follows the fleet by itself"


def charger_warnings(charger: Ints, arrival_day: Ints, first_day: int, last_day: int) -> list[str]:
    periods = _periods(first_day, last_day)
    sizes = [len(np.unique(charger[(a <= arrival_day) & (arrival_day < b)])) for a, b in periods]
    if max(sizes) - min(sizes) < _FEWEST_CHARGERS:
        return []
    return _drift(periods, list(map(float, sizes)), "chargers in use")


def gap_warnings(arrival_day: Ints, first_day: int, last_day: int) -> list[str]:
    inside = arrival_day[(first_day <= arrival_day) & (arrival_day <= last_day)]
    plug_ins = np.bincount(inside - first_day, minlength=last_day - first_day + 1)
    # The last day of an export is usually the morning on which its last cars leave.
    empty = first_day + np.flatnonzero(plug_ins[:-1] == 0)
    if not len(empty) or plug_ins.mean() < _BUSY_PLUG_INS:
        return []
    return [
        f"no car plugs in on {len(empty):,} of the days, first on {date_of(empty[0])}; they "
        "count as days with little flexibility, so check the export for gaps"
    ]


def power_warnings(hours: Hours) -> list[str]:
    """Warn if the power plugged in drifts. It stands in for a count of unnamed chargers."""
    plugged_kw = (hours.flex_kw[UP] + hours.flex_kw[DOWN]).mean(axis=1)
    inside = {(a, b): (a <= hours.day) & (hours.day < b) for a, b in _periods(*hours.days[[0, -1]])}
    sizes = {period: float(plugged_kw[own].mean()) for period, own in inside.items() if own.any()}
    return _drift(list(sizes), list(sizes.values()), "kW plugged in on average")


def _periods(first_day: int, last_day: int) -> list[tuple[int, int]]:
    days = last_day - first_day + 1
    count = max(days // _PERIOD_DAYS, 2) if days >= _PERIOD_DAYS else 1
    return list(pairwise(first_day + days * part // count for part in range(count + 1)))


def _drift(periods: list[tuple[int, int]], sizes: list[float], unit: str) -> list[str]:
    if max(sizes) <= _RATIO * min(sizes):
        return []
    earlier, later = (
        f"{sizes[i]:,.0f} {unit} in the {periods[i][1] - periods[i][0]} days from "
        f"{date_of(periods[i][0])}"
        for i in sorted((int(np.argmin(sizes)), int(np.argmax(sizes))))
    )
    return [f"the fleet's size drifts: {earlier}, and {later}; {_ADVICE}"]
