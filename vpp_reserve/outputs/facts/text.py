"""Lays out a fact sheet for a terminal."""

import textwrap
from collections.abc import Iterator
from itertools import groupby

from vpp_reserve.outputs.facts.sheet import Fact, FactSheet, KeyFigure, Table, printable

_WIDTH = 100


def terminal_text(sheet: FactSheet) -> str:
    """Put labels on the left and wrapped text on the right, with tables between empty lines."""
    items = [item for item in sheet.items if item and isinstance(item, Fact | KeyFigure | Table)]
    indent = 2 + max((len(item.label) for item in items if not isinstance(item, Table)), default=0)
    parts = [printable(sheet.title)] if sheet.title else []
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
