"""From a table to typed devices."""

from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from vpp_reserve.case.cells import CellReader
from vpp_reserve.case.clock import to_utc
from vpp_reserve.case.devices import Device
from vpp_reserve.case.faults import Findings, cause_of
from vpp_reserve.case.settings import TableStyle
from vpp_reserve.case.tables import Table, column_key, read_table
from vpp_reserve.errors import Fault, did_you_mean

_TEXT_COLUMNS = {"id", "profile"}
_TIME_COLUMNS = {"arrival", "departure"}


@dataclass(frozen=True)
class Row:
    """A row of a device table. It is kept when faulty, for the checks across files."""

    path: Path
    line: int
    cells: dict[str, str]
    values: dict[str, Any]

    def fault(self, column: str, cause: str) -> Fault:
        value = self.cells.get(column) or None
        return Fault(cause, str(self.path), self.line, self.cells.get("id") or None, column, value)


def read_devices(
    path: Path,
    kind: type[Device],
    *,
    zone: ZoneInfo,
    style: TableStyle,
    needs_bus: bool,
    findings: Findings,
) -> tuple[list[Device], list[Row]]:
    """The devices that are sound, and every row."""
    table = read_table(path, kind.model_fields)
    findings.faults.extend(table.faults)
    columns = _columns(table, kind, needs_bus, findings)
    numbers = (c for name in columns.keys() - _TEXT_COLUMNS - _TIME_COLUMNS for c in columns[name])
    times = (cell for name in columns.keys() & _TIME_COLUMNS for cell in columns[name])
    reader = CellReader.of(table, numbers, times, style)

    devices, rows = [], []
    first_line: dict[str, int] = {}
    for i, line in enumerate(table.lines):
        row = Row(path, line, {name: cells[i] for name, cells in columns.items()}, {})
        _parse(row, reader, zone, findings)
        if "id" in row.values and first_line.setdefault(row.values["id"], line) != line:
            cause = f"is already used on line {first_line[row.values['id']]}"
            findings.faults.append(row.fault("id", cause))
        if device := _validate(row, kind, findings):
            devices.append(device)
        rows.append(row)
    return devices, rows


def _columns(
    table: Table, kind: type[Device], needs_bus: bool, findings: Findings
) -> dict[str, list[str]]:
    names = [name for name in kind.model_fields if needs_bus or name != "bus"]
    unknown = [t for t in table.header if t and column_key(t) not in kind.model_fields]
    for name in names:
        if table.has(name):
            continue
        if name == "bus" or kind.model_fields[name].is_required():
            cause = "this column is missing" + did_you_mean(name, unknown).replace(
                "did you mean", "is it the one named"
            )
            findings.faults.append(Fault(cause, str(table.path), column=name))
        elif near := _lookalikes(name, unknown):
            # An optional column that is misspelt would silently take its default.
            cause = f"is not a column that we read, so {name} takes its default"
            findings.warnings.append(Fault(cause, str(table.path), column=near[0]))
    return {name: table.column(name) for name in names if table.has(name)}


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
                if name == "bus":
                    raise ValueError("a value is required")
            elif name in _TEXT_COLUMNS:
                row.values[name] = str(cell)
            elif name in _TIME_COLUMNS:
                row.values[name] = to_utc(reader.time(cell), zone)
            else:
                row.values[name] = reader.number(cell)
        except ValueError as error:
            findings.faults.append(row.fault(name, str(error)))


def _validate(row: Row, kind: type[Device], findings: Findings) -> Device | None:
    try:
        return kind.model_validate(row.values)
    except ValidationError as failure:
        for error in failure.errors():
            column, cause = str(error["loc"][0]), cause_of(error)
            if error["type"] == "missing":
                if row.cells.get(column) != "":  # an absent column or a bad cell: already said
                    continue
            elif column not in row.values:
                cause = f"its default of {error['input']} {cause}"
            findings.faults.append(row.fault(column, cause))
    return None
