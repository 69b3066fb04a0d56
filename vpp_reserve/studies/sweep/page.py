"""The report of a sweep: a plot for each setting that varies."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from vpp_reserve.outputs.report.charts import COLOURS, chart
from vpp_reserve.outputs.report.page import Block, Page, Section
from vpp_reserve.studies.facts import sweep_facts
from vpp_reserve.studies.page import integer_gap, study_page
from vpp_reserve.studies.results import StudyWindow
from vpp_reserve.studies.sweep.results import Sweep, price_at_q_max

_LONGEST_LABEL, _MOST_TICKS = 18, 6


def sweep_page(sweep: Sweep) -> Page:
    first = sweep.summary.windows[0]
    title = f"The inputs of the first row, {first.start:%Y-%m-%d %H:%M} to {first.end:%H:%M}"
    return study_page(sweep.summary, sweep_facts(sweep), _sections(sweep), inputs_title=title)


def _sections(sweep: Sweep) -> list[Section]:
    summary = sweep.summary
    text = (
        "All rows use the same random draws. The average price is what an all-or-nothing bid of a "
        "row’s own reliable quantity must earn, so rows differ in the quantity that it is for."
    )
    return [
        Section("How to read the table", [text]),
        *(Section(f"Against {key}", _against(sweep, key)) for key in summary.keys),
        integer_gap(summary),
    ]


def _against(sweep: Sweep, key: str) -> list[Block]:
    others = [other for other in sweep.summary.keys if other != key]
    lines: dict[tuple[str, ...], list[StudyWindow]] = {}
    for window in sweep.summary.windows:
        lines.setdefault(tuple(str(window.varied[other]) for other in others), []).append(window)
    caption = "Bars are 95% intervals."
    if others:
        caption += f" A line for each value of {' / '.join(others)}."
    if len(lines) > len(COLOURS):
        caption += f" Of {len(lines):,} such lines, {len(COLOURS)} are drawn."
    places = np.unique(np.linspace(0, len(lines) - 1, len(COLOURS)).round()).astype(int)
    shown = dict(list(lines.items())[place] for place in places.tolist())
    is_priced = any(window.curve for window in sweep.summary.windows)
    return [
        chart(
            partial(_draw, key, shown),
            caption,
            panels=2 if is_priced else 1,
            height_in=3.3,
            top_in=0.5,
        )
    ]


def _draw(key: str, lines: dict[tuple[str, ...], list[StudyWindow]], *panels: Axes) -> None:
    first = next(iter(lines.values()))
    values = [window.varied[key] for window in first]
    # Reliabilities crowd towards 1, so they are spaced evenly, like values that are text.
    is_scale = key != "product.reliability" and all(type(x) in (int, float) for x in values)
    x = np.array(values if is_scale else range(len(values)), dtype=float)
    order = np.argsort(x)
    for colour, (names, windows) in zip(COLOURS, lines.items(), strict=False):
        figures = [(w.q_max_kw, *w.q_max_ci_kw, price_at_q_max(w)) for w in windows]
        q_kw, low_kw, high_kw, price = np.array(figures)[order].T
        label = _short(" / ".join(names)).lstrip("_")
        panels[0].plot(x[order], q_kw, "o-", color=colour, ms=4, label=label)
        panels[0].vlines(x[order], low_kw, high_kw, color=colour)
        for axes in panels[1:]:
            axes.plot(x[order], price, "o-", color=colour, ms=4)
    titles = "Reliable quantity (kW)", f"Average price ({first[0].currency}/MW/h)"
    for axes, title in zip(panels, titles, strict=False):
        axes.set(xlabel=key, ylabel=title)
        axes.update_datalim([(x[0], 0)])
        axes.autoscale_view()
        if not is_scale:
            every = -(-len(values) // _MOST_TICKS)
            axes.set_xticks(x[::every], [_short(str(value)) for value in values[::every]])


def _short(text: str) -> str:
    """Shorten a label but keep its end, where times and file names differ."""
    text = "".join(c if c.isprintable() else "?" for c in text)
    return text if len(text) <= _LONGEST_LABEL else "…" + text[1 - _LONGEST_LABEL :]
