"""Numbers and tables for a terminal."""

import textwrap
from collections.abc import Sequence

from vpp_reserve.runs.rounding import kw as kw
from vpp_reserve.runs.rounding import percent as percent

_WIDTH = 100


def printable(text: str) -> str:
    """Escape control characters, so that users' names cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def table(rows: Sequence[tuple[str, str]]) -> str:
    """Lay out labels on the left, and wrapped text on the right. Empty rows are left out."""
    indent, lines = max(len(label) for label, _ in rows) + 2, []
    for label, text in rows:
        parts = [
            part
            for line in text.split("\n")
            for part in textwrap.wrap(
                printable(line), _WIDTH - indent, break_long_words=False, break_on_hyphens=False
            )
        ]
        lines += [f"{'' if i else label:<{indent}}{part}" for i, part in enumerate(parts)]
    return "\n".join(lines)


def columns(rows: Sequence[Sequence[str]], *, text_columns: int) -> str:
    """Align the first `text_columns` columns to the left, and the rest to the right."""
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(widths[place]) if place < text_columns else cell.rjust(widths[place])
            for place, cell in enumerate(row)
        )
        for row in cells
    )
