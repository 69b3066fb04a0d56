"""A table that is no file: its header and rows as cells, which meet the checks that files meet."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal

import numpy as np

from vpp_reserve.case.case import Frame
from vpp_reserve.inputs.tables.header import trimmed
from vpp_reserve.inputs.tables.writer import csv_bytes

_DECIMAL_COMMA = re.compile(r"-?[\d.]+,(\d\d?|\d{4,})")


class ExactNumber(str):
    """A cell that was a number in its workbook or DataFrame, so its decimal mark is in no doubt."""


def as_frame(header: Sequence[object], rows: Iterable[Iterable[object]]) -> Frame:
    return tuple(tuple(map(cell_text, row)) for row in [header, *rows])


def cell_text(value: object) -> str:
    """Give a value with every digit. A whole number has no decimals, as it may be an id."""
    if isinstance(value, float | int | np.floating | np.integer) and not isinstance(value, bool):
        if math.isfinite(value):
            return ExactNumber(str(value).removesuffix(".0"))
        return "" if math.isnan(value) else str(value)
    if isinstance(value, datetime):
        return value.isoformat()
    return "" if value is None else trimmed(str(value))


def frame_bytes(frame: Frame) -> bytes:
    """Write a frame as the CSV file that reads the same."""
    with_commas = {cell for row in frame[1:] for cell in row if re.search(r"\d,\d", cell)}
    has_decimal_commas = any(_DECIMAL_COMMA.fullmatch(cell) for cell in with_commas)

    def written(cell: str) -> str | Decimal:
        if not isinstance(cell, ExactNumber):
            return cell
        # Beside such texts, 1.234 could be read back as 1234. 1.2340 cannot be.
        text = f"{cell}0" if with_commas and re.search(r"\.\d{3}$", cell) else cell
        return text.replace(".", ",") if has_decimal_commas else Decimal(text)

    return csv_bytes(frame[0], (list(map(written, row)) for row in frame[1:]))
