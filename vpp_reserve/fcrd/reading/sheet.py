"""A table whose columns are found by pattern, and read with every fault kept."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.settings import TableStyle
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.tables.cells import CellReader, is_blank
from vpp_reserve.inputs.tables.reader import Table, column_key, is_total_label, read_table

Value = TypeVar("Value")
Patterns = Mapping[str, tuple[str, ...]]  # by role, best first; each matches a whole `column_key`

_TIME_WORDS = "(time|date_?time|time_?stamp|hour|start_?time|start|date)"
TIME = (f"{_TIME_WORDS}_?utc", f"{_TIME_WORDS}(_?(dk|local))?")
CHARGER = ("charger", "(user|evse|charger|charge_?point|charging_station|station)(_?(id|name))?")

_EPOCH = datetime(1970, 1, 1)


def header_test(*layouts: Patterns) -> Callable[[str], bool]:
    choices = (choice for layout in layouts for role in layout.values() for choice in role)
    pattern = re.compile("|".join(f"(?:{choice})" for choice in choices))
    return lambda key: len(key) < 200 and bool(pattern.fullmatch(key))


def titles_in(table: Table, patterns: Patterns) -> dict[str, str]:
    """The title of each role that the table has."""
    titles = {}
    for role, choices in patterns.items():
        for choice in choices:
            found = [t for t in table.header if re.fullmatch(choice, column_key(t)[:200])]
            if len(found) > 1:
                cause = f"could be any of {', '.join(map(repr, found))}; keep only one of them"
                raise InputError(Fault(cause, str(table.path), column=role))
            if found:
                titles[role] = found[0]
                break
    return titles


def clock_s(time: datetime) -> float:
    """Seconds since 1970 on the clock that the time is written in."""
    return (time.replace(tzinfo=None) - _EPOCH).total_seconds()


@dataclass(frozen=True)
class Sheet:
    table: Table
    titles: dict[str, str]  # by role
    findings: Findings

    @classmethod
    def read(cls, path: Path, patterns: Patterns, findings: Findings) -> "Sheet":
        return cls.of(read_table(path, header_test(patterns)), patterns, findings)

    @classmethod
    def of(cls, table: Table, patterns: Patterns, findings: Findings) -> "Sheet":
        table = table.refusing_units()
        findings.faults.extend(table.faults)
        sheet = cls(table, titles_in(table, patterns), findings)
        return sheet.only([not any(map(is_total_label, row[:2])) for row in table.rows])

    def only(self, keep: list[bool]) -> "Sheet":
        rows = [row for row, kept in zip(self.table.rows, keep, strict=True) if kept]
        lines = [line for line, kept in zip(self.table.lines, keep, strict=True) if kept]
        return replace(self, table=replace(self.table, rows=rows, lines=lines))

    def require(self, *roles: str, layout: str) -> None:
        header = ", ".join(repr(title[:80]) for title in self.table.header[:30] if title)
        cause = f"no such column; {layout}, and the header has {header}"
        path = str(self.table.path)
        if missing := [role for role in roles if role not in self.titles]:
            raise InputError(Fault(cause, path, column=role) for role in missing)
        if not self.table.rows:
            raise InputError(Fault("has no rows of data below its header", path))

    def texts(self, role: str) -> list[str]:
        return self.table.column(self.titles[role])

    def fault(self, row: int, role: str, cause: str) -> Fault:
        title, line = self.titles[role], self.table.lines[row]
        return Fault(cause, str(self.table.path), line, None, title, self.table.cell(title, row))

    def numbers(
        self, *roles: str, within: tuple[float, float], hint: str = "", blanks: bool = False
    ) -> Floats:
        """Roles × rows. NaN stands for a blank, and for a cell whose fault was reported."""
        cells = (cell for role in roles for cell in self.texts(role))
        reader = CellReader.of(self.table, cells, (), TableStyle())
        reader = replace(reader, decimal_remedy="write one more decimal")

        def number(cell: str) -> float:
            if is_blank(cell):
                if blanks:
                    return math.nan
                raise ValueError("a value is required")
            if not within[0] <= (value := reader.number(cell)) <= within[1]:
                raise ValueError(f"must be from {within[0]:,.10g} to {within[1]:,.10g}{hint}")
            return value

        return np.array([self.parsed(role, number, math.nan) for role in roles], dtype=float)

    def times(self) -> list[datetime]:
        """As written, but in UTC if the title says so. Raises the faults found so far."""
        reader = CellReader.of(self.table, (), self.texts("time"), TableStyle())
        reader = replace(reader, order_remedy="write the year first, as 2024-04-15")
        is_utc = column_key(self.titles["time"]).endswith("utc")

        def time(cell: str) -> datetime:
            found = reader.time(cell)
            if not 1900 <= found.year <= 2200:
                raise ValueError("the year must lie between 1900 and 2200")
            return found.replace(tzinfo=UTC) if is_utc and found.tzinfo is None else found

        times = self.parsed("time", time, _EPOCH)
        self.findings.raise_abridged()
        return times

    def parsed(self, role: str, parse: Callable[[str], Value], failed: Value) -> list[Value]:
        values = []
        for row, cell in enumerate(self.texts(role)):
            try:
                values.append(parse(cell))
            except ValueError as error:
                self.findings.faults.append(self.fault(row, role, str(error)))
                values.append(failed)
        return values
