"""Numbers and times in a table's cells. Each file has one style, found from its own contents."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from vpp_reserve.case.settings import TableStyle
from vpp_reserve.case.tables import ExactNumber, Table

_SPACING = "'’ \u00a0\u202f\u2009"


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands}{_SPACING}]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_DATE = re.compile(r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4})(?:[ T,]+(.+))?", re.ASCII)
_CLOCK = re.compile(r"(\d{1,2})((?::\d\d){1,2}(?:[.,]\d+)?)\s*([AP]M)?\s*(Z|UTC|GMT)?([+-][\d:]+)?")


@dataclass(frozen=True)
class CellReader:
    decimal: str | None
    day_first: bool | None

    @classmethod
    def of(
        cls, table: Table, numbers: Iterable[str], times: Iterable[str], style: TableStyle
    ) -> "CellReader":
        """The reader for `table`, given the cells that should hold numbers and times."""
        day_first = _day_first(times) if style.day_first is None else style.day_first
        return cls(style.decimal or _decimal_mark(numbers, table.delimiter), day_first)

    def number(self, cell: str) -> float:
        if isinstance(cell, ExactNumber):
            return float(cell)
        text = cell.replace("−", "-")
        marks = [mark for mark in self.decimal or ".," if _NUMBER[mark].fullmatch(text)]
        values = {_to_float(text, mark) for mark in marks}
        if len(values) > 1:
            raise ValueError(
                f"could be {min(values):g} or {max(values):g}; "
                'set tables.decimal to "." or "," to say which is the decimal mark'
            )
        if not values and any(pattern.fullmatch(text) for pattern in _NUMBER.values()):
            raise ValueError(f"is not a number with this file's decimal mark {self.decimal!r}")
        if not values:
            raise ValueError("is not a number")
        return values.pop()

    def time(self, cell: str) -> datetime:
        """The time as written: with its offset, if it has one."""
        match = _DATE.fullmatch(cell)
        if match and len(match[1]) <= 2:
            day, month = self._day_and_month(int(match[1]), int(match[3]), match[2])
            year = f"20{match[4]}" if len(match[4]) == 2 else match[4]
            cell = f"{year}-{month:02}-{day:02}T{_iso_clock(match[5])}"
        elif match:
            cell = f"{match[1]}-{match[3]:0>2}-{match[4]:0>2}T{_iso_clock(match[5])}"
        try:
            return datetime.fromisoformat(cell)
        except ValueError:
            raise ValueError("is not a time, such as 2024-04-15 08:00") from None

    def _day_and_month(self, first: int, second: int, mark: str) -> tuple[int, int]:
        if self.day_first is None and mark != "." and first != second:
            raise ValueError(
                "could have the day or the month first; set tables.day_first to true or false"
            )
        return (second, first) if self.day_first is False and mark != "." else (first, second)


def _to_float(text: str, decimal: str) -> float:
    thousands = "," if decimal == "." else "."
    return float(re.sub(f"[{thousands}{_SPACING}]", "", text).replace(",", "."))


def _decimal_mark(cells: Iterable[str], delimiter: str | None) -> str | None:
    """The mark that most cells need. 1.234 and 1,234 fit either, so they have no vote."""
    votes = dict.fromkeys(_NUMBER, 0)
    commas = False
    for cell in {cell.replace("−", "-") for cell in cells if not isinstance(cell, ExactNumber)}:
        fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
        commas |= bool(fits) and "," in cell
        if len(fits) == 1:
            votes[fits[0]] += 1
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    return "." if delimiter == "," and not commas else None


def _day_first(cells: Iterable[str]) -> bool | None:
    dates = [m for m in map(_DATE.fullmatch, cells) if m and len(m[1]) <= 2]
    day_first = sum(int(match[1]) > 12 for match in dates)
    month_first = sum(int(match[3]) > 12 for match in dates)
    return day_first >= month_first if day_first or month_first else None


def _iso_clock(text: str | None) -> str:
    match = _CLOCK.fullmatch((text or "00:00").upper())
    if not match or (match[3] and int(match[1]) > 12):
        return text or ""
    hour = int(match[1]) % 12 + 12 * (match[3] == "PM") if match[3] else int(match[1])
    return f"{hour:02}{match[2]}{match[5] or ('Z' if match[4] else '')}"
