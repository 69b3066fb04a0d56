"""The report's sections on the days that were run against calls."""

from datetime import datetime, time, timedelta
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import date2num

from vpp_reserve.outputs.facts.sheet import Table
from vpp_reserve.outputs.report.charts import BLUE, GREY, RED, chart, date_axis, stacked_chart
from vpp_reserve.outputs.report.page import Block, Section
from vpp_reserve.reserve.operation.outlook import STEP_H
from vpp_reserve.runs.operation import OperationSummary, Trace

_MOST_LISTED = 50
_TICK_STEPS = 16


def operation_sections(found: OperationSummary, zone: ZoneInfo) -> list[Section]:
    if not found.days:
        return []
    caption = "Added up day by day. The plan takes every bid to win at its expected price."
    ((day, trace),) = ((day, day.trace) for day in found.days if day.trace)
    which = "the largest shortfall" if day.short_kwh else "the least profit beside its plan"
    start_s = datetime.combine(day.date, time(), zone).timestamp()
    worst = stacked_chart(
        partial(_draw_day, trace, start_s, zone),
        f"{day.date:%A %Y-%m-%d}, the day with {which}, in means of quarter hours.",
        panels=1 + any(trace.charge_kwh),
        panel_in=1.7,
    )
    return [
        Section("The money over time", [chart(partial(_draw_money, found), caption)]),
        Section("The worst day", [worst]),
        Section("Shortfalls", _shortfalls(found, zone)),
    ]


def _draw_money(found: OperationSummary, axes: Axes) -> None:
    ends = [found.days[0].date, *(day.date + timedelta(days=1) for day in found.days)]
    for name, label, colour in (("planned_profit", "Planned", GREY), ("profit", "Earned", BLUE)):
        amounts = np.cumsum([0, *(getattr(day, name) for day in found.days)])
        axes.plot(date2num(ends), amounts, color=colour, lw=1.8, label=label)  # type: ignore[no-untyped-call]
    axes.set_ylabel(f"Profit ({found.currency})")
    date_axis(axes)


def _shortfalls(found: OperationSummary, zone: ZoneInfo) -> list[Block]:
    if not (every := [spell for day in found.days for spell in day.shortfalls]):
        return ["Every call was delivered in full."]
    largest = sorted(every, key=lambda spell: -spell.short_kwh)[:_MOST_LISTED]
    rows = [
        (
            f"{spell.start.astimezone(zone):%Y-%m-%d %H:%M}–{spell.end.astimezone(zone):%H:%M}",
            f"{spell.direction}: {spell.cause}",
            f"{spell.short_minutes:,.1f}",
            f"{spell.short_kwh:,.2f}",
        )
        for spell in sorted(largest, key=lambda spell: spell.start.timestamp())
    ]
    more = f"The {len(rows)} largest of {len(every):,}. summary.json has them all."
    table = Table(("When", "Call and cause", "Minutes", "kWh"), rows, text_columns=2)
    return [more if len(every) > len(rows) else "", table]


def _draw_day(trace: Trace, start_s: float, zone: ZoneInfo, calls: Axes, *charges: Axes) -> None:
    edges = np.arange(len(trace.charge_kwh) + 1)
    for sign, called_kw, given_kw in zip((1, -1), trace.called_kw, trace.delivered_kw, strict=True):
        labels = ("Delivered", "Called, and not delivered") if sign > 0 else ("", "")
        given, called = sign * np.array(given_kw), sign * np.array(called_kw)
        calls.stairs(given, edges, fill=True, color=BLUE, label=labels[0])
        calls.stairs(called, edges, baseline=given, fill=True, color=RED, label=labels[1])
    calls.set_ylabel("Call (kW)")
    for charge in charges:
        charge.plot(edges[1:], trace.charge_kwh, color=BLUE, lw=1.6)
        charge.set(ylabel="Charge (kWh)", ylim=(0, 1.05 * max(trace.charge_kwh)))
    ticks = edges[::_TICK_STEPS]
    times = (datetime.fromtimestamp(start_s + 3600 * STEP_H * tick, zone) for tick in ticks)
    calls.set_xticks(ticks, [f"{one:%H:%M}" for one in times])
    calls.set_xlim(0, edges[-1])
