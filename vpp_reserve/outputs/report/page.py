"""The building blocks of a report, and its rendering as one offline HTML file with text escaped."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING

import jinja2
from markupsafe import Markup

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Headline:
    """The figures that answer the question, each as (label, value, remark)."""

    figures: Sequence[tuple[str, str, str]]


@dataclass(frozen=True)
class Notice:
    """A box of warnings that the reader must not miss. Without items it is left out."""

    title: str
    items: Sequence[str]


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]

    def __bool__(self) -> bool:
        return bool(self.items)


@dataclass(frozen=True)
class Facts:
    """A list of labels, each with its text. Rows without text are left out."""

    rows: Sequence[tuple[str, str]]
    title: str = ""


@dataclass(frozen=True)
class Table:
    """A table whose first `text_columns` are set to the left, and the rest as numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1

    def __bool__(self) -> bool:
        return bool(self.rows)


@dataclass(frozen=True)
class Chart:
    """A drawn chart with its caption, as `charts.chart` returns it."""

    svg: Markup
    caption: str
    figure: "Figure" = field(repr=False, compare=False)


Block = str | Headline | Notice | Bullets | Facts | Table | Chart  # a string is a paragraph


@dataclass(frozen=True)
class Section:
    """A heading and the blocks below it. Without blocks it is left out."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    sections: Sequence[Section]
    footer: str = ""

    def figures(self) -> dict[str, "Figure"]:
        """Return the charts under their sections' titles, numbered from a section's second on."""
        return {
            section.title + f" ({number})" * (number > 1): chart.figure
            for section in self.sections
            for number, chart in enumerate((b for b in section.blocks if isinstance(b, Chart)), 1)
        }

    def html(self) -> bytes:
        return _template().render(page=self).encode(errors="replace")


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_visible,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("page.html")


def _visible(value: object) -> object:
    """Show control characters as escapes: in a name, they could reverse or hide figures."""
    if isinstance(value, Markup) or not isinstance(value, str) or value.isprintable():
        return value
    return "".join(c if c.isprintable() or c.isspace() else repr(c)[1:-1] for c in value)
