"""The report's section on the limits that bind, with a drawing of the feeder and the AC check."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import KINDS
from vpp_reserve.case.feeder import Branch, Feeder
from vpp_reserve.outputs.facts.sheet import Table
from vpp_reserve.outputs.report.charts import BLUE, GREY, RED, chart
from vpp_reserve.outputs.report.page import Block, Bullets
from vpp_reserve.runs.run import Summary
from vpp_reserve.solve.limits import Limit

Place = tuple[float, float]  # x and y in the drawing

LIMIT_FIELDS = ("limits", "forecast_limits", "unmet_limits")  # of a window's summary

_MOST_NUMBERED, _MOST_VIOLATIONS = 12, 6


def limits(case: Case, summaries: Sequence[Summary]) -> list[Block]:
    """Draw the feeder, and tabulate the limits that bind in the windows of `summaries`."""
    counts = [Counter(x for s in summaries for x in getattr(s, name)) for name in LIMIT_FIELDS]
    found = list(dict.fromkeys(limit for count in counts for limit, _ in count.most_common()))
    of_network = [limit for limit in found if limit.kind == "network"]
    subjects = list(dict.fromkeys(limit.subject for limit in of_network))
    numbers = {subject: str(n) for n, subject in enumerate(subjects[:_MOST_NUMBERED], 1)}

    def row(limit: Limit) -> tuple[str, ...]:
        text = str(limit).removeprefix("the ")
        number = f"[{numbers[limit.subject]}] " if limit.subject in numbers else ""
        cells = (_how_often(count[limit], len(summaries)) for count in counts)
        return (number + text[0].upper() + text[1:], *cells)

    rows = [row(limit) for limit in found if limit.subject in numbers]
    # Some limit of every device binds, such as PV's at midnight. The ranking says which matter.
    if not any(summary.gains for summary in summaries):
        rows += [row(limit) for limit in found if limit.kind == "device"]
    blocks: list[Block] = ["There is no network: only the devices have limits."]
    if case.feeder is not None:
        caption = f"The feeder’s {len(case.feeder.buses):,} buses as a tree, not to scale."
        if len(subjects) > _MOST_NUMBERED:
            caption += f" {len(subjects) - _MOST_NUMBERED:,} more limits are only in summary.json."
        elif not subjects:
            caption += " No limit of the network was found to bind."
        draw = partial(_draw, case, case.feeder, set(subjects), numbers)
        height_in = 3.4 if len(case.feeder.branches) > 10 else 1.8
        blocks = [chart(draw, caption, height_in=height_in, left_in=0.15)]
    if rows:
        header = (
            "Limit",
            "At the reliable quantity",
            "At the forecast",
            "Cannot be met in some draws",
        )
        blocks.append(Table(header, rows))
    return blocks + _ac_check(summaries)


def tree_places(feeder: Feeder) -> dict[int, Place]:
    """Place each bus in the drawing: x is its depth, and y the middle of its leaves' rows."""
    leaves: defaultdict[int, int] = defaultdict(int)
    for branch in reversed(feeder.branches):
        leaves[branch.parent] += leaves[branch.child] or 1
    places: dict[int, Place] = {}
    next_row: dict[int | None, int] = {None: 0}
    links = [(None, root.bus) for root in feeder.roots]
    for parent, bus in [*links, *((b.parent, b.child) for b in feeder.branches)]:
        rows, next_row[bus] = leaves[bus] or 1, next_row[parent]
        next_row[parent] += rows
        places[bus] = (0 if parent is None else places[parent][0] + 1, next_row[bus] + rows / 2)
    return places


def _how_often(count: int, windows: int) -> str:
    return "–" if not count else "yes" if windows == 1 else f"{count} of {windows} windows"


def _ac_check(summaries: Sequence[Summary]) -> list[Block]:
    checks = [(summary.start, summary.ac) for summary in summaries if summary.ac]
    is_exact = not any(ac.violations or ac.reserve_error_kw for _, ac in checks)
    if not checks or (is_exact and any(summary.ac_correction for summary in summaries)):
        return []  # the facts at the top say what the correction did
    broken = sorted(
        ((start, ac, violation) for start, ac in checks for violation in ac.violations),
        key=lambda found: (found[2].value is not None, -found[2].excess),
    )
    text = (
        f"AC power flows of {sum(ac.realisations for _, ac in checks)} draws near the reliable "
        f"quantity differ by at most {max(ac.max_voltage_error_pu for _, ac in checks):.4f} pu "
        f"from the linear model. At worst, losses change the reserve by "
        f"{min(ac.reserve_error_share for _, ac in checks):+.1%}. "
    )
    text += f"Limits broken in AC: {len(broken)}." if broken else "No limit is broken in AC."
    items = [
        f"From {start:%H:%M}: {violation}"
        + (f"; {ac.margins} cures it at no cost" if ac.margins and ac.margins.are_free else "")
        for start, ac, violation in broken[:_MOST_VIOLATIONS]
    ]
    return [text, Bullets(items)]


def _draw(
    case: Case, feeder: Feeder, binding: set[str], numbers: dict[str, str], axes: Axes
) -> None:
    places, fleet = tree_places(feeder), case.fleet
    size = 4 if len(places) <= 300 else 2

    def lines(branches: Sequence[Branch], colour: str, width: float, label: str = "") -> None:
        points = []
        for branch in branches:
            (x0, y0), (x1, y1) = places[branch.parent], places[branch.child]
            points += [(x0, y0), (x0, y1), (x1, y1), (np.nan, np.nan)]
        if points:
            axes.plot(*np.array(points).T, color=colour, lw=width, label=label)

    def dots(buses: set[int | None], style: str, colour: str, size: float, label: str) -> None:
        if points := [place for bus, place in places.items() if bus in buses]:
            axes.plot(*np.array(points).T, style, color=colour, ms=size, mew=0, label=label)

    lines(feeder.branches, GREY, size / 5)
    devices = [x for table in KINDS for x in getattr(fleet, table) if x.gives_reserve]
    dots({root.bus for root in feeder.roots}, "s", "black", 8, "External grid")
    dots({device.bus for device in devices}, "o", BLUE, size + 1, "Controllable devices")
    lines([b for b in feeder.branches if b.name in binding], RED, 3, "Rating binds")
    dots({bus for bus in places if f"bus {bus}" in binding}, "D", RED, 6, "Voltage binds")
    anchors = {f"bus {bus}": place for bus, place in places.items()}
    anchors |= {b.name: (places[b.child][0] - 0.5, places[b.child][1]) for b in feeder.branches}
    for place, near in _grouped(numbers, anchors).items():
        label = axes.annotate(f"[{', '.join(near)}]", place, (0, 7), textcoords="offset points")
        label.set(color=RED, weight="bold", ha="center")
    axes.margins(0.02, 0.06)
    axes.set_axis_off()
    axes.set_position((0.02, 0.02, 0.96, axes.get_position().y1 - 0.02))


def _grouped(numbers: dict[str, str], anchors: dict[str, Place]) -> dict[Place, list[str]]:
    """Group the numbers of limits that would be printed over each other, to share one label."""
    reach = 0.06 * np.ptp(list(anchors.values()), axis=0)
    groups: dict[Place, list[str]] = {}
    for subject, number in numbers.items():
        if place := anchors.get(subject):
            close = (at for at in groups if (abs(np.subtract(at, place)) <= reach).all())
            groups.setdefault(next(close, place), []).append(number)
    return groups
