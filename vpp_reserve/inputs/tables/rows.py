"""The rows of a device table, with their cells read as text, numbers and times."""

from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from vpp_reserve.case.clock import to_utc
from vpp_reserve.case.settings import TableStyle
from vpp_reserve.errors import Fault, did_you_mean
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.tables.cells import CellReader
from vpp_reserve.inputs.tables.reader import Table, column_key, is_total_label

_TEXT_COLUMNS = {"id", "profile", "charger"}
_TIME_COLUMNS = {"arrival", "departure"}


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


def check_header(
    table: Table,
    known: Collection[str],
    required: Collection[str],
    findings: Findings,
    *,
    remedy: str = "",
) -> None:
    unknown = [title for title in table.header if title and column_key(title) not in known]
    for name in known:
        if table.has(name):
            continue
        if name in required:
            hint = did_you_mean(name, unknown).replace("did you mean", "is it the one named")
            cause = f"this column is missing{hint or remedy}"
            findings.faults.append(Fault(cause, str(table.path), column=name))
        elif name not in ("bus", "charger") and (near := _lookalikes(name, unknown)):
            # An optional column that is misspelt would silently take its default.
            cause = f"is not a column that we read, so {name} takes its default"
            findings.warnings.append(Fault(cause, str(table.path), column=near[0]))


def parse_rows(
    table: Table,
    names: Collection[str],
    *,
    key: str,
    zone: ZoneInfo,
    style: TableStyle,
    findings: Findings,
) -> list[Row]:
    """The columns `names` of every row. No two rows may share a value of `key`."""
    table = table.refusing_units()
    findings.faults.extend(table.faults)
    columns = {name: table.column(name) for name in names if table.has(name)}
    numbers = (c for name in columns.keys() - _TEXT_COLUMNS - _TIME_COLUMNS for c in columns[name])
    times = (cell for name in columns.keys() & _TIME_COLUMNS for cell in columns[name])
    reader = CellReader.of(table, numbers, times, style)

    rows = []
    first_line: dict[str, int] = {}
    for i, line in enumerate(table.lines):
        row = Row(table.path, line, {name: cells[i] for name, cells in columns.items()}, {})
        if i > 0 and is_total_label(row.cells.get(key, "")):
            cause = (
                "looks like a row of totals, which would count devices twice; remove or rename it"
            )
            findings.faults.append(row.fault(key, cause))
            continue
        _parse(row, reader, zone, findings)
        if key in row.values and first_line.setdefault(row.values[key], line) != line:
            cause = f"is already used on line {first_line[row.values[key]]}"
            findings.faults.append(row.fault(key, cause))
        rows.append(row)
    return rows


def _lookalikes(name: str, titles: list[str]) -> list[str]:
    return [
        title
        for title in titles
        if name in column_key(title) or get_close_matches(name, [column_key(title)], cutoff=0.75)
    ]


def _parse(row: Row, reader: CellReader, zone: ZoneInfo, findings: Findings) -> None:
    for name, cell in row.cells.items():
        try:
            if not cell:
                continue
            if name in _TEXT_COLUMNS:
                row.values[name] = str(cell)
            elif name in _TIME_COLUMNS:
                row.values[name] = to_utc(reader.time(cell), zone)
            else:
                row.values[name] = reader.number(cell)
        except ValueError as error:
            findings.faults.append(row.fault(name, str(error)))
