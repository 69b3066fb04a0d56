"""The report's sections on a day's windows side by side, and on who provides the reserve."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from vpp_reserve.outputs.report.charts import BLUE, COLOURS, GREY, PALE_BLUE, RED, chart
from vpp_reserve.outputs.report.inputs import title_of
from vpp_reserve.outputs.report.page import Block, Bullets, Table
from vpp_reserve.outputs.report.supply import draw_price
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.rounding import rough, rough_power
from vpp_reserve.runs.run import Run, Summary

_MOST_TICKS, _MOST_CURVES = 13, 6
_BOUND = "95% lower bound"  # of one window alone, so it may be more than the day can promise


def window_labels(summaries: Sequence[Summary]) -> list[str]:
    """Label each window by its times, and by its UTC offset where the clock repeats an hour."""
    starts = Counter(f"{summary.start:%H:%M}" for summary in summaries)
    return [
        f"{s.start:%H:%M}–{s.end:%H:%M}" + f" (UTC{s.start:%z})" * (starts[f"{s.start:%H:%M}"] > 1)
        for s in summaries
    ]


def from_to(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def of_day(day: Day, bids_kw: Sequence[float]) -> list[Block]:
    summaries = [run.summary for run in day.runs]
    labels, reasons = window_labels(summaries), dict[str, list[str]]()
    rows = []
    for label, run, bid_kw in zip(labels, day.runs, bids_kw, strict=True):
        figures_kw = run.summary.q_safe_kw, run.summary.q_max_kw, run.summary.forecast_kw
        bid = rough_power(bid_kw) if bid_kw else "–"
        rows.append((label, bid, *map(rough_power, figures_kw), _price_range(run)))
        if run.summary.zero_reason:
            reasons.setdefault(run.summary.zero_reason, []).append(label)
    price = f"Price ({summaries[0].currency}/MW/h)"
    return [
        chart(partial(_draw_profile, summaries), "Each window is assessed by itself."),
        Table(("Window", "Can be bid", _BOUND, "Reliable", "At the forecast", price), rows),
        Bullets([f"None in {', '.join(when)}: {why}." for why, when in reasons.items()]),
    ]


def curves(day: Day) -> list[Block]:
    labels = window_labels([run.summary for run in day.runs])
    priced = [
        (label, run.curve)
        for label, run in zip(labels, day.runs, strict=True)
        if run.curve is not None and not run.curve.empty
    ]
    every = -(-len(priced) // _MOST_CURVES)

    def draw(axes: Axes) -> None:
        for place, (label, steps) in enumerate(priced):
            colour = colormaps["viridis"](0.9 * place / len(priced))
            name = "" if place % every else label[:5]
            draw_price(axes, steps, color=colour, label=name, lw=1.4)
        unit = f"{day.runs[0].summary.currency}/MW/h"
        axes.set(xlabel="Reserve (kW)", ylabel=f"Marginal price ({unit})", xlim=(0, None))
        axes.use_sticky_edges = False

    caption = "The curve of each window that has reserve, from dark (early) to light (late)."
    return [chart(draw, caption)] if len(priced) > 1 else []


def provision(summaries: Sequence[Summary]) -> list[Block]:
    """Chart how much of the reserve each kind of device provides."""
    parts = [summary.provision_kw for summary in summaries]
    tables = dict.fromkeys(table for part in parts for table in part)
    by_kind = {title_of(t): [part.get(t, 0.0) for part in parts] for t in tables}
    if not any(map(any, by_kind.values())):
        return []
    caption = (
        "In the draw at the reliable quantity. The split is one of several that may reach the same "
        "total. A negative part moves against the activation, to recover or to keep a limit."
    )
    if len(summaries) > 1:
        return [chart(partial(_draw_stacked, summaries, by_kind), caption)]
    parts_kw = {kind: values[0] for kind, values in by_kind.items()}
    height_in = 1.0 + 0.3 * len(parts_kw)
    return [chart(partial(_draw_parts, parts_kw), caption, height_in=height_in, left_in=1.1)]


def _price_range(run: Run) -> str:
    if run.curve is None or run.curve.empty:
        return "–"
    return from_to(*map(rough, run.curve.price_per_mw_h.iloc[[0, -1]]))


def _draw_profile(summaries: Sequence[Summary], axes: Axes) -> None:
    edges = np.arange(len(summaries) + 1)
    safe_kw, max_kw = [s.q_safe_kw for s in summaries], [s.q_max_kw for s in summaries]
    forecast_kw = [s.forecast_kw for s in summaries]
    low_kw, high_kw = np.array([s.q_max_ci_kw for s in summaries]).T
    axes.stairs(safe_kw, edges, fill=True, color=PALE_BLUE, label=_BOUND)
    axes.stairs(max_kw, edges, baseline=None, color=BLUE, lw=1.8, label="Reliable")
    axes.vlines(edges[:-1] + 0.5, low_kw, high_kw, color=RED, label="95% interval")
    axes.stairs(forecast_kw, edges, baseline=None, color=GREY, ls="--", label="At the forecast")
    axes.set_ylim(0, 1.08 * max(*forecast_kw, *high_kw) or 1)
    _clock_axis(summaries, axes)


def _draw_stacked(
    summaries: Sequence[Summary], by_kind: dict[str, list[float]], axes: Axes
) -> None:
    edges = np.arange(len(summaries) + 1)
    above_kw, below_kw = np.zeros((2, len(summaries)))
    for place, (kind, values) in enumerate(by_kind.items()):
        parts_kw, colour = np.array(values), COLOURS[place % len(COLOURS)]
        base_kw = np.where(parts_kw < 0, below_kw, above_kw)
        axes.stairs(
            base_kw + parts_kw, edges, baseline=base_kw, fill=True, color=colour, label=kind
        )
        above_kw, below_kw = above_kw + parts_kw.clip(min=0), below_kw + parts_kw.clip(max=0)
    _clock_axis(summaries, axes)


def _draw_parts(parts_kw: dict[str, float], axes: Axes) -> None:
    bars = axes.barh(list(parts_kw), list(parts_kw.values()), color=COLOURS[: len(parts_kw)])
    axes.bar_label(bars, fmt="{:.1f}", padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.1)
    axes.grid(visible=False, axis="y")
    axes.set_xlabel("Reserve (kW)")


def _clock_axis(summaries: Sequence[Summary], axes: Axes) -> None:
    times = [*(summary.start for summary in summaries), summaries[-1].end]
    places = range(0, len(times), -(-len(times) // _MOST_TICKS))
    axes.set_xticks(places, [f"{times[place]:%H:%M}" for place in places])
    axes.set(xlim=(0, len(summaries)), xlabel="Local time", ylabel="Reserve (kW)")
