"""Draws Matplotlib figures as inline SVG, in one style. It is slow to import, so import it late."""

import io
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from vpp_reserve.outputs.report.page import Chart

# Told apart with any colour vision, and in grey.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = COLOURS = (
    "#0b63a5",
    "#e69f00",
    "#009e73",
    "#c8401a",
    "#b06aa0",
    "#7b8794",
)
PALE_BLUE = "#bcd9ee"

_WIDTH_IN, _PHONE_WIDTH_IN = 8.6, 4.3
_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9,
    "grid.color": "#e6eaee",
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.5,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "vpp-reserve",  # the same run gives the same file
    "text.parse_math": False,  # a $ in a name is no formula
}


class _Figure(Figure):
    """A figure that a notebook shows even if pyplot has not been loaded."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def chart(
    draw: Callable[..., object],
    caption: str,
    *,
    panels: int = 1,
    height_in: float = 3.0,
    left_in: float = 0.75,
    top_in: float = 0.32,
) -> Chart:
    """Call `draw` with one `Axes` per panel. What it labels enters the legend."""
    with _styled():
        figure = _Figure(figsize=(_WIDTH_IN, height_in))
        # Fixed margins, because a layout engine draws everything twice.
        margins = {"left": left_in / _WIDTH_IN, "right": 0.98, "wspace": 0.24}
        margins |= {"bottom": 0.5 / height_in, "top": 1 - top_in / height_in}
        row = figure.subplots(1, panels, squeeze=False, gridspec_kw=margins)[0]
        draw(*row)
        for axes in row:
            if axes.get_legend() is None and axes.get_legend_handles_labels()[0]:
                legend_above(axes, columns=6 if panels == 1 else 3)
        return Chart(_svg(figure, caption), caption, figure)


def stacked_chart(
    draw: Callable[..., object], caption: str, *, panels: int, panel_in: float = 1.15
) -> Chart:
    """Call `draw` with panels that lie above each other and share their time.

    A phone gets a narrow copy, as the wide one's text would be too small there.
    """

    def figure_of(width_in: float) -> Figure:
        height_in = 0.7 + panel_in * panels
        figure = _Figure(figsize=(width_in, height_in))
        margins = {"left": 0.8 / width_in, "right": 1 - 0.25 / width_in, "hspace": 0.15}
        margins |= {"bottom": 0.3 / height_in, "top": 1 - 0.32 / height_in}
        column = figure.subplots(panels, 1, sharex=True, squeeze=False, gridspec_kw=margins)[:, 0]
        draw(*column)
        figure.align_ylabels()
        if column[0].get_legend_handles_labels()[0]:
            legend_above(column[0], columns=3)
        return figure

    with _styled():
        wide, narrow = figure_of(_WIDTH_IN), figure_of(_PHONE_WIDTH_IN)
        return Chart(_svg(wide, caption), caption, wide, _svg(narrow, caption))


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context():
        matplotlib.rcdefaults()  # a user's own style may ask for TeX, or for linked images
        matplotlib.rcParams.update(_STYLE)
        yield


def _svg(figure: Figure, caption: str) -> Markup:
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    return _inline(text.getvalue(), caption)


def legend_above(axes: Axes, columns: int) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0)


def date_axis(axes: Axes) -> None:
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3))  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def _inline(svg: str, caption: str) -> Markup:
    """Fit an SVG into a page. Its ids get a prefix, so that those of two charts do not clash."""
    prefix = f"c{zlib.crc32(svg.encode()):x}-"
    view_box = re.findall(r'viewBox="[^"]*"', svg)[0]
    body = svg[svg.index(">", svg.index("<svg")) + 1 :]
    body = re.sub(
        r"<[^>]*>",
        lambda tag: re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{prefix}", tag[0]),
        body,
    )
    return Markup(f'<svg {view_box} role="img" aria-label="{escape(caption)}">{body}')
