"""Finds how long each row of a series holds, and which stamps stray from the regular ones."""

import math
from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from itertools import groupby, pairwise
from zoneinfo import ZoneInfo

_STEADY_ROWS = 6  # this many equal steps in a row count as a new spacing, and not as gaps
_MOST_ODD = 0.4  # a short winter day has few hours between its sunrise and sunset


def row_lengths(stamps_s: list[int], zone: ZoneInfo, *, backwards: bool) -> dict[int, int]:
    """Find how long each row holds. A file's spacing can change, as from hours to quarters."""
    stamps_s = stamps_s[::-1] if backwards else stamps_s
    distances_s = [abs(b - a) for a, b in pairwise(stamps_s)]
    runs = [(distance_s, len(list(run))) for distance_s, run in groupby(distances_s)]
    usual_s = _commonest(distances_s or [3600])
    steady = [count >= _STEADY_ROWS and d_s <= max(usual_s, 3600) for d_s, count in runs]
    spacing_s = runs[steady.index(True)][0] if any(steady) else usual_s
    lengths_s: list[int] = []
    for (distance_s, count), is_steady in zip(runs, steady, strict=True):
        spacing_s = distance_s if is_steady else spacing_s
        # A block of hours, or a day, is an hour longer when the clocks go back.
        edges_s = stamps_s[len(lengths_s) : len(lengths_s) + 2]
        is_stretched = spacing_s > 3600 and _on_the_clock_s(edges_s, zone) == spacing_s
        lengths_s += [distance_s if is_stretched else min(distance_s, spacing_s)] * count
    last_s = lengths_s[-1] if lengths_s and spacing_s <= 3600 else spacing_s
    return dict(zip(stamps_s, [*lengths_s, last_s], strict=False))


def _on_the_clock_s(edges_s: list[int], zone: ZoneInfo) -> float:
    first, second = (datetime.fromtimestamp(t, zone).replace(tzinfo=None) for t in edges_s)
    return abs((second - first).total_seconds())


def odd_stamps(stamps_s: list[int]) -> dict[int, int | None]:
    """Find the few stamps off the regular spacing, such as those of sunrise and sunset.

    One that is only a little late or early maps to its regular time, and any other to None.
    """
    minutes_s = [round(stamp_s / 60) * 60 for stamp_s in stamps_s]
    distances_s = [b - a for a, b in pairwise(minutes_s)]
    if len(stamps_s) < 4 or (usual_s := _commonest(distances_s)) < 300:
        return {}
    steady_s = (d_s for d_s, run in groupby(distances_s) if len(list(run)) >= _STEADY_ROWS)
    grid_s = math.gcd(usual_s, 3600, *steady_s)
    if grid_s < 300 or all((stamp_s - stamps_s[0]) % 300 == 0 for stamp_s in stamps_s):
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
