"""The facts of a duration study, a sweep and a backtest."""

import math
from datetime import datetime

from vpp_reserve.case.clock import local_text
from vpp_reserve.outputs.facts.common import computed_by, not_for_a_bid, warnings
from vpp_reserve.outputs.facts.sheet import Fact, FactSheet, Item, KeyFigure, Table
from vpp_reserve.runs.names import RUN_FILES
from vpp_reserve.runs.operation import OperationSummary
from vpp_reserve.runs.rounding import kw, kw_interval, percent
from vpp_reserve.studies.backtest.results import (
    NOT_TESTED,
    PLANNED,
    Backtest,
    BacktestSummary,
    Money,
)
from vpp_reserve.studies.duration.need import DIRECTIONS
from vpp_reserve.studies.duration.results import SETTLED, Choice, DurationStudy, NeedSummary
from vpp_reserve.studies.results import StudySummary
from vpp_reserve.studies.sweep.results import Sweep, price_at_q_max

_VERDICTS = {
    "holds": "holds: the promises failed less often than the reliability allows",
    "fails": "fails: the promises failed more often than the reliability allows",
    "undecided": "undecided: these days neither confirm the reliability nor refute it",
}


def duration_facts(study: DurationStudy) -> FactSheet:
    summary = study.summary
    choices = [summary.choices[-1], *summary.choices[:-1]]  # that for both directions first
    items: list[Item] = [
        *(KeyFigure(f"Best for {c.direction}", f"{c.duration_h:g} h", _odds(c)) for c in choices),
        not_for_a_bid(summary.unfit_for_bid),
        _objectives(study),
        Fact("Weight", f"{summary.weight:g} on availability"),
        Fact("At other weights", [f"for {c.direction}: {_by_weight(c)}" for c in choices]),
        Fact("Days of supply", ", ".join(f"{name} {day}" for name, day in summary.days.items())),
        *_need(summary.need),
        *_closing(summary),
    ]
    reliability = percent(summary.settings.product.reliability)
    subject = f"product durations at {reliability} reliability, {summary.activation_rule}"
    return FactSheet(summary.name, subject, items, files=[*study.tables, *RUN_FILES])


def sweep_facts(sweep: Sweep) -> FactSheet:
    summary, rows, reasons = sweep.summary, [], []
    for window in summary.windows:
        price = price_at_q_max(window)
        cost = "–" if math.isnan(price) else f"{price:.2f} {window.currency}/MW/h"
        figures = kw(window.q_max_kw), kw_interval(*window.q_max_ci_kw), kw(window.q_safe_kw)
        rows.append([*map(str, window.varied.values()), *figures, cost])
        if window.zero_reason:
            values = ", ".join(f"{key} = {value}" for key, value in window.varied.items())
            reasons.append(f"with {values}: {window.zero_reason}")
    header = [*summary.keys, "Reliable", "95% interval", "Safe", "Average price"]
    items: list[Item] = [
        Table(header, rows, len(summary.keys)),
        not_for_a_bid(summary.unfit_for_bid),
        Fact("Why none", reasons),
        *_closing(summary),
    ]
    subject = "a sweep over settings"
    return FactSheet(summary.name, subject, items, files=[*sweep.tables, *RUN_FILES])


def backtest_facts(found: Backtest) -> FactSheet:
    summary = found.summary
    items: list[Item] = [
        *(_operation(summary.operation) if summary.operation else ()),
        *_promises(summary),
        Fact("Money", _money(summary.money) if summary.money and not summary.operation else ""),
        Fact("Left out", _left_out(summary)),
        Fact("Uncertainty", summary.notes),
        *_closing(summary),
    ]
    subject = (
        f"a backtest of {summary.direction} reserve, {summary.first_day} to {summary.last_day} "
        f"({summary.settings.timezone})"
    )
    return FactSheet(
        summary.name, subject, items, files=[*found.tables, *RUN_FILES], data=found.table
    )


def _closing(summary: StudySummary | BacktestSummary) -> list[Fact]:
    return [
        warnings(summary.warnings, summary.unfit_for_bid),
        computed_by(summary, len(summary.windows)),
    ]


def _odds(choice: Choice) -> str:
    if choice.tied_h:
        return "ties with " + ", ".join(f"{duration_h:g} h" for duration_h in choice.tied_h)
    text = f"the best in {percent(round(choice.chance, 3))} of resamples"
    if choice.chance >= SETTLED:
        return text
    rivals = " or ".join(f"{duration_h:g} h" for duration_h in choice.rivals_h)
    return f"{text}. Sampling error leaves this open: {rivals} may be better"


def _by_weight(choice: Choice) -> str:
    return "; ".join(
        f"{h:g} h " + (f"from {low:g} to {high:g}" if low < high else f"at {low:g}")
        for low, high, h in choice.by_weight
    )


def _objectives(study: DurationStudy) -> Table:
    header, rows = ["Duration"], [[f"{h:g} h"] for h in study.profiles.durations_h]
    for direction in DIRECTIONS:
        header += [f"Available {direction}", "Alignment", "Pareto", "Score"]
        own = study.objectives[study.objectives.direction == direction].to_dict("records")
        for row, x in zip(rows, own, strict=True):
            row += [kw(x["availability_kw"], 2), f"{x['alignment']:.4f}"]
            row += ["yes" if x["pareto"] else "no", f"{x['score']:.3f}"]
    return Table(header, rows)


def _need(need: NeedSummary) -> list[Fact]:
    def hours(by_direction: dict[str, float]) -> str:
        return " and ".join(f"{h:,g} h {direction}" for direction, h in by_direction.items())

    gaps = (
        f"{hours(need.interpolated_h)} by interpolation; {hours(need.averaged_h)} with the mean "
        "of their season and hour"
    )
    texts = {
        "Days of activation": ", ".join(f"{name} {n:,}" for name, n in need.days.items()),
        "Outliers removed": f"{need.outliers:,} readings above {need.limit_mw:,.6g} MW",
        "Gaps filled": gaps,
    }
    return [Fact(label, text, detail="the activation data") for label, text in texts.items()]


def _promises(summary: BacktestSummary) -> list[Item]:
    unfit, promised = not_for_a_bid(summary.unfit_for_bid), kw(summary.mean_promise_kw)
    reliability = f"at {percent(summary.reliability)} reliability"
    if summary.operation and summary.why_no_verdict == NOT_TESTED and not summary.failures:
        # Only the calls have tested anything, and "0% failed" would belie their shortfalls.
        what = "a block's largest bid, " if summary.direction == PLANNED else ""
        return [unfit, KeyFigure("Promised", promised, f"{what}on average, {reliability}")]
    foresight = ". This takes each window as known; the calls do not" if summary.operation else ""
    volume = "–" if summary.volume is None else f"{summary.volume:.0%}"
    means = f"{promised} promised of {kw(summary.mean_realised_kw)}, on average"
    return [
        Fact("Verdict", _verdict(summary) + foresight),
        unfit,
        _failed(summary),
        KeyFigure("Allowed", percent(summary.expected_share), reliability),
        KeyFigure("Volume", volume, means),
    ]


def _verdict(summary: BacktestSummary) -> str:
    if summary.verdict is None:
        return f"none: {summary.why_no_verdict}"
    if not summary.windows_with_promise:
        return "undecided: no window had a promise"
    return _VERDICTS[summary.verdict]


def _failed(summary: BacktestSummary) -> KeyFigure:
    remark = f"{summary.failures:,} of {summary.windows_with_promise:,} windows with a promise"
    if summary.failure_share is None:
        return KeyFigure("Failed", "–", remark)
    if summary.verdict is None:
        remark += ", if all that has no actual values came exactly as forecast"
    else:
        remark += "; 95% interval {:.2%} to {:.2%}".format(*summary.failure_share_ci)
    return KeyFigure("Failed", f"{summary.failure_share:.2%}", remark)


def _operation(found: OperationSummary) -> list[Item]:
    def money(amount: float) -> str:
        return f"{amount + 0.0:,.0f} {found.currency}"

    short_days = sum(bool(day.short_kwh) for day in found.days)
    short = (
        f"{found.short_minutes:,.0f} min on {short_days:,} of {len(found.days):,} days, in "
        f"{found.windows_with_shortfall:,} of {found.windows_with_award:,} windows with an award"
    )
    parts = (
        f"capacity {money(found.capacity_revenue)}, energy {money(found.energy_revenue)}, running "
        f"costs {money(-found.running_cost)}, penalties {money(-found.penalty)}"
    )
    gaps = (
        f"{money(found.awarded_profit - found.planned_profit)} from the auctions, and "
        f"{money(found.profit - found.awarded_profit)} from the calls and what else came"
    )
    called = f"{found.activated_up_kwh:,.0f} kWh up and {found.activated_down_kwh:,.0f} kWh down"
    in_days = f"in {len(found.days):,} days, of {money(found.planned_profit)} that were planned"
    return [
        KeyFigure("Profit", money(found.profit), in_days, place=-2),
        KeyFigure(
            "Not delivered",
            f"{found.short_kwh:,.{0 if found.short_kwh >= 10 or not short_days else 3}f} kWh",
            short if short_days else "every call was delivered in full",
            place=-1,
        ),
        Fact("Made of", parts),
        Fact("Against the plan", gaps),
        Fact("Called", called),
    ]


def _money(money: Money) -> list[str]:
    text = (
        f"a revenue of {money.revenue:,.2f} {money.currency} for {money.awarded_mw_h:,.2f} MW × h"
    )
    if money.cost is None or money.profit is None:
        text += ", at a cost that is not known for every award"
    else:
        text += f", less a cost of {money.cost:,.2f}, leaves {money.profit:,.2f} before penalties"
    lines = [text]
    if money.revenue_in_failed_windows:
        lines.append(f"{money.revenue_in_failed_windows:,.2f} is from windows that failed")
    if money.windows_without_price:
        lines.append(f"{money.windows_without_price:,} windows have no price, and earn nothing")
    return lines


def _left_out(summary: BacktestSummary) -> list[str]:
    starts: dict[str, list[datetime]] = {}
    for window in summary.left_out:
        starts.setdefault(window.reason, []).append(window.start)
    return [
        f"{len(own):,} with {reason} (the first from {local_text(own[0], summary.settings.zone)})"
        for reason, own in sorted(starts.items(), key=lambda item: -len(item[1]))
    ]
