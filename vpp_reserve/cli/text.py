"""Numbers and tables for a terminal."""

import math
import textwrap
from collections.abc import Sequence

_WIDTH = 100


def kw(value_kw: float, decimals: int | None = None, *, up: bool = False) -> str:
    """Rounded down, so that a figure copied from the screen promises no more than was found."""
    if decimals is None:
        decimals = 2 if value_kw >= 10 or value_kw == 0 else 3
    scaled = round(value_kw * 10**decimals, 6)
    return f"{(math.ceil if up else math.floor)(scaled) / 10**decimals:.{decimals}f} kW"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def printable(text: str) -> str:
    """Users' names must not steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def table(rows: Sequence[tuple[str, str]]) -> str:
    """Labels on the left, and wrapped text on the right. Rows without text are left out."""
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
