"""The one writer of tables that hold users' text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import numpy as np

from vpp_reserve.atomic import obstacle_to_output

Cell = str | int | float | Decimal | datetime | None

# Text that already looks guarded is guarded again, so that it too reads back as it was.
_NEEDS_GUARD = re.compile(r"'*[=+\-@\t\r]")


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> bytes:
    """Format a table as CSV. Text that a spreadsheet would run as a formula gets an apostrophe."""
    return verbatim_csv(map(cell_text, row) for row in [header, *rows]).encode()


def verbatim_csv(rows: Iterable[Iterable[str]], line_end: str = "\n") -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator=line_end).writerows(rows)
    return text.getvalue()


def obstacle_to_csv(out: Path, inputs: Iterable[Path], inputs_name: str, force: bool) -> str | None:
    """Say why a CSV file may not be written as `out`, or return None if it may."""
    if out.suffix.casefold() in (".xlsx", ".xls", ".gz", ".zip"):
        return "the table is written as CSV, so end its name in .csv"
    return obstacle_to_output(out, {f"one of {inputs_name}": inputs}, may_replace=force)


def unguarded(cell: str) -> str:
    """Take off the apostrophe that `csv_bytes` puts before text that looks like a formula."""
    return cell[1:] if cell.startswith("'") and _NEEDS_GUARD.match(cell) else cell


def cell_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return f"'{cell}" if _NEEDS_GUARD.match(cell) else cell
    if isinstance(cell, datetime):
        return cell.isoformat()
    if isinstance(cell, float):
        text = repr(rounded := float(f"{cell:.12g}") + 0.0)
        return np.format_float_positional(rounded, trim="0") if "e" in text else text
    return "" if cell is None else str(cell)
