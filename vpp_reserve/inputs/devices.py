"""From a table to typed devices."""

from pathlib import Path
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from vpp_reserve.case.devices import Device, DeviceKind
from vpp_reserve.case.settings import TableStyle
from vpp_reserve.findings import Findings, cause_of
from vpp_reserve.inputs.tables.reader import read_table
from vpp_reserve.inputs.tables.rows import Row, check_header, parse_rows

__all__ = ["Row", "read_devices", "required_columns", "validate"]


def read_devices(
    path: Path,
    kind: DeviceKind,
    *,
    zone: ZoneInfo,
    style: TableStyle,
    needs_bus: bool,
    findings: Findings,
) -> tuple[list[Device], list[Row]]:
    """The devices that are sound, and every row."""
    columns = kind.row.model_fields
    table = read_table(path, columns, sheet=kind.table, max_rows=kind.max_rows)
    remedy = "; [sessions] in case.toml can supply it" if table.has("charger") else ""
    required = required_columns(kind.row, needs_bus)
    check_header(table, columns, required, findings, remedy=remedy)
    names = [name for name in columns if needs_bus or name != "bus"]
    rows = parse_rows(table, names, key="id", zone=zone, style=style, findings=findings)
    devices = [validate(row, kind.row, findings) for row in rows]
    return [device for device in devices if device], rows


def required_columns(kind: type[Device], needs_bus: bool) -> list[str]:
    fields = kind.model_fields
    return [name for name in fields if fields[name].is_required() or (needs_bus and name == "bus")]


def validate(row: Row, kind: type[Device], findings: Findings) -> Device | None:
    if row.cells.get("bus") == "":
        findings.faults.append(row.fault("bus", "a value is required"))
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
