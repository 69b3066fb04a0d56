"""Reading a case's table row by row, with each cell as text, a number or a time."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import partial
from itertools import filterfalse
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ValidationError

from vpp_reserve.case.clock import to_utc
from vpp_reserve.case.devices import NAMING_COLUMNS
from vpp_reserve.case.settings import TableStyle, column_key
from vpp_reserve.errors import Fault, did_you_mean
from vpp_reserve.findings import Findings, cause_of
from vpp_reserve.inputs.tables.columns import TIME_ROLES, Columns
from vpp_reserve.inputs.tables.reader import Table, is_blank, is_total_label
from vpp_reserve.inputs.tables.time_columns import with_neighbours, zone_columns
from vpp_reserve.warning_codes import Code

_TEXT_COLUMNS = {"id", "charger", *NAMING_COLUMNS}


class Suspicion(NamedTuple):
    """A column whose values are possible, but more likely in another unit."""

    fault: Fault
    flatters: bool  # whether that mistake could make a bid too high or too cheap


@dataclass(frozen=True)
class Row:
    """A row of a device table. It is kept when faulty, for the checks across files."""

    path: Path
    line: int | None
    cells: dict[str, str]
    values: dict[str, Any]

    def fault(self, column: str, cause: str) -> Fault:
        name = self.cells.get("id") or self.cells.get("charger") or None
        return Fault(cause, str(self.path), self.line, name, column, self.cells.get(column) or None)

    def faults_against(self, model: type[BaseModel], key: str) -> list[Fault]:
        """Check the row's values, other than its `key`, against the fields of `model`."""
        try:
            model.model_validate({k: v for k, v in self.values.items() if k != key}, strict=False)
        except ValidationError as failure:
            return [self.fault(str(error["loc"][0]), cause_of(error)) for error in failure.errors()]
        return []


@dataclass(frozen=True)
class RowReader:
    """Reads the tables of one case, in its time zone and style. Faults go to `findings`."""

    zone: ZoneInfo
    style: TableStyle
    findings: Findings
    needs_bus: bool = False  # without a network, the column bus is not read
    currency: str | None = None

    def read(
        self,
        table: Table,
        known: Collection[str],
        required: Collection[str],
        key: str,
        remedy: str = "",
    ) -> list[Row]:
        """Read the `known` columns. Rows must differ in `key`; `remedy` is for a missing column."""
        self._check_header(table, known, required, remedy)
        names = [name for name in known if self.needs_bus or name != "bus"]
        numbers = {*names} - _TEXT_COLUMNS - {*TIME_ROLES}
        columns = Columns.by_name(
            table, names, self.findings, numbers, self.style, ("id", "charger"), self.zone
        )

        def parse(name: str, cell: str) -> object:
            if name in TIME_ROLES:
                return to_utc(columns.time(cell), columns.stated_zone or self.zone)
            return columns.reader.number(cell) if name in numbers else str(cell)

        self.check_clock(columns)
        self.take_currency(columns)
        rows = []
        first_line: dict[str, int] = {}
        for i, line in enumerate(columns.table.lines):
            row = Row(
                table.path, line, {name: cells[i] for name, cells in columns.cells.items()}, {}
            )
            if i > 0 and is_total_label(row.cells.get(key, "")):
                cause = "looks like a row of totals, which would count devices twice"
                self.findings.faults.append(row.fault(key, f"{cause}; remove or rename it"))
                continue
            for name, cell in row.cells.items():
                if cell and (value := columns.value(i, name, partial(parse, name))) is not None:
                    row.values[name] = value
            if key in row.values and first_line.setdefault(row.values[key], line) != line:
                cause = f"is already used on line {first_line[row.values[key]]}"
                self.findings.faults.append(row.fault(key, cause))
            rows.append(row)
        marked = [row for row in rows if row.cells.get(key, "").startswith(("#", "//"))]
        if 0 < len(marked) < len(rows):
            cause = "starts like a comment but has values, so it counts; remove or rename it"
            self.findings.warn(Code.COMMENT_ROW, marked[0].fault(key, cause))
        return rows

    def take_currency(self, columns: Columns) -> None:
        """Let prices and costs carry a currency, if it is the case's."""
        for name in columns.cells:
            if "_per_mw" in name:
                columns.take_currency(name, self.currency)

    def forbid_unread(
        self, table: Table, known: Collection[str], cures: Mapping[str, str] | None = None
    ) -> None:
        """Forbid a bid if a column with values is not read. It may be a limit that is misspelt."""
        meant = {*known, "charger", *map(column_key, self.style.ignore)}
        times = {role: tuple(table.matching(role)[:1]) for role in TIME_ROLES if role in known}
        read = with_neighbours(table, {role: at for role, at in times.items() if at})
        meant |= {column_key(table.header[place]) for at in read.values() for place in at}
        meant |= {column_key(table.header[place]) for place in zone_columns(table) if read}
        absent = [name for name in known if name != "bus" and not table.has(name)]
        for place, title in enumerate(table.header):
            key = column_key(title)
            if key and key not in meant and not all(map(is_blank, table.cells_at([place]))):
                cause = "is not a column that we read. "
                if cures and key in cures:
                    cause += f"To use it, {cures[key]}. "
                elif alike := get_close_matches(key, absent, n=1, cutoff=0.8):
                    cause += f"Is it {alike[0]}? "
                elif absent:
                    cause += f"We would read {', '.join(absent)}. "
                cause += "If it is meant to be left alone, list it in tables.ignore"
                self.findings.warn(Code.UNREAD_COLUMN, table.fault(cause, title))

    def doubt(self, suspicions: Iterable[Suspicion]) -> None:
        """Warn of values that may be in another unit, unless the case confirms their column."""
        for fault, flatters in suspicions:
            if self.style.confirms(fault.column or ""):
                continue
            cause = f"{fault.cause} If it is right, list the column in tables.confirm"
            code = Code.FLATTERING_UNIT if flatters else Code.DOUBTFUL_VALUE
            self.findings.warn(code, replace(fault, cause=cause))

    def check_clock(self, columns: Columns) -> None:
        """Warn of a table on another clock than the case's. One that is unknown forbids a bid."""
        if columns.doubt:  # no fault, since a case that has been saved must open
            self.findings.warn(Code.UNKNOWN_CLOCK, columns.doubt)
        clock = columns.offset or columns.stated_zone
        if clock and str(clock) != self.zone.key:
            cause = f"its times are read in {clock}, as it says, not in {self.zone}"
            self.findings.warn(Code.CLOCK, columns.table.fault(cause))

    def _check_header(
        self, table: Table, known: Collection[str], required: Collection[str], remedy: str
    ) -> None:
        unknown = [title for title in table.header if title and column_key(title) not in known]
        for name in (name for name in filterfalse(table.has, known) if name in required):
            hint = did_you_mean(name, unknown).replace("did you mean", "is it the one named")
            cause = f"this column is missing{hint or remedy}"
            self.findings.faults.append(table.fault(cause, name))
