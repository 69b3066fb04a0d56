"""Cuts a case's local day into the product's windows, and joins windows again."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from itertools import accumulate, pairwise
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.case.case import Case
from vpp_reserve.case.forecast import Forecast
from vpp_reserve.case.learnt import Learnt, LearntError
from vpp_reserve.errors import Fault, InputError


def windows_of_day(whole: Case, duration_h: float) -> list[Case]:
    """Cut a case whose window is a local day, or the rest of one, into windows of this duration."""
    product, windows = whole.settings.product, []
    edges = window_edges(whole.window[0].date(), whole.settings.zone, duration_h)
    first = whole.window[0].astimezone(UTC)
    edges = [first, *(edge for edge in edges if edge > first)]
    for start, length_h in zip(edges, window_lengths_h(edges), strict=False):
        if not divides(product.step_h, length_h):
            cause = f"does not divide a window of {length_h:g} h"
            raise InputError(Fault(cause, column="product.step_min", value=f"{product.step_min:g}"))
        window = with_product(whole, start=start, duration_h=length_h)
        if "product.endurance_min" in whole.settings.defaulted:  # it is the window's own length
            window = with_product(window, endurance_min=60 * length_h)
        windows.append(replace(window, ends_as_it_began=len(edges) > 2))
    return windows


def on_day(case: Case, day: date) -> Case:
    """Give a case a whole local day as its window."""
    edges = window_edges(day, case.settings.zone, 24)
    return with_product(case, start=edges[0], duration_h=window_lengths_h(edges)[0])


def end_to_end(windows: Sequence[Case]) -> Case:
    """Join a case's consecutive windows into one long window, with the whole day's sessions."""
    first = windows[0]
    if len(windows) == 1:
        return first
    parts = [_expected_rows(case) for case in windows]
    forecast = Forecast(
        np.concatenate([part.start_s for part in parts]),
        np.concatenate([part.end_s for part in parts]),
        {x: np.concatenate([part.columns[x] for part in parts]) for x in first.forecast.columns},
    )
    steps = sum(case.settings.product.steps for case in windows)
    whole = with_product(first, duration_h=steps * first.settings.product.step_h)
    # Windows that must last their own length differ on the day that the clocks change.
    longest = max(windows, key=lambda case: case.settings.product.endurance_min or 0)
    whole = with_product(whole, endurance_min=longest.settings.product.endurance_min)
    first_steps = accumulate((case.settings.product.steps for case in windows), initial=0)
    correction = tuple(
        margin._replace(step=first_step + margin.step)
        for case, first_step in zip(windows, first_steps, strict=False)
        for margin in case.correction
    )
    errors = tuple(
        map(LearntError.end_to_end, zip(*(case.learnt.errors for case in windows), strict=True))
    )
    learnt = Learnt(errors, first.learnt.day_sessions)
    return replace(
        whole, forecast=forecast, correction=correction, learnt=learnt, ends_as_it_began=False
    )


def without_learnt(case: Case) -> Case:
    """Put the medians of learnt errors in the forecast, and list the typical day's sessions."""
    return replace(case, forecast=_expected_rows(case), learnt=Learnt())


def _expected_rows(case: Case) -> Forecast:
    """Return the window's rows, with each learnt column moved to its median."""
    rows, steps = case.rows, case.steps_of(case.rows)
    columns = dict(rows.columns)
    for name in (error.column for error in case.learnt.errors if error.moves_median):
        columns[name] = case.expected(name)[steps] + (columns[name] - case.per_step(name)[steps])
    return replace(rows, columns=columns)


def window_lengths_h(edges: list[datetime]) -> list[float]:
    return [(end - start) / timedelta(hours=1) for start, end in pairwise(edges)]


def window_edges(day: date, zone: ZoneInfo, duration_h: float) -> list[datetime]:
    """List the instants at which a local day's windows begin and end.

    When the clocks change, one window is an hour shorter or longer. Windows of an hour or less
    keep their length, and are fewer or more.
    """
    midnight, duration = datetime.combine(day, time(), zone), timedelta(hours=duration_h)
    start, end = midnight.astimezone(UTC), (midnight + timedelta(days=1)).astimezone(UTC)
    if duration_h <= 1:
        edges = [start + n * duration for n in range(round((end - start) / duration))]
    else:
        edges = [_instant(midnight + n * duration) for n in range(round(24 / duration_h))]
    return sorted({*edges, end})


def _instant(clock: datetime) -> datetime:
    """Convert a local time to UTC: the first if repeated, the clock change if skipped."""
    instant = clock.astimezone(UTC)
    while instant.astimezone(clock.tzinfo).utcoffset() != clock.utcoffset():
        before = instant - timedelta(minutes=1)
        if before.astimezone(clock.tzinfo).utcoffset() == clock.utcoffset():
            break
        instant = before
    return instant


def divides(part_h: float, whole_h: float) -> bool:
    count = whole_h / part_h
    return round(count) >= 1 and math.isclose(count, round(count), rel_tol=1e-4)


def with_product(case: Case, **changes: object) -> Case:
    product = case.settings.product.model_copy(update=changes)
    return replace(case, settings=case.settings.model_copy(update={"product": product}))
