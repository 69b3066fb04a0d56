"""The facts of a run. A window is treated as a day of one window.

To add a line to the summary, the report and the notebook, add it to the list in `run_facts`.
"""

from collections.abc import Sequence

import numpy as np

from vpp_reserve.case.settings import Product
from vpp_reserve.outputs.facts import bid
from vpp_reserve.outputs.facts.biddable import Biddable
from vpp_reserve.outputs.facts.common import (
    COMPUTATION,
    EACH_WINDOW,
    LIMITS,
    computed_by,
    not_for_a_bid,
    warnings,
)
from vpp_reserve.outputs.facts.sheet import Fact, FactSheet, Heading, Item, KeyFigure, Table
from vpp_reserve.runs import rounding
from vpp_reserve.runs.ac import corrections_in_words
from vpp_reserve.runs.baseline import ASSUMPTIONS, first_block_text
from vpp_reserve.runs.curve import Costs
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.names import BASELINE_FILE, RUN_FILES
from vpp_reserve.runs.rounding import from_to, kw, percent, rough_power
from vpp_reserve.runs.run import Run, Summary
from vpp_reserve.solve.gains import limiting, mean_gains
from vpp_reserve.solve.limits import listed
from vpp_reserve.uncertainty.failures import units_that_can_fail

_SHOWN_LIMITS = 6
_CURVE_COLUMNS = ["quantity_kw", "price_per_mw_h", "average_price_per_mw_h", "currency"]
_DETAILS = Heading("In detail", place=1)
_UNTESTED = "if every unit works; nothing in this case is uncertain"


def run_facts(result: Run | Day) -> FactSheet:
    summary, runs, found = result.summary, result.runs, Biddable.of(result)
    windows, settings = [run.summary for run in runs], runs[0].case.settings
    first, is_single = windows[0], len(runs) == 1
    items = [
        *(_estimate(first) if is_single else []),
        None if found.unfit else _safe(result, found),
        bid.can_be_bid(found),
        bid.cost(found, first.currency),
        not_for_a_bid(found.unfit),
        Fact("Whole day", _whole_day(result)),
        Fact("Why none", _why_none(windows)),
        _DETAILS,
        *(_of_window(runs[0]) if is_single else [_window_table(result, found)]),
        Fact("Pooling", _pooling(windows, found.hours)),
        Fact("Limited by", _limits(first) if is_single else _mean_limits(windows), detail=LIMITS),
        Fact("AC power flow", _ac(windows)),
        Heading("What the promise assumes"),
        Fact("Product", _product(settings.product)),
        Fact("Activation", _activation(settings.product)),
        Fact("Baseline", _baseline(first, summary.assumed)),
        Fact("Outages", _outages(runs)),
        Fact("Network", _network(runs)),
        Fact("Assumes", summary.assumed, bullets=True),
        Heading("Before you bid"),
        Fact("Uncertainty", summary.notes),
        warnings([*found.misfits, *summary.warnings], found.unfit),
        _DETAILS,
        Fact("Proven gap", _gap(windows), detail=COMPUTATION),
        computed_by(summary, len(runs)),
    ]
    when = f", {rounding.period(*runs[0].case.window)}" if is_single else f" on {first.start:%F}"
    return FactSheet(
        summary.name,
        f"{first.direction} reserve{when} ({settings.timezone})",
        [item for item in items if item],
        files=[BASELINE_FILE, *RUN_FILES] if first.baseline == "fixed" else RUN_FILES,
        data=result.curve[_CURVE_COLUMNS] if is_single and result.curve is not None else None,
    )


def window_labels(windows: Sequence[Summary]) -> list[str]:
    """Label each window by its times, and by its UTC offset where the clock repeats an hour."""
    starts, labels = [f"{window.start:%H:%M}" for window in windows], []
    for start, window in zip(starts, windows, strict=True):
        offset = f" (UTC{window.start:%z})" if starts.count(start) > 1 else ""
        labels.append(f"{start}–{window.end:%H:%M}{offset}")
    return labels


def _estimate(window: Summary) -> list[Fact]:
    if window.nothing_uncertain:
        return [Fact("Reliable quantity", f"{kw(window.q_max_kw)} {_UNTESTED}")]
    reliable = f"{kw(window.q_max_kw)} at {percent(window.reliability)} reliability"
    interval = rounding.kw_interval(*window.q_max_ci_kw)
    return [Fact("Reliable quantity", reliable), Fact("95% interval", interval)]


def _safe(result: Run | Day, found: Biddable) -> KeyFigure:
    windows = [run.summary for run in result.runs]
    safe_kw = [window.q_safe_kw * result.share for window in windows]
    remark = "allows for sampling error, at 95% confidence"
    if len(windows) > 1:
        scope = "for all windows together" if result.holds_together else "in each window alone"
        remark = f"at {percent(windows[0].reliability)} reliability {scope}"
    if all(window.nothing_uncertain for window in windows):
        remark = "only if every unit works"
    if kw(min(safe_kw)) != kw(max(safe_kw)):
        remark = f"on average, {remark}"
    mean_kw = float(np.average(safe_kw, weights=found.hours))
    return KeyFigure("Safe to promise", kw(mean_kw), remark, rough_power(mean_kw), place=1)


def _gap(windows: Sequence[Summary]) -> str | None:
    if not (gaps := [w.gap_share for w in windows if w.gap_share is not None and w.q_safe_kw]):
        return None
    most = "the safe quantity is" if len(windows) == 1 else "each window's safe quantity is at most"
    return (
        f"{most} {max(gaps):.2%} below the reliable quantity of the proven bounds "
        f"(tolerance {percent(windows[0].tolerance)})"
    )


def _why_none(windows: Sequence[Summary]) -> list[str]:
    labels: dict[str, list[str]] = {}
    for label, window in zip(window_labels(windows), windows, strict=True):
        if window.zero_reason:
            labels.setdefault(window.zero_reason, []).append(label)
    if len(windows) == 1:
        return list(labels)
    return [f"in {', '.join(own)}: {reason}" for reason, own in labels.items()]


def _of_window(run: Run) -> list[Item]:
    return [
        Fact("At the forecast", kw(run.summary.forecast_kw)),
        Fact("Price", _prices(run)),
        Fact("Infeasible", _infeasible(run.summary)),
    ]


def _window_table(result: Run | Day, found: Biddable) -> Table:
    windows = [run.summary for run in result.runs]
    columns = {
        "Window": window_labels(windows),
        "Reliable": [kw(window.q_max_kw) for window in windows],
        "Safe to promise": [kw(window.q_safe_kw * result.share) for window in windows],
        "Can be bid": [rough_power(bid_kw) if bid_kw else "–" for bid_kw in found.bid_kw],
        "At the forecast": [kw(window.forecast_kw) for window in windows],
        f"{windows[0].currency}/MW/h": [_price_range(run) for run in result.runs],
    }
    if found.unfit:
        del columns["Safe to promise"], columns["Can be bid"]
    return Table(list(columns), list(zip(*columns.values(), strict=True)), detail=EACH_WINDOW)


def _price_range(run: Run) -> str:
    if run.curve is None or run.curve.empty:
        return "–"
    return from_to(*(f"{price:.2f}" for price in run.curve.price_per_mw_h.iloc[[0, -1]]))


def _prices(run: Run) -> list[str]:
    if run.curve is None or run.priced is None or run.curve.empty:
        return []
    first, last = run.curve.iloc[0], run.curve.iloc[-1]
    lines = [
        f"{first.price_per_mw_h:.2f} {run.summary.currency} per MW and hour for the first "
        f"{kw(first.quantity_kw)}, {last.price_per_mw_h:.2f} at {kw(last.quantity_kw)}"
    ]
    if held_kw := min(float(last.quantity_kw), run.summary.q_safe_kw):
        costs = Costs.of(run.priced, run.case.settings.supply_curve.risk_quantile)
        price = costs.at(held_kw)[0]
        if not np.isclose(price, last.price_per_mw_h, rtol=0.05, atol=0.01):
            lines.append(f"{price:.2f} at the safe quantity")
    if block_kw := run.summary.first_block_kw:
        lines.append(first_block_text(block_kw))
    return lines


def _infeasible(window: Summary) -> str:
    if not window.infeasible_draws:
        return ""
    text = f"{rounding.rough_percent(window.infeasible_share)} of realisations, "
    text += "in which a case counts as 0 kW" if window.members else "which count as 0 kW"
    if window.unmet_limits:
        text += f": {listed(window.unmet_limits)} cannot be met"
    return text


def _whole_day(result: Run | Day) -> str:
    if result.share < 1:
        share = rounding.percent_down(result.share)
        return f"{result.together}. The safe quantities and the bids are scaled down to {share}"
    return result.together


def _pooling(windows: Sequence[Summary], hours: Sequence[float]) -> str:
    if not windows[0].members:
        return ""
    figures_kw = [(window.q_max_kw, window.separate_kw or 0) for window in windows]
    pooled_kw, separate_kw = np.average(figures_kw, axis=0, weights=hours)
    text = (
        f"{rounding.gain(pooled_kw, separate_kw)} against the {kw(separate_kw)} that the "
        f"{len(windows[0].members)} cases could bid separately"
    )
    return f"on average, {text}" if len(windows) > 1 else text


def _limits(window: Summary) -> list[str]:
    if window.zero_reason:
        return []
    if window.gains is None:  # the limits were not ranked
        lines = _abridged([str(limit) for limit in window.limits])
    else:
        lines = _abridged(limiting(window.gains, window.limits))
    at_forecast = [x for x in window.forecast_limits if x.kind == "network"]
    if only_there := [limit for limit in at_forecast if limit not in window.limits]:
        lines.append(f"at the forecast, {listed(only_there)}")
    return lines


def _mean_limits(windows: Sequence[Summary]) -> list[str]:
    gains = mean_gains([window.gains or () for window in windows])
    return _abridged([f"{gain} on average" for gain in gains])


def _abridged(lines: list[str]) -> list[str]:
    if (more := len(lines) - _SHOWN_LIMITS) > 0:
        return [*lines[:_SHOWN_LIMITS], f"and {more} more, in summary.json"]
    return lines


def _ac(windows: Sequence[Summary]) -> str:
    corrections = [w.ac_correction for w in windows if w.ac_correction]
    checks = [window.ac for window in windows if window.ac]
    if corrections and (checks or any(correction.cost_kw for correction in corrections)):
        return corrections_in_words(corrections)
    if not checks:
        return ""
    losses = f"losses change the reserve by {min(ac.reserve_error_share for ac in checks):+.1%}"
    if len(windows) > 1:
        broken = sum(bool(ac.violations) for ac in checks)
        return f"breaks a limit in {broken} of {len(windows)} windows; at worst, {losses}"
    (ac,) = checks
    if ac.margins and ac.margins.are_free:
        return f"breaks no limit with {ac.margins}, at no cost in reserve; {losses}"
    return f"breaks {'a' if ac.violations else 'no'} limit; {losses}"


def _product(product: Product) -> str:
    if product.endurance_min is None:
        return ""
    market = f"{product.market}, with " if product.market else ""
    return f"{market}{product.activation_rule}"


def _activation(product: Product) -> str:
    text = f"full within {product.ramp_min:g} min"
    if product.endurance_min is None:
        text += ", for the whole window"
    if product.direction == "symmetric":
        ratio = "" if product.down_ratio == 1 else f"{product.down_ratio:g} times "
        text += f"; each quantity is held upward, and {ratio}as much downward"
    return text


def _baseline(window: Summary, assumed: Sequence[str]) -> str:
    if window.baseline == "adaptive" and assumed:  # that list has it already
        return ""
    return f"{window.baseline}: {ASSUMPTIONS[window.baseline]}"


def _outages(runs: Sequence[Run]) -> str:
    if any(units_that_can_fail(case) for run in runs for case in run.cases):
        return "units fail as often as their availability says, and never from a common cause"
    return "no device fails"


def _network(runs: Sequence[Run]) -> str:
    cases = runs[0].cases
    if not (with_feeder := [case for case in cases if case.feeder]):
        return "none, so it sets no limit"
    corrections = [run.summary.ac_correction for run in runs if run.summary.q_max_kw]
    holds = all(correction and correction.holds for correction in corrections)
    if holds and all(case.corrects_for_ac for case in with_feeder):
        text = "its voltages and ratings are kept, and losses allowed for"
    else:
        text = "its voltages and ratings are kept in a linear model, without losses"
    if len(with_feeder) < len(cases):
        text += f"; only {len(with_feeder)} of the {len(cases)} cases have one"
    return text
