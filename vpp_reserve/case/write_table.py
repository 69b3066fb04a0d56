"""The one writer of tables that hold users' text."""

import csv
import io
from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np

Cell = str | int | float | datetime | None

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> bytes:
    """Plain decimals and ISO times. Text that a spreadsheet would run gets an apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_cell_text(cell) for cell in row] for row in [header, *rows])
    return text.getvalue().encode()


def _cell_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return "'" * cell.startswith(FORMULA_STARTS) + cell
    if isinstance(cell, datetime):
        return cell.isoformat()
    if isinstance(cell, float):
        return np.format_float_positional(float(f"{cell:.12g}") + 0.0, trim="0")
    return "" if cell is None else str(cell)
