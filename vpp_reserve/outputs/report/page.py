"""The building blocks of a report, and its rendering as one offline HTML file with text escaped."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING

import jinja2
from markupsafe import Markup

from vpp_reserve.outputs.facts.sheet import (
    Fact,
    FactSheet,
    Heading,
    KeyFigure,
    Notice,
    Table,
    printable,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Headline:
    """Key figures side by side."""

    figures: Sequence[KeyFigure]

    def __bool__(self) -> bool:
        return bool(self.figures)


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]

    def __bool__(self) -> bool:
        return bool(self.items)


@dataclass(frozen=True)
class Chart:
    """A drawn chart with its caption, as `charts.chart` returns it."""

    svg: Markup
    caption: str
    figure: "Figure" = field(repr=False, compare=False)
    narrow_svg: Markup | None = None  # takes the other's place on a phone


Block = str | Headline | Fact | Bullets | Table | Chart  # a string is a paragraph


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
        found = {}
        for section in self.sections:
            charts = [block for block in section.blocks if isinstance(block, Chart)]
            for number, chart in enumerate(charts, 1):
                found[f"{section.title} ({number})" if number > 1 else section.title] = chart.figure
        return found

    def html(self) -> bytes:
        return _template().render(page=self).encode(errors="replace")


def page_with(sheet: FactSheet, sections: Sequence[Section], footer: str) -> Page:
    """Start a page with a fact sheet. Its key figures come first, and each heading is a section."""
    figures = [item for item in sheet.items if isinstance(item, KeyFigure)]
    answer: list[Block] = [Headline(sorted(figures, key=lambda figure: figure.place))]
    heading = Heading("The answer")
    groups = {heading: answer}
    for item in filter(None, sheet.items):
        if isinstance(item, Heading):
            heading = item
        elif not isinstance(item, KeyFigure):
            groups.setdefault(heading, []).append(item)
        if isinstance(item, Notice) and groups[heading] is not answer:
            pointer = f"{item.label}: {len(item.lines)}. Read “{heading.title}”, below."
            answer.insert(1, Notice("Check first", pointer))
    opening = [Section(each.title, groups[each]) for each in sorted(groups, key=lambda h: h.place)]
    subtitle = sheet.subject[:1].upper() + sheet.subject[1:]
    return Page(sheet.name, subtitle, [*opening, *sections], footer)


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
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value
