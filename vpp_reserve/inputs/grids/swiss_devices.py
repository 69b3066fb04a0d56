"""Reads the PV, batteries and heat pumps that are published for the Swiss-PDGs grids."""

import re
from pathlib import Path

from vpp_reserve.case.settings import TableStyle
from vpp_reserve.errors import Fault, InputError, listed
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.grids.file_devices import FileDevice
from vpp_reserve.inputs.grids.net import Record, one_line, whole_number
from vpp_reserve.inputs.grids.swiss_pdgs import GridFiles
from vpp_reserve.inputs.tables.cells import CellReader
from vpp_reserve.inputs.tables.reader import Table, read_table
from vpp_reserve.warning_codes import Code

_SCENARIO = "a device of a published scenario exists"
# For each of our tables: the ids' stem, the file's name, and its columns.
_ALLOCATIONS = {
    "generators": ("pv", "p_installed", ("P_installed_kW",)),
    "batteries": (
        "bess",
        "bess_allocation",
        (
            "Nominal_power_kW",
            "Battery_capacity_kWh",
            "Charging_efficiency",
            "Discharging_efficiency",
        ),
    ),
    "heat_pumps": (
        "hp",
        "(hp|heat_pump)_allocation",
        ("Nominal_power_kW", "COP", "Thermal_conductivity_kW/K", "Thermal_capacitance_KWh/K"),
    ),
}


def allocated_devices(grid: GridFiles, level: str, findings: Findings) -> list[FileDevice]:
    """Read the devices from the tables in the grid's folder. `level` is "LV" or "MV"."""
    beside = sorted(
        path
        for path in grid.nodes.parent.iterdir()
        if path.name.lower().endswith((".csv", ".csv.gz", ".xlsx"))
    )
    other_level = re.compile(rf"(^|_){'mv' if level == 'LV' else 'lv'}[_.]")
    devices, read = [], set()
    for table, (_, pattern, _) in _ALLOCATIONS.items():
        paths = [
            path
            for path in beside
            if re.search(pattern, path.name.lower()) and not other_level.search(path.name.lower())
        ]
        read |= set(paths)
        if len(paths) > 1:
            cause = f"keep only one table of {table} here: {listed([p.name for p in paths])}"
            findings.faults.append(Fault(cause, str(grid.nodes.parent)))
        elif paths:
            with findings.collecting():
                devices += _read(paths[0], table, grid.grid_id, level, findings)
    if unread := [one_line(path.name) for path in beside if path not in read]:
        findings.warn(
            Code.LEFT_OUT, Fault(f"these tables beside it are not read: {listed(unread)}")
        )
    return devices


def _read(path: Path, kind: str, grid_id: str, level: str, findings: Findings) -> list[FileDevice]:
    stem, _, numeric = _ALLOCATIONS[kind]
    names = (f"{level}_osmid", *numeric)
    table = read_table(path, [*names, f"{level}_grid"])
    findings.faults += table.faults
    if missing := [name for name in names if not table.has(name)]:
        raise InputError(Fault("this column is missing", str(path), column=c) for c in missing)
    columns = {name: table.column(name) for name in names}
    reader = CellReader.of(table, (c for name in names for c in columns[name]), (), TableStyle())

    devices = []
    for row in _rows_of_grid(table, f"{level}_grid", grid_id, findings):
        line, values = table.lines[row], []
        for name, cells in columns.items():
            try:
                values.append(_checked(name, reader.number(cells[row])))
            except ValueError as error:
                findings.faults.append(Fault(str(error), str(path), line, None, name, cells[row]))
        if len(values) == len(names):
            bus, label = int(values[0]), f"{one_line(path.name)} line {line}"
            devices.append(FileDevice(label, f"{stem}{bus}", kind, bus, *_cells(kind, values[1:])))
    return devices


def _checked(name: str, value: float) -> float:
    if name.endswith("osmid") and whole_number(value) is None:
        raise ValueError("is not a node's id")
    if name in ("COP", "Thermal_conductivity_kW/K") and value <= 0:
        raise ValueError("must be above 0")
    return value


def _rows_of_grid(table: Table, column: str, grid_id: str, findings: Findings) -> list[int]:
    """Pick one grid's rows: a published table covers many grids, whose node numbers overlap."""
    grids = table.column(column) if table.has(column) else [grid_id] * len(table.rows)
    if not grid_id and len(set(grids)) > 1:
        cause = "covers several grids; name the grid's files ID_nodes and ID_edges to pick one"
        raise InputError(Fault(cause, str(table.path), column=column))
    rows = [row for row, name in enumerate(grids) if not grid_id or name == grid_id]
    if grids and not rows:
        cause = f"{one_line(table.path.name)} has no row for the grid {one_line(grid_id)}"
        findings.warn(Code.MISSING_VALUES, Fault(cause))
    return rows


def _cells(kind: str, values: list[float]) -> tuple[Record, str]:
    if kind == "generators":
        return {"p_kw": values[0], "profile": "pv"}, _SCENARIO
    if kind == "batteries":
        columns = ("p_kw", "e_kwh", "eta_charge", "eta_discharge")
        return dict(zip(columns, values, strict=True)), _SCENARIO
    heat_kw, cop, loss_kw_per_k, c_kwh_per_k = values
    cells = {"p_kw": heat_kw / cop, "cop": cop, "r_k_per_kw": 1 / loss_kw_per_k}
    remark = f"{_SCENARIO}; the nominal power is heat, so p_kw is it over COP"
    return cells | {"c_kwh_per_k": c_kwh_per_k}, remark
