"""Finding a table's columns, and reading their cells as numbers and times with every fault kept.

A role is our name for what a column holds, such as "time"; a title is the file's name for it.
"""

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from functools import cache
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.clock import check_year
from vpp_reserve.case.settings import TableStyle
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.tables.cells import CellReader
from vpp_reserve.inputs.tables.missing import marked_missing, missing_cause
from vpp_reserve.inputs.tables.money import bare_amounts, currency_of_marks
from vpp_reserve.inputs.tables.reader import Table, is_total_label, read_table
from vpp_reserve.inputs.tables.stamps import series_seconds
from vpp_reserve.inputs.tables.statements import stated_clock, why_stamps_are_ends
from vpp_reserve.inputs.tables.time_cells import interval_starts

Value = TypeVar("Value")
Places = tuple[int, ...]  # the position of one column, or of several to be joined
# Each role's regular expressions, best first. One matches a whole `column_key`; " + " joins two
# columns, such as a date and a time of day.
Patterns = Mapping[str, tuple[str, ...]]

TIME_ROLES = ("time", "end", "arrival", "departure")


def header_test(*layouts: Patterns) -> Callable[[str], bool]:
    """Return a test of whether a column's key fits any pattern, for `read_table`."""
    choices = (choice for layout in layouts for role in layout.values() for choice in role)
    pattern = re.compile("|".join(f"(?:{part})" for c in choices for part in c.split(" + ")))
    return cache(lambda key: 0 < len(key) < 200 and bool(pattern.fullmatch(key)))


def find_role(table: Table, choices: Iterable[str], remedy: str) -> Places:
    """Find the columns of the first pattern that fits. Raises `ValueError` if it fits several."""
    for choice in choices:
        parts = [table.matching(pattern) for pattern in choice.split(" + ")]
        if all(parts):
            if several := next((found for found in parts if len(found) > 1), None):
                raise ValueError(f"could be any of {table.numbered(several)}; {remedy}")
            return tuple(found[0] for found in parts)
    return ()


@dataclass(frozen=True)
class Columns:
    """The columns of one table that a reader uses, by role. Their faults go to `findings`."""

    table: Table
    titles: dict[str, str]
    cells: dict[str, list[str]]
    reader: CellReader
    findings: Findings
    labels: tuple[str, ...] = ()  # the roles whose cell names the row in a fault
    offset: timezone | None = None  # what the file says of times without an offset
    stated_zone: ZoneInfo | None = None  # likewise, if it names a zone

    @classmethod
    def by_name(
        cls,
        table: Table,
        names: Iterable[str],
        findings: Findings,
        numbers: Collection[str],
        style: TableStyle,
        labels: tuple[str, ...] = (),
    ) -> "Columns":
        """Take those of `names` that the table has. The columns `numbers` show the decimal mark."""
        table = table.refusing_units()
        findings.faults.extend(table.faults)
        cells = {name: table.column(name) for name in names if table.has(name)}
        if "time" in cells and len(dates := table.matching("date|datum")) == 1:
            is_clock = any(re.match(r"\d\d?(:\d\d|\s?[-–]\s?\d\d?$)", c) for c in cells["time"][:5])
            if is_clock:
                cells["time"] = table.cells_at([*dates, table.matching("time")[0]])
        reader = _reader(table, cells, numbers, style)
        columns = cls(table, {name: name for name in cells}, cells, reader, findings, labels)
        return columns._with_stated_times()

    @classmethod
    def by_pattern(
        cls, file: Path | Table, patterns: Patterns, findings: Findings, *, numbers: Collection[str]
    ) -> "Columns":
        """Take the roles that the table has, and leave out its rows of totals."""
        table = file if isinstance(file, Table) else read_table(file, header_test(patterns))
        table = table.refusing_units()
        findings.faults.extend(table.faults)
        table = table.only([not any(map(is_total_label, row[:2])) for row in table.rows])
        titles, cells = {}, {}
        for role, choices in patterns.items():
            try:
                if places := find_role(table, choices, "keep only one of them"):
                    titles[role], cells[role] = table.title_at(places), table.cells_at(places)
            except ValueError as error:
                raise InputError(table.fault(str(error), role)) from None
        reader = replace(
            _reader(table, cells, numbers, TableStyle()),
            decimal_remedy="write one more decimal",
            order_remedy="write the year first, as 2024-04-15",
        )
        return cls(table, titles, cells, reader, findings)._with_stated_times()

    def _with_stated_times(self) -> "Columns":
        """Take the start of each interval, and the clock that the file states for its times."""
        role = next((role for role in ("time", "arrival") if role in self.cells), None)
        if role is None:
            return self
        title, cells = self.titles[role], dict(self.cells)
        if role == "time":
            cells[role] = interval_starts(cells[role])
            if why := why_stamps_are_ends(self.table, title, cells[role]):
                cause = f"is read as each row's start, but seems to be its end: {why}"
                cure = ". Write the starts, as `vpp-reserve import` does"
                self.findings.forbid_bid([self.table.fault(cause + cure, title)])
        stated = stated_clock(self.table, title)
        clock = stated.clock if stated else None
        if stated and not clock:
            cause = f"its time zone ({stated.origin}) is not one that we know, and is not used"
            cure = ". Write a name such as Europe/Zurich in its place, or remove it"
            self.findings.forbid_bid([self.table.fault(cause + cure, title)])
        elif stated and self.table.above:
            note = f"{self.table.path}: times without an offset are in {clock} ({stated.origin})"
            self.findings.notes.append(note)
        offset = clock if isinstance(clock, timezone) else None
        zone = clock if isinstance(clock, ZoneInfo) else None
        return replace(self, cells=cells, offset=offset, stated_zone=zone)

    def take_currency(self, role: str, stated: str | None = None) -> str | None:
        """Take the currency off the cells of a column of money, and return it if they show it."""
        self.cells[role], marks = bare_amounts(self.cells[role])
        return currency_of_marks(marks, self.table, self.titles[role], self.findings, stated)

    def require(self, *roles: str, layout: str) -> None:
        """Refuse a table that lacks a role, or has no rows. `layout` describes a good table."""
        cause = f"no such column; {layout}, and the header has {self.table.listed_titles}"
        if missing := [role for role in roles if role not in self.cells]:
            raise InputError(self.table.fault(cause, role) for role in missing)
        self.table.require_rows()

    def require_offsets(self, role: str, times: Iterable[datetime | ValueError]) -> None:
        """Refuse times without an offset; for a file whose time zone nobody has named."""
        if any(isinstance(time, datetime) and not time.tzinfo for time in times):
            cause = "its times have no offset; say whose clock they follow"
            remedy = "as --timezone Europe/Oslo"
            raise InputError(self.table.fault(f"{cause}, {remedy}", self.titles[role]))

    def fault(self, row: int, role: str | None, cause: str | ValueError) -> Fault:
        """Describe the fault of a cell, or of the whole row if `role` is None."""
        names = (self.cells[label][row] for label in self.labels if label in self.cells)
        name = None if role in self.labels else next(filter(None, names), None)
        title, cell = (self.titles[role], self.cells[role][row]) if role else (None, None)
        line = self.table.lines[row]
        return Fault(str(cause), str(self.table.path), line, name, title, cell or None)

    def refuse(self, row: int, role: str | None, cause: str | ValueError) -> None:
        self.findings.faults.append(self.fault(row, role, cause))

    def value(self, row: int, role: str, parse: Callable[[str], Value]) -> Value | None:
        """Parse one cell. If `parse` raises `ValueError`, record the fault and return None."""
        try:
            return parse(self.cells[role][row])
        except ValueError as error:
            self.refuse(row, role, error)
            return None

    def values(self, role: str, parse: Callable[[str], Value]) -> list[Value | None]:
        return [self.value(row, role, parse) for row in range(len(self.table.rows))]

    def numbers(
        self, *roles: str, within: tuple[float, float], hint: str = "", blanks: bool = False
    ) -> Floats:
        """Read numbers as roles × rows. NaN stands for a blank, and for a faulty cell."""
        return np.array([self._numbers(role, within, hint, blanks) for role in roles], dtype=float)

    def _numbers(self, role: str, within: tuple[float, float], hint: str, blanks: bool) -> Floats:
        def number(cell: str) -> float:
            if math.isnan(value := self.reader.number_or_nan(cell)) and not blanks:
                raise ValueError("a value is required")
            return value

        values = np.array(self.values(role, number), dtype=float)
        if blanks and (missing := marked_missing(values, within)).any():
            cause = missing_cause(values[missing])
            self.findings.warnings.append(self.table.fault(cause, self.titles[role]))
            values[missing] = math.nan
        for row in np.flatnonzero((values < within[0]) | (values > within[1])).tolist():
            self.refuse(row, role, f"must be from {within[0]:,.10g} to {within[1]:,.10g}{hint}")
            values[row] = math.nan
        return values

    def time(self, cell: str) -> datetime:
        """Parse a time as it is written, with the header's offset if it has none of its own."""
        time = check_year(self.reader.time(cell))
        return time.replace(tzinfo=self.offset) if self.offset and not time.tzinfo else time

    def times_or_errors(self, role: str) -> list[datetime | ValueError]:
        """Parse every row's time, and leave it to the caller to record the faults."""
        times: list[datetime | ValueError] = []
        for cell in self.cells[role]:
            try:
                times.append(self.time(cell))
            except ValueError as error:
                times.append(error)
        if not (zone := self.stated_zone):
            return times
        series = self.cells.get("charger") or self.cells.get("product")
        stamps_s = series_seconds(times, zone, series=series)
        return [
            s if isinstance(s, ValueError) else datetime.fromtimestamp(s, zone) for s in stamps_s
        ]

    def sound(
        self, role: str, results: Iterable[Value | ValueError]
    ) -> Iterator[tuple[int, Value]]:
        """Yield each row with its result, and record a fault where that is an error."""
        for row, result in enumerate(results):
            if isinstance(result, ValueError):
                self.refuse(row, role, result)
            else:
                yield row, result

    def times(self) -> list[datetime]:
        """Parse every row's time, then raise all faults that have been found so far."""
        times = [time for _, time in self.sound("time", self.times_or_errors("time"))]
        self.findings.raise_abridged()
        return times


def _reader(
    table: Table, cells: dict[str, list[str]], numbers: Collection[str], style: TableStyle
) -> CellReader:
    number_cells = (cell for role in numbers for cell in cells.get(role, ()))
    time_cells = (
        cell for role in TIME_ROLES if role not in numbers for cell in cells.get(role, ())
    )
    return CellReader.of(table, number_cells, time_cells, style)
