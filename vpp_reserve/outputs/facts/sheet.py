"""A fact sheet, and the kinds of item on it. All are plain text, and empty ones are not shown.

An item's `detail` names the topic that it belongs to, such as "each window", and lets a terminal
that is short of room leave that topic out. The report must have it, or without one `--json`. A
warning, a reason against a bid and an assumption are never detail.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from vpp_reserve.described import Described

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Fact:
    """A label with its text, which may be several lines."""

    label: str
    text: str | Sequence[str] | None
    bullets: bool = False  # marks where each line starts, also on a terminal
    detail: str = ""

    @property
    def lines(self) -> list[str]:
        lines = [self.text] if isinstance(self.text, str) else self.text or []
        return [line for line in lines if line]

    def __bool__(self) -> bool:
        return bool(self.lines)


class Notice(Fact):
    """A fact that the reader must not miss. A page puts it in a box."""


@dataclass(frozen=True)
class KeyFigure:
    """A figure that answers the question. A page sets these in large type, before all else."""

    label: str
    value: str
    remark: str
    rounded: str = ""  # the value with fewer digits, for the large type
    place: int = 0  # on a page, lower places come first

    @property
    def lines(self) -> list[str]:
        return [f"{self.value} ({self.remark})"]


@dataclass(frozen=True)
class Table:
    """A table whose first `text_columns` are set to the left, and the rest as numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    detail: str = ""

    def __bool__(self) -> bool:
        return bool(self.rows)


@dataclass(frozen=True)
class Heading:
    """Starts a group of facts on a page. A terminal and a notebook do without it."""

    title: str
    place: int = 0  # on a page, lower places come first


Item = Fact | KeyFigure | Table | Heading


@dataclass(frozen=True)
class FactSheet:
    """All that is said about a result, with the answer first."""

    name: str
    subject: str
    items: Sequence[Item]
    files: Sequence[str] = ()  # the names that its folder may hold, for a terminal to list
    data: "pd.DataFrame | None" = field(default=None, compare=False)  # for a notebook to show

    @property
    def title(self) -> str:
        return ": ".join(filter(None, (self.name, self.subject)))


def facts_of(result: Described) -> FactSheet:
    sheet: FactSheet = resolve_name(f"vpp_reserve.{result.facts_from}")(result)
    return sheet


def printable(text: str) -> str:
    """Show control characters as escapes. In a name, they could steer a terminal or hide text."""
    return "".join(c if c.isprintable() or c in "\xa0\u202f" else repr(c)[1:-1] for c in text)
