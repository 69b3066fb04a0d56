"""Finding a table's columns, and reading their cells as numbers and times with every fault kept.

A role is our name for what a column holds, such as "time"; a title is the file's name for it.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timezone
from functools import cache
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.clock import Clock, check_year
from vpp_reserve.case.settings import TableStyle
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.tables.cells import CellReader
from vpp_reserve.inputs.tables.missing import marked_missing, missing_cause
from vpp_reserve.inputs.tables.money import bare_amounts, currency_of_marks
from vpp_reserve.inputs.tables.reader import Table, is_blank, is_total_label, read_table
from vpp_reserve.inputs.tables.spacing import row_lengths
from vpp_reserve.inputs.tables.stamps import series_seconds
from vpp_reserve.inputs.tables.time_columns import TIME_ROLES as TIME_ROLES
from vpp_reserve.inputs.tables.time_columns import Places as Places
from vpp_reserve.inputs.tables.time_columns import (
    cut_into_edges,
    own_clock,
    with_neighbours,
    zone_columns,
)
from vpp_reserve.inputs.tables.times import ZoneError
from vpp_reserve.warning_codes import Code

Value = TypeVar("Value")
# Each role's regular expressions, best first. One matches a whole `column_key`; " + " joins two
# columns, such as a date and a time of day.
Patterns = Mapping[str, tuple[str, ...]]


def header_test(*layouts: Patterns) -> Callable[[str], bool]:
    """Return a test of whether a column's key fits any pattern, for `read_table`."""
    choices = (choice for layout in layouts for role in layout.values() for choice in role)
    pattern = re.compile("|".join(f"(?:{part})" for c in choices for part in c.split(" + ")))
    return cache(lambda key: 0 < len(key) < 200 and bool(pattern.fullmatch(key)))


def ask_for_clock(option: str) -> str:
    return (
        f"say whose clock they follow, as {option} Europe/Oslo if it has summer time, "
        f"or as {option} UTC+1 if it has none"
    )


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
    doubt: Fault | None = None  # the file names a clock that we do not know
    stamps_are_ends: bool = False  # the cells of `time` end their rows

    @classmethod
    def by_name(
        cls,
        table: Table,
        names: Iterable[str],
        findings: Findings,
        numbers: Collection[str],
        style: TableStyle,
        labels: tuple[str, ...] = (),
        zone: Clock | None = None,
    ) -> "Columns":
        """Take those of `names` that the table has. The columns `numbers` show the decimal mark."""
        table = table.refusing_units()
        findings.faults.extend(table.faults)
        cells = {name: table.column(name) for name in names if table.has(name)}
        times = [name for name in TIME_ROLES if name in cells and name not in numbers]
        places: dict[str, Places] = {name: (table.place(name),) for name in times}
        titles = {name: name for name in cells}
        columns = cls(table, titles, cells, CellReader(None, None), findings, labels)
        columns = columns._without_bad_zones(places, style)
        return columns._with_times(places, zone)._with_reader(numbers, style)

    @classmethod
    def by_pattern(
        cls,
        file: Path | Table,
        patterns: Patterns,
        findings: Findings,
        *,
        numbers: Collection[str],
        zone: Clock | None = None,
    ) -> "Columns":
        """Take the roles that the table has, and leave out its rows of totals."""
        table = file if isinstance(file, Table) else read_table(file, header_test(patterns))
        table = table.refusing_units()
        findings.faults.extend(table.faults)
        table = table.only([not any(map(is_total_label, row[:2])) for row in table.rows])
        places = {}
        for role, choices in patterns.items():
            try:
                if found := find_role(table, choices, "keep only one of them"):
                    places[role] = found
            except ValueError as error:
                raise InputError(table.fault(str(error), role)) from None
        titles = {role: table.title_at(at) for role, at in places.items()}
        cells = {role: table.cells_at(at) for role, at in places.items()}
        columns = cls(table, titles, cells, CellReader(None, None), findings)
        columns = columns._with_times(places, zone)._with_reader(numbers, TableStyle())
        if columns.doubt:
            raise InputError(columns.doubt)
        reader = replace(
            columns.reader,
            decimal_remedy="write one more decimal",
            order_remedy="write the year first, as 2024-04-15",
        )
        return replace(columns, reader=reader)

    def _without_bad_zones(self, places: dict[str, Places], style: TableStyle) -> "Columns":
        """Leave unread, and doubt, a column of zones that does not give each time its clock."""
        if not (zones := zone_columns(self.table)):
            return self
        found = Findings()
        with found.collecting():
            tried = replace(self, findings=found)._with_times(places, UTC)._with_reader((), style)
            for role in places:
                for row, time in enumerate(tried.times_or_errors(role)):
                    if isinstance(time, ZoneError):
                        tried.refuse(row, role, time)
                    elif not tried.cells[role][row] and not is_blank(self.cells[role][row]):
                        tried.refuse(row, role, "lacks its zone")
        if not found.faults:
            return self
        header = ["" if place in zones else title for place, title in enumerate(self.table.header)]
        cause = f"{found.faults[0].cause}. Until then, the column of zones is not read"
        doubt = replace(found.faults[0], cause=cause)
        return replace(self, table=replace(self.table, header=header), doubt=doubt)

    def _with_times(self, places: dict[str, Places], zone: Clock | None) -> "Columns":
        """Heed what the table says of its times. `zone` is that of the place that it is about."""
        table = self.table
        places = with_neighbours(table, {r: places[r] for r in TIME_ROLES if r in places})
        if not places:
            return self
        titles = self.titles | {role: table.title_at(at) for role, at in places.items()}
        cells = self.cells | {role: table.cells_at(at) for role, at in places.items()}
        title = titles[next(iter(places))]
        stated = own_clock(table, places, cells)
        are_ends = cut_into_edges(table, places, cells, self.findings)
        clock, doubt = stated.given(zone) if stated else None, self.doubt
        if stated and not clock:
            cause = (
                f"its time zone ({stated.origin}) is not one that we know; write in its place a "
                "name such as Europe/Zurich, or an offset such as UTC+1 if it has no summer time"
            )
            doubt = table.fault(cause, title)
        elif stated:
            note = f"{table.path}: times without an offset are in {clock} ({stated.origin})"
            self.findings.notes.append(note)
        return replace(
            self,
            titles=titles,
            cells=cells,
            offset=clock if isinstance(clock, timezone) else None,
            stated_zone=clock if isinstance(clock, ZoneInfo) else None,
            doubt=doubt,
            stamps_are_ends=are_ends,
        )

    def _with_reader(self, numbers: Collection[str], style: TableStyle) -> "Columns":
        number_cells = (cell for role in numbers for cell in self.cells.get(role, ()))
        time_cells = (cell for role in TIME_ROLES for cell in self.cells.get(role, ()))
        return replace(self, reader=CellReader.of(self.table, number_cells, time_cells, style))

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
            cause = f"its times have no offset; {ask_for_clock('--timezone')}"
            raise InputError(self.table.fault(cause, self.titles[role]))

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

    def first_rows(self, stamps_s: Mapping[int, int], names: Collection[str]) -> list[int]:
        """List each time's first row, in order of time. Another with other cells is a fault."""
        row_at: dict[int, int] = {}
        for row, stamp_s in stamps_s.items():
            first = row_at.setdefault(stamp_s, row)
            if first != row and any(self.cells[n][row] != self.cells[n][first] for n in names):
                self.refuse(row, "time", f"is already given on line {self.table.lines[first]}")
        return [row_at[time_s] for time_s in sorted(row_at)]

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
            self.findings.warn(Code.MISSING_VALUES, self.table.fault(cause, self.titles[role]))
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
        return times

    def sound(
        self, role: str, results: Iterable[Value | ValueError]
    ) -> Iterator[tuple[int, Value]]:
        """Yield each row with its result, and record a fault where that is an error."""
        for row, result in enumerate(results):
            if isinstance(result, ValueError):
                self.refuse(row, role, result)
            else:
                yield row, result

    def times(self, zone: Clock | None = None) -> list[datetime]:
        """Parse every row's start, then raise all faults that have been found so far.

        Stamps that end their rows are moved back by the rows' length, on the clock of `zone`.
        """
        times = [time for _, time in self.sound("time", self.times_or_errors("time"))]
        self.findings.raise_abridged()
        if not (self.stated_zone or self.stamps_are_ends):
            return times
        zone = self.stated_zone or zone
        series = self.cells.get("charger") or self.cells.get("product") or [""] * len(times)
        found = series_seconds(times, zone or UTC, series=series)
        stamps_s = [stamp_s for _, stamp_s in self.sound("time", found)]
        self.findings.raise_abridged()
        if self.stamps_are_ends:
            stamps_s = _starts_s(list(map(round, stamps_s)), series, zone or UTC)
        clocks = (self.stated_zone or time.tzinfo or zone for time in times)
        return [
            datetime.fromtimestamp(stamp_s, clock or UTC).replace(tzinfo=clock)
            for stamp_s, clock in zip(stamps_s, clocks, strict=True)
        ]


def _starts_s(ends_s: list[int], series: list[str], zone: Clock) -> list[float]:
    """Move each stamp back by its row's length in its own series, such as one charger's."""
    own_s = defaultdict(set)
    for name, end_s in zip(series, ends_s, strict=True):
        own_s[name].add(end_s)
    lengths_s = {name: row_lengths(sorted(s), zone, backwards=True) for name, s in own_s.items()}
    return [end_s - lengths_s[name][end_s] for name, end_s in zip(series, ends_s, strict=True)]
