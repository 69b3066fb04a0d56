"""Lays out a fact sheet for a terminal."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from vpp_reserve.outputs.facts.sheet import Fact, FactSheet, KeyFigure, Table, printable
from vpp_reserve.runs.names import REPORT

_WIDTH, _HEIGHT = 100, 40

_Shown = Fact | KeyFigure | Table


def terminal_text(sheet: FactSheet, folder: Path = Path()) -> str:
    """Fit a screen by leaving out topics of detail, the last one first, and say where they are."""
    items = [item for item in sheet.items if item and isinstance(item, _Shown)]
    topics = list(dict.fromkeys(filter(None, map(_topic, items))))
    source = f"in {folder / REPORT}" if REPORT in sheet.files else "with --json"
    text, left_out = _laid_out(sheet.title, items), list[str]()
    while topics and text.count("\n") >= _HEIGHT:
        left_out.insert(0, topics.pop())
        kept = [item for item in items if _topic(item) not in left_out]
        text = _laid_out(sheet.title, [*kept, Fact("More", f"{source}: {', '.join(left_out)}")])
    return text


def _topic(item: _Shown) -> str:
    return "" if isinstance(item, KeyFigure) else item.detail


def _laid_out(title: str, items: Sequence[_Shown]) -> str:
    """Put labels on the left and wrapped text on the right, with tables between empty lines."""
    indent = 2 + max((len(item.label) for item in items if not isinstance(item, Table)), default=0)
    parts = [printable(title)] if title else []
    for _, group in groupby(items, lambda item: isinstance(item, Table)):
        lines: list[str] = []
        for item in group:
            lines += _table(item) if isinstance(item, Table) else _labelled(item, indent)
        parts.append("\n".join(lines))
    return "\n\n".join(parts)


def _labelled(fact: Fact | KeyFigure, indent: int) -> Iterator[str]:
    label = printable(fact.label)
    bullet = "- " if isinstance(fact, Fact) and fact.bullets else ""
    for line in fact.lines:
        yield textwrap.fill(
            printable(line),
            _WIDTH,
            initial_indent=label.ljust(indent) + bullet,
            subsequent_indent=" " * (indent + len(bullet)),
            break_long_words=False,
            break_on_hyphens=False,
        )
        label = ""


def _table(table: Table) -> Iterator[str]:
    rows = [list(map(printable, row)) for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(
            cell.ljust(widths[place]) if place < table.text_columns else cell.rjust(widths[place])
            for place, cell in enumerate(row)
        )
