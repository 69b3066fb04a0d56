"""Reads a table of devices, and checks each row as a device of its kind."""

from pathlib import Path

from pydantic import ValidationError

from vpp_reserve.case.devices import Device, DeviceKind
from vpp_reserve.findings import Findings, cause_of
from vpp_reserve.inputs.starter_marks import MARK, guessed_devices
from vpp_reserve.inputs.tables.reader import read_table
from vpp_reserve.inputs.tables.rows import Row, RowReader
from vpp_reserve.warning_codes import Code

_SINCE_FORMAT_2 = ("count", "availability")


def read_devices(
    path: Path, kind: DeviceKind, reader: RowReader, case_format: int
) -> tuple[list[Device], list[Row]]:
    """Read a table of one kind. Returns the devices without faults, and all rows."""
    columns = [c for c in kind.row.model_fields if case_format > 1 or c not in _SINCE_FORMAT_2]
    table = read_table(path, columns, sheet=kind.table, max_rows=kind.max_rows)
    required = required_columns(kind.row, reader.needs_bus)
    rows = reader.read(table, columns, required, "id")
    later = [name for name in kind.row.model_fields if name not in columns]
    cures = dict.fromkeys(later, "set format = 2 in case.toml")
    reader.forbid_unread(table, [*columns, MARK], cures)
    reader.findings.warn(Code.STARTER_VALUE, *guessed_devices(table))
    devices = [validate(row, kind.row, reader.findings) for row in rows]
    return [device for device in devices if device], rows


def required_columns(kind: type[Device], needs_bus: bool) -> list[str]:
    fields = kind.model_fields
    return [name for name in fields if fields[name].is_required() or (needs_bus and name == "bus")]


def validate(row: Row, kind: type[Device], findings: Findings) -> Device | None:
    """Build the row's device, or record its faults and return None."""
    if row.cells.get("bus") == "":
        findings.faults.append(row.fault("bus", "a value is required"))
    try:
        return kind.model_validate(row.values)
    except ValidationError as failure:
        for error in failure.errors():
            column, cause = str(error["loc"][0]), cause_of(error)
            if error["type"] == "missing":
                if row.cells.get(column) != "":  # an absent column or a bad cell has its fault
                    continue
            elif column not in row.values:
                cause = f"its default of {error['input']} {cause}"
            findings.faults.append(row.fault(column, cause))
    return None
