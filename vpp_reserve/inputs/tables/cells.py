"""Parses numbers and times in a table's cells, in the style that each file's contents show."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from vpp_reserve.case.settings import TableStyle, column_key
from vpp_reserve.inputs.tables.frames import ExactNumber
from vpp_reserve.inputs.tables.money import bare_amounts
from vpp_reserve.inputs.tables.reader import Table, is_blank
from vpp_reserve.inputs.tables.times import AmbiguousError, day_comes_first, parse_time

_SPACING = "'’ "
# Columns whose 1.2 need not be a number, or is written by another program than the values.
_NO_QUANTITY = re.compile(
    r"(^|_)(id|nr|no|lat|lon|lng|von|bis|from|to|start|end|bus)(_|$)|id$|name|version|firmware"
    r"|time|zeit|date|datum|hour|itude|charger|connector|evse|station|point|punkt|code|profile"
)


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands}{_SPACING}]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_SIMPLE_NUMBER = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_TO_PLAIN = {
    ".": str.maketrans("", "", "," + _SPACING),
    ",": str.maketrans(",", ".", "." + _SPACING),
}


@dataclass(frozen=True)
class CellReader:
    """Parses the cells of one file. Its decimal mark and date order are None where unknown."""

    decimal: str | None
    day_first: bool | None
    # What the user can do about a cell that reads two ways.
    decimal_remedy: str = 'set tables.decimal to "." or ","'
    order_remedy: str = "set tables.day_first to true or false"

    @classmethod
    def of(
        cls, table: Table, numbers: Iterable[str], times: Iterable[str], style: TableStyle
    ) -> "CellReader":
        """Learn the style of `table` from the cells that should hold numbers and times."""
        stated = style.day_first
        day_first = day_comes_first(map(_plain, times)) if stated is None else stated
        decimal = _decimal_mark(numbers, table.delimiter, style.decimal)
        return cls(decimal or _mark_in_other_columns(table), day_first)

    def number(self, cell: str) -> float:
        value = float(cell) if isinstance(cell, ExactNumber) else self._written_number(_plain(cell))
        if not math.isfinite(value):
            raise ValueError("is too large")
        return value

    def number_or_nan(self, cell: str) -> float:
        return math.nan if is_blank(cell) else self.number(cell)

    def time(self, cell: str) -> datetime:
        """Parse a time as it is written: with an offset only if the cell has one."""
        try:
            return parse_time(_plain(cell), self.day_first)
        except AmbiguousError as error:
            raise AmbiguousError(f"{error}; {self.order_remedy}") from None

    def _written_number(self, text: str) -> float:
        if self.decimal == "." and _SIMPLE_NUMBER.fullmatch(text):  # as most are, and far quicker
            return float(text)
        marks = [mark for mark in self.decimal or ".," if _NUMBER[mark].fullmatch(text)]
        values = {float(text.translate(_TO_PLAIN[mark])) for mark in marks}
        if len(values) > 1:
            raise AmbiguousError(
                f"could be {min(values):g} or {max(values):g}; "
                f"{self.decimal_remedy} to say which is the decimal mark"
            )
        if values:
            return values.pop()
        if any(pattern.fullmatch(text) for pattern in _NUMBER.values()):
            raise ValueError(f"is not a number with this file's decimal mark {self.decimal!r}")
        if re.fullmatch(r"\(.?[\d., ]+.?\)|[\d.,]+ ?-", text):
            raise ValueError("is not a number; if it is negative, write a minus before it")
        if re.fullmatch(r"[-+]?\d[\d.,]*+ ?[^\d.,]{1,12}|[$€£] ?-?[\d.,]+", text):
            raise ValueError("is not a number; write it in the column's unit, without the unit")
        raise ValueError("is not a number")


def _plain(cell: str) -> str:
    """Replace full-width digits, no-break spaces and typeset minus signs with ASCII."""
    if cell.isascii():
        return cell
    # Not all of NFKC, which would read 10² as 102.
    plain = (
        c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell
    )
    return re.sub("[−–\u2010]", "-", "".join(plain))


def _mark_in_other_columns(table: Table) -> str | None:
    """Find the decimal mark that the table's columns of numbers show, if they all agree."""
    marks = set()
    for place, title in enumerate(table.header):
        cells = {row[place] for row in table.rows[:1000] if not is_blank(row[place])}
        # A program that took a column for text may still write its whole numbers as 1.0.
        texts = [_plain(c).removesuffix(".0") for c in cells if not isinstance(c, ExactNumber)]
        fits = [mark for mark, pattern in _NUMBER.items() if all(map(pattern.fullmatch, texts))]
        if len(fits) == 1 and not _NO_QUANTITY.search(column_key(title)):
            marks.add(fits[0])
    return marks.pop() if len(marks) == 1 else None


def _decimal_mark(cells: Iterable[str], delimiter: str | None, stated: str | None) -> str | None:
    """Choose the decimal mark that most cells need. 1.234 and 1,234 fit either mark."""
    votes = dict.fromkeys(_NUMBER, 0)
    seen: set[str] = set()
    written = {cell for cell in cells if not isinstance(cell, ExactNumber)}
    for cell in map(_plain, bare_amounts(list(written))[0]):
        fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
        seen.update(mark for mark in _NUMBER if fits and mark in cell)
        if len(fits) == 1:
            votes[fits[0]] += 1
    # One setting serves all of a case's files, so it yields where a file shows only the other mark.
    if stated in seen:
        return stated
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    return "." if delimiter == "," and "," not in seen else stated
