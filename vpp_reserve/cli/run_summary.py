"""The summaries that `assess` and `day` print."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from vpp_reserve.cli.text import kw, percent, printable, table
from vpp_reserve.runs.ac import corrections_in_words
from vpp_reserve.runs.baseline import ASSUMPTIONS, first_block_text
from vpp_reserve.runs.day import Day, DaySummary
from vpp_reserve.runs.names import BASELINE_FILE, RUN_FILES
from vpp_reserve.runs.rounding import gain, kw_interval, period, rough_percent
from vpp_reserve.runs.run import Run, Summary
from vpp_reserve.solve.gains import limiting, mean_gains
from vpp_reserve.solve.limits import listed
from vpp_reserve.studies.backtest.results import BacktestSummary
from vpp_reserve.studies.results import StudySummary

_SHOWN_LIMITS = 6
_UNTESTED = "if every unit works; nothing in this case is uncertain"


def run_summary(run: Run, folder: Path) -> str:
    summary = run.summary
    title = (
        f"{printable(summary.name)}: {summary.direction} reserve, "
        f"{period(*run.case.window)} ({run.case.settings.timezone})"
    )
    rows = [
        *_quantities(summary),
        ("Not for a bid", "\n".join(summary.unfit_for_bid)),
        ("Baseline", _baseline(summary)),
        ("At the forecast", kw(summary.forecast_kw)),
        ("Product", _product(run)),
        ("Down at once", _down(run)),
        ("Pooling", _pooling([summary])),
        ("Why none", summary.zero_reason or ""),
        ("Price", _prices(run)),
        *_limits(run),
        ("AC power flow", _ac(summary)),
        ("Uncertainty", "\n".join(summary.notes)),
        ("Assumes", _bullets(summary.assumed)),
        ("Warnings", "\n".join(x for x in summary.warnings if x not in summary.unfit_for_bid)),
        *closing(summary, folder, [BASELINE_FILE] * (summary.baseline == "fixed")),
    ]
    return f"{title}\n\n{table(rows)}"


def day_summary(day: Day, folder: Path) -> str:
    first = day.runs[0]
    reliability = f"at {percent(first.summary.reliability)} reliability"
    if all(window.nothing_uncertain for window in day.summary.windows):
        reliability = _UNTESTED
    title = (
        f"{printable(day.summary.name)}: {first.summary.direction} reserve on {day.summary.date} "
        f"({first.case.settings.timezone}), {reliability}"
    )
    rows = []
    for run in day.runs:
        text = kw(run.summary.q_max_kw)
        if not day.summary.unfit_for_bid:
            text += f", safe to promise {kw(run.summary.q_safe_kw * day.summary.feasible_share)}"
        if run.summary.zero_reason:
            text = f"none: {run.summary.zero_reason}"
        elif run.curve is not None and not run.curve.empty:
            prices = run.curve.price_per_mw_h
            text += (
                f", at {prices.iloc[0]:.2f} to {prices.iloc[-1]:.2f} {run.summary.currency}/MW/h"
            )
        rows.append(("{:%H:%M} to {:%H:%M}".format(*run.case.window), text))
    scaled = ". Bids are scaled down to that" * (day.summary.feasible_share < 1)
    rows += [
        ("Not for a bid", "\n".join(day.summary.unfit_for_bid)),
        ("Baseline", _baseline(first.summary)),
        ("Product", _product(first)),
        ("Down at once", _down(first)),
        ("Whole day", day.summary.together + scaled),
        ("Pooling", _pooling(day.summary.windows)),
        ("Limited by", _limits_of_day(day)),
        ("AC power flow", corrections_in_words([w.ac_correction for w in day.summary.windows])),
        ("Uncertainty", "\n".join(day.summary.notes)),
        ("Assumes", _bullets(day.summary.assumed)),
    ]
    more = [BASELINE_FILE] * (first.summary.baseline == "fixed")
    return f"{title}\n\n{table([*rows, *closing(day.summary, folder, more)])}"


def _quantities(summary: Summary) -> list[tuple[str, str]]:
    reliable, safe = kw(summary.q_max_kw), kw(summary.q_safe_kw)
    if summary.nothing_uncertain:
        rows = [("Reliable quantity", f"{reliable} {_UNTESTED}")]
        safe += ", on the same condition"
    else:
        rows = [
            ("Reliable quantity", f"{reliable} at {percent(summary.reliability)} reliability"),
            ("95% interval", kw_interval(*summary.q_max_ci_kw)),
        ]
        safe += " (allows for sampling error, at 95% confidence)"
    return rows if summary.unfit_for_bid else [*rows, ("Safe to promise", safe)]


def _bullets(lines: Sequence[str]) -> str:
    return "\n".join(f"- {line}" for line in lines)


def _baseline(summary: Summary) -> str:
    if summary.baseline == "adaptive":  # it is among what the promise assumes
        return ""
    return f"{summary.baseline}: {ASSUMPTIONS[summary.baseline]}"


def _product(run: Run) -> str:
    product = run.case.settings.product
    if product.endurance_min is None:
        return ""
    market = f"{product.market}, with " if product.market else ""
    return f"{market}{product.activation_rule}"


def _down(run: Run) -> str:
    product = run.case.settings.product
    if product.direction != "symmetric" or product.down_ratio == 1:
        return ""
    return f"{product.down_ratio:g} times each quantity, which is the upward one"


def _pooling(windows: Sequence[Summary]) -> str:
    if not windows[0].members:
        return ""
    seconds = [(window.end - window.start).total_seconds() for window in windows]
    figures_kw = [(window.q_max_kw, window.separate_kw or 0) for window in windows]
    pooled_kw, separate_kw = np.average(figures_kw, axis=0, weights=seconds)
    return (
        f"{'on average, ' * (len(windows) > 1)}{gain(pooled_kw, separate_kw)} against the "
        f"{kw(separate_kw)} that the {len(windows[0].members)} cases could bid separately"
    )


def closing(
    summary: Summary | DaySummary | StudySummary | BacktestSummary,
    folder: Path,
    more: Iterable[str] = (),
) -> list[tuple[str, str]]:
    processes = {"serial": "process", "workers": "workers", "mpi": "MPI ranks"}[summary.parallel]
    effort = (
        f"{summary.method}, {summary.solves:,} solves with {summary.solver}, "
        f"{summary.ranks} {processes}, {summary.seconds:.0f} s"
    )
    if not isinstance(summary, Summary) and len(summary.windows) > 1:
        effort += f" summed over {len(summary.windows)} windows"
    names = dict.fromkeys([*more, *RUN_FILES])
    files = [str(folder / name) for name in names if (folder / name).exists()]
    return [("Computed by", effort), ("Files", "\n".join(files))]


def _ac(summary: Summary) -> str:
    if summary.ac_correction and (summary.ac or summary.ac_correction.cost_kw):
        return str(summary.ac_correction)
    if (ac := summary.ac) is None:
        return ""
    limits = "breaks a limit" if ac.violations else "breaks no limit"
    if ac.margins and ac.margins.are_free:
        limits = f"breaks no limit with {ac.margins}, at no cost in reserve"
    return f"{limits}; losses change the reserve by {ac.reserve_error_share:+.1%}"


def _prices(run: Run) -> str:
    if run.curve is None or run.curve.empty:
        return ""
    first, last = run.curve.iloc[0], run.curve.iloc[-1]
    return (
        f"{first.price_per_mw_h:.2f} {run.summary.currency} per MW and hour for the first "
        f"{kw(first.quantity_kw)}, {last.price_per_mw_h:.2f} at {kw(last.quantity_kw)}"
    ) + (f"\n{first_block_text(block_kw)}" if (block_kw := run.summary.first_block_kw) else "")


def _first(lines: list[str]) -> list[str]:
    more = len(lines) - _SHOWN_LIMITS
    return lines[:_SHOWN_LIMITS] + [f"and {more} more, in summary.json"] * (more > 0)


def _limits_of_day(day: Day) -> str:
    gains = mean_gains([window.gains or () for window in day.summary.windows])
    return "\n".join(_first([f"{gain} on average" for gain in gains]))


def _limits(run: Run) -> list[tuple[str, str]]:
    summary, rows = run.summary, []
    if not summary.zero_reason:
        lines = [str(limit) for limit in summary.limits]
        if summary.gains is not None:
            lines = limiting(summary.gains, summary.limits)
        lines = _first(lines)
        only_there = [
            limit
            for limit in summary.forecast_limits
            if limit.kind == "network" and limit not in summary.limits
        ]
        if only_there:
            lines.append(f"at the forecast, {listed(only_there)}")
        rows.append(("Limited by", "\n".join(lines)))
    if summary.infeasible_draws:
        text = f"{rough_percent(summary.infeasible_share)} of realisations, "
        text += "in which a case counts as 0 kW" if summary.members else "which count as 0 kW"
        if summary.unmet_limits:
            text += f": {listed(summary.unmet_limits)} cannot be met"
        rows.append(("Infeasible", text))
    return rows
