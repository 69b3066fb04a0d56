"""Decides whether the real days have put a backtest's promises to any test."""

from collections.abc import Sequence

from vpp_reserve.case.case import Case
from vpp_reserve.case.day import with_product
from vpp_reserve.case.forecast import ACTUAL, TEMPERATURE
from vpp_reserve.case.pool import Pool
from vpp_reserve.errors import listed
from vpp_reserve.inputs.day import DayCase
from vpp_reserve.inputs.past import uncertain_columns
from vpp_reserve.studies.backtest.results import NOT_TESTED, Replayed
from vpp_reserve.uncertainty.realisation import loads_act


def why_no_verdict(members: Sequence[DayCase], windows: Sequence[Replayed]) -> str | None:
    """Say why the promises of these windows cannot be judged, or return None if they can."""
    pool, promised = Pool(tuple(m.whole for m in members)), [w for w in windows if w.q_safe_kw]
    unread, has_actuals = list[str](), False
    for place, (whole, past, _) in enumerate(members):
        cases = [with_product(whole, start=w.start, duration_h=w.hours) for w in promised]
        columns = [name for name in uncertain_columns(whole) if _matters(name, whole, cases)]
        unread += [pool.qualified(place, x + ACTUAL) for x in columns if x not in past.kinds]
        has_actuals |= past.log is not None or any(name in past.kinds for name in columns)
    if unread:
        noun = "columns" if len(unread) > 1 else "column"
        return (
            "the promises rest on forecasts for which no actual values were read. Give the "
            f"forecast's table the {noun} {listed(unread)}"
        )
    if promised and not has_actuals:
        return NOT_TESTED
    return None


def _matters(column: str, whole: Case, windows: Sequence[Case]) -> bool:
    """Whether the reserve of any of these windows depends on what came for a column."""
    if column == TEMPERATURE:
        return bool(windows) and any(column in kind.forecast_columns for kind in whole.kinds)
    if loads_act(whole) and any(load.profile == column for load in whole.fleet.loads):
        return bool(windows)
    if any(battery.soc_profile == column for battery in whole.fleet.batteries):
        return bool(windows)
    generates = any(generator.profile == column for generator in whole.fleet.generators)
    return generates and any(case.per_step(column).any() for case in windows)
