"""The rows of a device table, with their cells read as text, numbers and times."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from vpp_reserve.case.clock import to_utc
from vpp_reserve.case.settings import TableStyle
from vpp_reserve.errors import Fault, did_you_mean
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.tables.columns import TIME_ROLES, Columns
from vpp_reserve.inputs.tables.reader import Table, column_key, is_total_label

_TEXT_COLUMNS = {"id", "profile", "charger"}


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
            findings.faults.append(table.fault(cause, name))
        elif name not in ("bus", "charger") and (near := _lookalikes(name, unknown)):
            # An optional column that is misspelt would silently take its default.
            cause = f"is not a column that we read, so {name} takes its default"
            findings.warnings.append(table.fault(cause, near[0]))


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
    numbers = {*names} - _TEXT_COLUMNS - {*TIME_ROLES}
    columns = Columns.by_name(
        table, names, findings, numbers=numbers, style=style, labels=("id", "charger")
    )

    def parser(name: str) -> Callable[[str], object]:
        if name in TIME_ROLES:
            return lambda cell: to_utc(columns.time(cell), zone)
        return columns.reader.number if name in numbers else str

    rows = []
    first_line: dict[str, int] = {}
    for i, line in enumerate(columns.table.lines):
        row = Row(table.path, line, {name: cells[i] for name, cells in columns.cells.items()}, {})
        if i > 0 and is_total_label(row.cells.get(key, "")):
            cause = (
                "looks like a row of totals, which would count devices twice; remove or rename it"
            )
            findings.faults.append(row.fault(key, cause))
            continue
        for name, cell in row.cells.items():
            if cell and (value := columns.value(i, name, parser(name))) is not None:
                row.values[name] = value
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
