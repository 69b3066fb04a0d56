"""The report's section on what was learnt from history."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from vpp_reserve.case.case import Case
from vpp_reserve.case.learnt import MEDIAN, SCORES, at_scores
from vpp_reserve.outputs.facts.sheet import Table
from vpp_reserve.outputs.report.charts import BLUE, COLOURS, GREY, ORANGE, PALE_BLUE, chart
from vpp_reserve.outputs.report.page import Block
from vpp_reserve.runs.history import ERROR_HEADER, PastError
from vpp_reserve.runs.run import Run

_MOST_DRAWN, _MOST_LISTED = 4, 40
_TICKS = (0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999)
_SHOWN = np.abs(SCORES) < 3.35


def learnt(runs: Sequence[Run]) -> list[Block]:
    """Show what a window, or the windows of a day, have learnt."""
    if (history := runs[0].summary.history) is None:
        return []
    rows = [row for error in history.errors[:_MOST_LISTED] for row in error.rows]
    blocks: list[Block] = [Table(ERROR_HEADER, rows)]
    places = [
        (n, k) for n, case in enumerate(runs[0].cases) for k in range(len(case.learnt.own_errors))
    ]
    for past, (member, number) in zip(history.errors[:_MOST_DRAWN], places, strict=False):
        caption = (
            f"{past.column}: on the left, what may come, from 1% to 99%. On the right, its past "
            "errors, whatever the forecast was, on a scale where a normal error is a straight line."
        )
        draw = partial(_draw_error, past, [run.cases[member] for run in runs], number)
        blocks.append(chart(draw, caption, panels=2, top_in=0.5))
    drawing = [n for n, case in enumerate(runs[0].cases) if case.learnt.sessions]
    for sessions, member in zip(history.sessions[:_MOST_DRAWN], drawing, strict=False):
        caption = (
            f"The attendance of {sessions.case}: the cars that come, as a share of those that "
            f"the last like days lead one to expect. It is learnt from {sessions.days:,} days."
        )
        shown = runs[:: -(-len(runs) // len(COLOURS))]
        if len(runs) == 1:
            blocks.append(f"Sessions: {sessions}.")
        blocks.append(chart(partial(_draw_attendance, [r.cases[member] for r in shown]), caption))
    return blocks


def _draw_error(past: PastError, cases: list[Case], number: int, left: Axes, right: Axes) -> None:
    errors = [case.learnt.own_errors[number] for case in cases]
    values = np.vstack([error.values for error in errors])
    forecast = np.concatenate([case.per_step(errors[0].column) for case in cases])
    hours = np.arange(len(values) + 1) * cases[0].settings.product.step_h
    low, high = at_scores(values, ndtri([[0.01], [0.99]]) * np.ones(len(values)))
    left.stairs(high, hours, baseline=low, fill=True, color=PALE_BLUE, label="Learnt")
    left.stairs(values[:, MEDIAN], hours, baseline=None, color=BLUE, label="Median")
    left.stairs(forecast, hours, baseline=None, color=GREY, ls="--", label="Forecast")
    left.set(xlabel=f"Hours after {cases[0].window[0]:%H:%M}", ylabel="Value")

    unit = " (K)" if past.kind == "temperature" else ""
    scale, unit = (100, " (%)") if past.is_relative else (1, unit)
    right.plot(SCORES[_SHOWN], scale * errors[0].past_errors[_SHOWN], color=BLUE, label="Past")
    if past.stated_spread is not None:
        stated = past.stated_spread * SCORES[_SHOWN]
        right.plot(SCORES[_SHOWN], scale * stated, color=ORANGE, label="Stated")
        reach = past.stated_spread * ndtri(0.99) * (forecast if past.is_relative else 1)
        for sign, label in ((-1, "Stated"), (1, None)):
            edge = forecast + sign * reach
            left.stairs(edge, hours, baseline=None, color=ORANGE, lw=0.8, label=label)
    right.set_ylabel(f"Error{unit}")
    _chance_axis(right)


def _draw_attendance(cases: list[Case], axes: Axes) -> None:
    for case in cases:
        assert case.learnt.sessions is not None
        shares = 100 * case.learnt.sessions.attendance[_SHOWN]
        axes.plot(SCORES[_SHOWN], shares, label=f"From {case.window[0]:%H:%M}")
    axes.set(ylabel="Attendance (%)", ylim=(0, min(200, axes.get_ylim()[1])))
    _chance_axis(axes)


def _chance_axis(axes: Axes) -> None:
    axes.set_xticks(ndtri(_TICKS), [f"{100 * share:g}" for share in _TICKS])
    axes.set_xlabel("Chance of no more (%)")
