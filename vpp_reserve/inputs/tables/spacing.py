"""Finds how long each row of a series holds, and which stamps stray from the regular ones."""

import math
from collections import Counter
from collections.abc import Iterable
from datetime import datetime, timedelta
from itertools import groupby, pairwise

from vpp_reserve.case.clock import Clock

_HOUR_S = 3600
_STEADY_ROWS = 6  # this many equal steps in a row count as a new spacing, and not as gaps
_MOST_ODD = 0.4  # a short winter day has few hours between its sunrise and sunset


def row_lengths(stamps_s: list[int], zone: Clock, *, backwards: bool) -> dict[int, int]:
    """Find how long each row holds. A file's spacing can change, as from hours to quarters."""
    stamps_s = stamps_s[::-1] if backwards else stamps_s
    distances_s = [abs(b - a) for a, b in pairwise(stamps_s)]
    steps_s, usual_s = _steps(stamps_s, distances_s, zone)
    spacings_s = _spacings(stamps_s, steps_s, usual_s)
    lengths_s = [
        distance_s if step_s <= spacing_s else spacing_s
        for distance_s, step_s, spacing_s in zip(distances_s, steps_s, spacings_s, strict=True)
    ]
    last_s = spacings_s[-1] if spacings_s else usual_s
    if last_s <= _HOUR_S:
        last_s = lengths_s[-1] if lengths_s else last_s
    else:
        edge = _on_the_clock(stamps_s[-1], zone) + timedelta(0, -last_s if backwards else last_s)
        last_s = abs(round(edge.replace(tzinfo=zone).timestamp()) - stamps_s[-1]) or last_s
    return dict(zip(stamps_s, [*lengths_s, last_s], strict=False))


def _steps(stamps_s: list[int], distances_s: list[int], zone: Clock) -> tuple[list[int], int]:
    """Return the steps between the stamps, and the usual one.

    A block of hours, or a day, that a change of the clocks lengthens or shortens counts as usual.
    """
    on_clock_s = [
        abs(_on_the_clock(b, zone) - _on_the_clock(a, zone)) // timedelta(seconds=1)
        if distance_s > _HOUR_S
        else distance_s
        for (a, b), distance_s in zip(pairwise(stamps_s), distances_s, strict=True)
    ]
    pairs = list(zip(distances_s, on_clock_s, strict=True))
    usual_s = _commonest(
        [real for real, shown in pairs if real == shown] or on_clock_s or [_HOUR_S]
    )
    steps_s = [shown if shown == usual_s > _HOUR_S else real for real, shown in pairs]
    # One long step among others is a gap, and says nothing of the rows' length.
    is_chance = len(steps_s) > 1 and steps_s.count(usual_s) == 1
    return steps_s, min(usual_s, _HOUR_S) if is_chance else usual_s


def _spacings(stamps_s: list[int], steps_s: list[int], usual_s: int) -> list[int]:
    """Return the spacing that is in force at each step. A longer step than that leaves a gap."""
    counts = Counter(steps_s)
    finer = [place for place, step_s in enumerate(steps_s) if step_s < _HOUR_S] or [0]
    shown_s: list[int | None] = []
    for step_s, run in groupby(steps_s):
        place, count = len(shown_s), len(list(run))
        # Markets went from hours to quarters, and forecasts go from quarters to hours.
        are_outer_hours = (
            step_s == _HOUR_S
            and not finer[0] < place < finer[-1]
            and stamps_s[place] % _HOUR_S == 0
        )
        least = 2 if step_s == usual_s or are_outer_hours else _STEADY_ROWS
        shown_s += [step_s if count >= least and step_s <= max(usual_s, _HOUR_S) else None] * count
    spacing_s, spacings_s = next(filter(None, shown_s), usual_s), []
    for step_s, new_s in zip(steps_s, shown_s, strict=True):
        is_finer = step_s < spacing_s and counts[step_s] > 1
        spacing_s = new_s or (step_s if is_finer else spacing_s)
        spacings_s.append(spacing_s)
    return spacings_s


def _on_the_clock(time_s: int, zone: Clock) -> datetime:
    return datetime.fromtimestamp(time_s, zone).replace(tzinfo=None)


def odd_stamps(stamps_s: list[int]) -> dict[int, int | None]:
    """Find the few stamps off the regular spacing, such as those of sunrise and sunset.

    One that is only a little late or early maps to its regular time, and any other to None.
    """
    if all((stamp_s - stamps_s[0]) % 300 == 0 for stamp_s in stamps_s):
        return {}
    minutes_s = [round(stamp_s / 60) * 60 for stamp_s in stamps_s]
    distances_s = [b - a for a, b in pairwise(minutes_s)]
    if len(stamps_s) < 4 or (usual_s := _commonest(distances_s)) < 300:
        return {}
    steady_s = (d_s for d_s, run in groupby(distances_s) if len(list(run)) >= _STEADY_ROWS)
    grid_s = math.gcd(usual_s, 3600, *steady_s)
    if grid_s < 300:
        return {}
    phase_s = _commonest(minute_s % grid_s for minute_s in minutes_s)
    taken, odd = set(stamps_s), dict[int, int | None]()
    for stamp_s in stamps_s:
        regular_s = round((stamp_s - phase_s) / grid_s) * grid_s + phase_s
        if regular_s != stamp_s:
            is_near = abs(regular_s - stamp_s) <= grid_s / 60 and regular_s not in taken
            odd[stamp_s] = regular_s if is_near else None
            taken.add(odd[stamp_s] or stamp_s)
    return odd if list(odd.values()).count(None) <= _MOST_ODD * len(stamps_s) else {}


def _commonest(values: Iterable[int]) -> int:
    counts = Counter(values)
    return max(sorted(counts), key=counts.__getitem__)
