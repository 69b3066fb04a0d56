"""The report of the duration study, with the paper's three figures."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from vpp_reserve.arrays import Floats
from vpp_reserve.outputs.facts.sheet import Table
from vpp_reserve.outputs.report.charts import BLUE, COLOURS, GREY, PALE_BLUE, RED, chart
from vpp_reserve.outputs.report.page import Block, Bullets, Page, Section
from vpp_reserve.studies.duration.need import DIRECTIONS
from vpp_reserve.studies.duration.objectives import alignment, normalised
from vpp_reserve.studies.duration.results import DurationStudy
from vpp_reserve.studies.facts import duration_facts
from vpp_reserve.studies.page import integer_gap, study_page

_MOST_PROFILES, _MOST_OUTLIERS = 4, 20
_PANEL_PT = 245, 185  # the size of an objectives panel


def duration_page(study: DurationStudy) -> Page:
    return study_page(
        study.summary, duration_facts(study), _sections(study), direction="up and down"
    )


def _sections(study: DurationStudy) -> list[Section]:
    profiles = (
        "Upward reserve is drawn above zero, and downward below. supply.csv has every duration."
    )
    objectives = (
        "Each point is a duration in hours, and better ones lie to the upper right. Filled points "
        "are the Pareto set. A bar is the mean of the windows’ 95% intervals."
    )
    fit = "Each is a share of its own maximum: for supply, that over all durations."
    return [
        Section(
            "Supply by duration", [chart(partial(_draw_profiles, study), profiles, height_in=3.6)]
        ),
        Section(
            "Availability and alignment",
            [
                "Availability is the mean reliable quantity. Alignment is minus the mean squared "
                "difference between supply and need, each as a share of its maximum.",
                _rule(study.summary.weight),
                chart(partial(_draw_objectives, study), objectives, panels=2, height_in=3.4),
            ],
        ),
        Section("Supply against need", [chart(partial(_draw_fit, study), fit, height_in=3.6)]),
        Section("The balancing need", _need(study)),
        integer_gap(study.summary),
    ]


def _rule(weight: float) -> str:
    return (
        f"The best duration has the highest score: {weight:g} × its availability as a share of the "
        f"highest, plus {1 - weight:g} × the least misalignment as a share of its own. Resamples "
        "vary the quantities within their intervals, and the days of activation."
    )


def _need(study: DurationStudy) -> list[Block]:
    need = study.summary.need
    shown = need.removed[:_MOST_OUTLIERS]
    removed = [(f"{x.time:%Y-%m-%d %H:%M}", x.direction, f"{x.mw:,.1f}") for x in shown]
    return [
        Table(
            ("Removed, the first" if len(shown) < need.outliers else "Removed", "Direction", "MW"),
            removed,
            2,
        ),
        Bullets([note.strip() for note in need.notes]),
    ]


def _draw_profiles(study: DurationStudy, axes: Axes) -> None:
    supply, by_day = study.profiles, dict[object, list[str]]()
    for season, day in study.summary.days.items():
        by_day.setdefault(day, []).append(season)
    seasons = [list(study.summary.days).index(names[0]) for names in by_day.values()]
    places = np.unique(np.linspace(0, len(supply.durations_h) - 1, _MOST_PROFILES).round())
    for colour, place in zip(COLOURS, places.astype(int).tolist(), strict=False):
        label = f"{supply.durations_h[place]:g} h"
        _mirrored(axes, supply.q_kw[:, place, seasons], label, baseline=None, color=colour, lw=1.4)
    _season_axis(axes, [" and ".join(names) for names in by_day.values()], "Reliable quantity (kW)")


def _draw_fit(study: DurationStudy, axes: Axes) -> None:
    supply, need = study.profiles, normalised(study.summary.need.profiles_mw, 2)
    _mirrored(axes, need, "Need", fill=True, color=PALE_BLUE)
    labels = {supply.durations_h[0]: "the shortest"}
    labels[supply.durations_h[alignment(supply.q_kw, need).mean(axis=0).argmax()]] = "best aligned"
    labels[study.summary.choices[-1].duration_h] = "recommended"
    for colour, (duration_h, why) in zip(COLOURS, sorted(labels.items()), strict=False):
        shares = normalised(supply.q_kw, 3)[:, supply.durations_h.index(duration_h)]
        label = f"Supply of {duration_h:g} h ({why})"
        _mirrored(axes, shares, label, baseline=None, color=colour, lw=1.4)
    _season_axis(axes, list(study.summary.days), "Share of the maximum")


def _mirrored(axes: Axes, profiles: Floats, label: str, **style: Any) -> None:
    for sign, profile in zip((1, -1), profiles, strict=True):
        axes.stairs(sign * profile.ravel(), label=label if sign > 0 else "", **style)


def _season_axis(axes: Axes, seasons: Sequence[str], quantity: str) -> None:
    hours = range(0, 24 * len(seasons) + 1, 6)
    axes.set_xticks(hours, [str(hour % 24) for hour in hours])
    axes.set(xlim=(0, 24 * len(seasons)), xlabel="Local hour", ylabel=quantity)
    axes.use_sticky_edges = False
    axes.margins(y=0.1)
    axes.axhline(0, color=GREY, lw=0.8)
    for place, season in enumerate(seasons):
        axes.axvline(24 * place, color=GREY, lw=0.8)
        where = axes.get_xaxis_transform()
        axes.text(
            24 * place + 12, 0.99, season.capitalize(), transform=where, ha="center", va="top"
        )


def _draw_objectives(study: DurationStudy, *panels: Axes) -> None:
    for axes, direction, choice in zip(panels, DIRECTIONS, study.summary.choices, strict=False):
        own = study.objectives[study.objectives.direction == direction]
        axes.hlines(own.alignment, own.availability_low_kw, own.availability_high_kw, color=GREY)
        colours = [RED if h == choice.duration_h else BLUE for h in own.duration_h]
        faces = np.where(own.pareto, colours, "white").tolist()
        axes.scatter(own.availability_kw, own.alignment, 36, faces, edgecolors=colours, zorder=3)
        axes.margins(0.1)
        _label_points(axes, own[["availability_kw", "alignment"]].to_numpy(), list(own.duration_h))
        axes.set_title(f"{direction.capitalize()}ward (red: recommended)", size=9, loc="left")
        axes.set_xlabel("Availability (kW)")
    panels[0].set_ylabel("Alignment")


def _label_points(axes: Axes, points: Floats, durations_h: Sequence[float]) -> None:
    """Label each point on the side that is freest of other points and labels."""
    low, high = np.array([axes.get_xlim(), axes.get_ylim()]).T
    places_pt = (points - low) / (high - low) * _PANEL_PT
    angles = np.radians(90 + np.arange(0, 360, 45))
    sides_pt, taken_pt = 10 * np.column_stack([np.cos(angles), np.sin(angles)]), list(places_pt)
    for point, place_pt, duration_h in zip(points.tolist(), places_pt, durations_h, strict=True):
        room_pt = np.linalg.norm((place_pt + sides_pt)[:, None] - taken_pt, axis=-1).min(axis=1)
        side_pt = sides_pt[room_pt.round(3).argmax()]
        taken_pt.append(place_pt + side_pt)
        where: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
        axes.annotate(f"{duration_h:g}", point, side_pt.tolist(), **where)
