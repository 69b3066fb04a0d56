"""The report's sections on a day's windows side by side, and on who provides the reserve."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from vpp_reserve.outputs.facts.run import window_labels
from vpp_reserve.outputs.report.charts import BLUE, COLOURS, GREY, PALE_BLUE, RED, chart
from vpp_reserve.outputs.report.inputs import title_of
from vpp_reserve.outputs.report.page import Block
from vpp_reserve.outputs.report.supply import draw_price
from vpp_reserve.runs.run import Run, Summary

_MOST_TICKS, _MOST_CURVES = 13, 6


def quantities(summaries: Sequence[Summary]) -> list[Block]:
    caption = "Each window is assessed by itself, so it may show more than the day can promise."
    return [chart(partial(_draw_profile, summaries), caption)] if len(summaries) > 1 else []


def curves(runs: Sequence[Run]) -> list[Block]:
    labels = window_labels([run.summary for run in runs])
    priced = [
        (label, run.curve)
        for label, run in zip(labels, runs, strict=True)
        if run.curve is not None and not run.curve.empty
    ]
    every = -(-len(priced) // _MOST_CURVES)

    def draw(axes: Axes) -> None:
        for place, (label, steps) in enumerate(priced):
            colour = colormaps["viridis"](0.9 * place / len(priced))
            name = "" if place % every else label[:5]
            draw_price(axes, steps, color=colour, label=name, lw=1.4)
        unit = f"{runs[0].summary.currency}/MW/h"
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


def _draw_profile(summaries: Sequence[Summary], axes: Axes) -> None:
    edges = np.arange(len(summaries) + 1)
    safe_kw, max_kw = [s.q_safe_kw for s in summaries], [s.q_max_kw for s in summaries]
    forecast_kw = [s.forecast_kw for s in summaries]
    low_kw, high_kw = np.array([s.q_max_ci_kw for s in summaries]).T
    axes.stairs(safe_kw, edges, fill=True, color=PALE_BLUE, label="95% lower bound")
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
