"""A case over a local day, cut into the product's windows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.case.case import Case
from vpp_reserve.case.faults import Findings
from vpp_reserve.case.forecast import Forecast
from vpp_reserve.case.load import read_case
from vpp_reserve.case.read_settings import Overrides, read_settings
from vpp_reserve.case.settings import Product


def read_day_case(
    path: Path, day: date, overrides: Overrides, findings: Findings, *, needs_prices: bool
) -> tuple[Case, list[Case]] | None:
    """The case with the whole day as its window, and one for each of the product's windows."""
    if not isinstance(overrides, Mapping):
        overrides = [overrides] if isinstance(overrides, str) else list(overrides)
    any_start = _also(overrides, {"product.start": day.isoformat()})
    file = read_settings(path / "case.toml" if path.is_dir() else path, any_start, findings)
    header, product = file.header(findings), file.section("product", Product, findings)
    if header is None or product is None:
        return None
    edges = _window_edges(day, ZoneInfo(header.timezone), product.duration_h)
    lengths_h = [(end - start) / timedelta(hours=1) for start, end in pairwise(edges)]
    if not _divides(product.duration_h, 24):
        cause = "must divide the 24 hours of a day"
        findings.faults.append(file.fault("product.duration_h", product.duration_h, cause))
    elif odd_h := [length_h for length_h in lengths_h if not _divides(product.step_h, length_h)]:
        cause = f"does not divide the window of {odd_h[0]:g} h in which the clocks change"
        findings.faults.append(file.fault("product.step_min", product.step_min, cause))
        return None

    whole = {"product.start": edges[0].isoformat(), "product.duration_h": str(sum(lengths_h))}
    if not _divides(product.step_h, sum(lengths_h)):
        return None
    case = read_case(path, _also(overrides, whole), findings, needs_prices=needs_prices)
    if case is None:
        return None
    return case, [_window(case, *window) for window in zip(edges, lengths_h, strict=False)]


def end_to_end(windows: Sequence[Case]) -> Case:
    """One case over its consecutive windows. Read from a run, each has only its own forecast."""
    first = windows[0]
    columns = {
        name: np.concatenate([case.per_step(name) for case in windows])
        for name in first.forecast.columns
    }
    product = first.settings.product
    steps = sum(case.settings.product.steps for case in windows)
    whole = _window(first, product.start, steps * product.step_h)
    return replace(whole, forecast=Forecast(whole.edges_s[:-1], whole.edges_s[1:], columns))


def _also(overrides: Overrides, more: dict[str, str]) -> Overrides:
    if isinstance(overrides, Mapping):
        numbers = {key: float(text) for key, text in more.items() if key.endswith("_h")}
        return {**overrides, **more, **numbers}
    return [*overrides, *(f"{key}={text}" for key, text in more.items())]


def _window_edges(day: date, zone: ZoneInfo, duration_h: float) -> list[datetime]:
    """Windows follow the clock. Those of an hour or less are instead more or fewer in number."""
    midnight, duration = datetime.combine(day, time(), zone), timedelta(hours=duration_h)
    start, end = midnight.astimezone(UTC), (midnight + timedelta(days=1)).astimezone(UTC)
    if duration_h <= 1:
        edges = [start + n * duration for n in range(round((end - start) / duration))]
    else:
        edges = [_instant(midnight + n * duration) for n in range(round(24 / duration_h))]
    return sorted({*edges, end})


def _instant(clock: datetime) -> datetime:
    """A time that occurs twice is its first; one that is skipped, the moment of the change."""
    instant = clock.astimezone(UTC)
    while instant.astimezone(clock.tzinfo).utcoffset() != clock.utcoffset():
        before = instant - timedelta(minutes=1)
        if before.astimezone(clock.tzinfo).utcoffset() == clock.utcoffset():
            break
        instant = before
    return instant


def _divides(part_h: float, whole_h: float) -> bool:
    count = whole_h / part_h
    return round(count) >= 1 and math.isclose(count, round(count), rel_tol=1e-4)


def _window(case: Case, start: datetime, duration_h: float) -> Case:
    product = case.settings.product.model_copy(update={"start": start, "duration_h": duration_h})
    return replace(case, settings=case.settings.model_copy(update={"product": product}))
