"""Reads a MATPOWER case as pandapower tables. Lines and transformers keep their row numbers."""

import math

from vpp_reserve.arrays import Floats
from vpp_reserve.errors import Fault, InputError, listed
from vpp_reserve.inputs.grids.matlab import COLUMNS, read_matlab
from vpp_reserve.inputs.grids.net import F_HZ, NO_RATING, Contents, line_cells

Row = dict[str, float]

_PV, _REFERENCE, _ISOLATED = 2, 3, 4
_PLACEHOLDERS_MVA = (0, 999, 9900, 9999, 99999, math.inf)
_MAY_BE_INFINITE = ("RATE_A", "RATE_B", "RATE_C", "QMAX", "QMIN", "PMAX", "PMIN", "VMAX", "MBASE")


def read_matpower(text: str, place: str) -> Contents:
    """Read the text of a .m file. `place` names the file in messages."""
    tables, other_fields = read_matlab(text, place)
    if missing := [name for name in ("baseMVA", *COLUMNS) if name not in tables]:
        raise ValueError(f"it does not define {', '.join(missing)}")
    if tables["baseMVA"].size != 1 or not 0 < tables["baseMVA"].item() < math.inf:
        raise ValueError("its baseMVA must be one number above 0")
    base_mva = float(tables["baseMVA"].item())
    faults: list[Fault] = []
    buses, branches, generators = (_rows(name, tables[name], place, faults) for name in COLUMNS)
    by_number = {bus["BUS_I"]: bus for bus in buses}
    for name, rows, columns in (
        ("branch", branches, ("F_BUS", "T_BUS")),
        ("gen", generators, ("GEN_BUS",)),
    ):
        faults += [
            Fault("there is no such bus", place, None, f"{name} {number}", key, f"{row[key]:g}")
            for number, row in enumerate(rows, 1)
            for key in columns
            if row[key] not in by_number
        ]
    if "dcline" in tables and tables["dcline"][:, 2:3].any():
        faults.append(Fault("DC lines are not modelled; take them out of service", place))
    if faults:
        raise InputError(faults)

    contents = Contents(parameters={"sn_mva": base_mva, "f_hz": F_HZ})
    if unused := [name for name in other_fields if name not in ("gencost", "areas", "bus_name")]:
        contents.notes.append(f"these fields are not read: {listed(unused)}")
    if unstated := [f"{bus['BUS_I']:.0f}" for bus in buses if bus["BASE_KV"] == 0]:
        contents.notes.append(
            f"baseKV is 0 at bus {listed(unstated)}; 1 kV stands in; per-unit values are kept"
        )
    for bus in buses:
        bus["BASE_KV"] = bus["BASE_KV"] or 1.0
        _add_bus(contents, bus)
    _add_generators(contents, generators, by_number)
    for number, branch in enumerate(branches, 1):
        ends_kv = by_number[branch["F_BUS"]]["BASE_KV"], by_number[branch["T_BUS"]]["BASE_KV"]
        is_line = branch["TAP"] in (0, 1) and branch["SHIFT"] == 0 and ends_kv[0] == ends_kv[1]
        (_add_line if is_line else _add_transformer)(contents, number, branch, ends_kv, base_mva)
    return contents


def _rows(name: str, table: Floats, place: str, faults: list[Fault]) -> list[Row]:
    columns = COLUMNS[name]
    if len(table) and table.shape[1] < len(columns):
        raise ValueError(
            f"its {name} table has {table.shape[1]} columns; {len(columns)} are needed"
        )
    rows = [dict(zip(columns, cells, strict=False)) for cells in table.tolist()]
    for number, row in enumerate(rows, 1):
        for column, value in row.items():
            cause = None
            if not math.isfinite(value) and column not in _MAY_BE_INFINITE:
                cause = "a number is required"
            elif value < 0 and column in ("BASE_KV", "RATE_A", "TAP"):
                cause = "must not be negative"
            elif column == "BUS_TYPE" and value not in (1, _PV, _REFERENCE, _ISOLATED):
                cause = "must be 1, 2, 3 or 4"
            if cause:
                faults.append(Fault(cause, place, None, f"{name} {number}", column, f"{value:g}"))
    return rows


def _add_bus(contents: Contents, bus: Row) -> None:
    number, vn_kv = bus["BUS_I"], bus["BASE_KV"]
    band = {"min_vm_pu": bus["VMIN"], "max_vm_pu": bus["VMAX"]}
    contents.add("bus", number, in_service=bus["BUS_TYPE"] != _ISOLATED, vn_kv=vn_kv, **band)
    if bus["PD"] or bus["QD"]:
        contents.add("load", number, bus=number, p_mw=bus["PD"], q_mvar=bus["QD"])
    if bus["GS"] or bus["BS"]:
        _add_shunt(contents, number, vn_kv, bus["GS"], bus["BS"])


def _add_shunt(contents: Contents, bus: float, vn_kv: float, g_mw: float, b_mvar: float) -> None:
    index = len(contents.tables.get("shunt", ()))
    contents.add("shunt", index, bus=bus, vn_kv=vn_kv, p_mw=g_mw, q_mvar=-b_mvar)


def _add_generators(contents: Contents, generators: list[Row], buses: dict[float, Row]) -> None:
    """Add the generators. The first in service at a reference bus becomes the external grid."""
    unfed = {number: bus for number, bus in buses.items() if bus["BUS_TYPE"] == _REFERENCE}
    for number, row in enumerate(generators, 1):
        bus, on = row["GEN_BUS"], row["GEN_STATUS"] > 0
        cells = {"bus": bus, "p_mw": row["PG"], "max_p_mw": row["PMAX"]}
        if on and bus in unfed:
            del unfed[bus]
            contents.add("ext_grid", bus, bus=bus, vm_pu=row["VG"])
        elif buses[bus]["BUS_TYPE"] == _PV:
            contents.add("gen", number, in_service=on, vm_pu=row["VG"], **cells)
        else:
            contents.add("sgen", number, in_service=on, q_mvar=row["QG"], **cells)
    for bus, row in unfed.items():
        contents.add("ext_grid", bus, bus=bus, vm_pu=row["VM"])
        contents.notes.append(f"reference bus {bus:.0f} has no generator; its Vm is taken")


def _add_line(
    contents: Contents, number: int, row: Row, ends_kv: tuple[float, float], base_mva: float
) -> None:
    base_ohm = ends_kv[0] ** 2 / base_mva
    rating_mva = 0 if row["RATE_A"] in _PLACEHOLDERS_MVA else row["RATE_A"]
    z_ohm = complex(row["BR_R"] * base_ohm, row["BR_X"] * base_ohm)
    rating_ka = rating_mva / (math.sqrt(3) * ends_kv[0])
    cells = line_cells((row["F_BUS"], row["T_BUS"]), z_ohm, row["BR_B"] / base_ohm, rating_ka)
    contents.add("line", number, in_service=row["BR_STATUS"] != 0, **cells)


def _add_transformer(
    contents: Contents, number: int, row: Row, ends_kv: tuple[float, float], base_mva: float
) -> None:
    """Add a transformer. Its from bus has MATPOWER's tap, so that is always the `hv` side."""
    rated, tap, on = row["RATE_A"] not in _PLACEHOLDERS_MVA, row["TAP"] or 1, row["BR_STATUS"] != 0
    sn_mva = row["RATE_A"] if rated else base_mva
    percent = 100 * sn_mva / base_mva
    contents.add(
        "trafo",
        number,
        in_service=on,
        name=f"{row['F_BUS']:.0f}-{row['T_BUS']:.0f}",
        hv_bus=row["F_BUS"],
        lv_bus=row["T_BUS"],
        sn_mva=sn_mva,
        df=1.0 if rated else NO_RATING,
        vn_hv_kv=ends_kv[0] * tap,
        vn_lv_kv=ends_kv[1],
        vk_percent=math.copysign(math.hypot(row["BR_R"], row["BR_X"]), row["BR_X"]) * percent,
        vkr_percent=row["BR_R"] * percent,
        shift_degree=row["SHIFT"],
    )
    if on and (half_mvar := row["BR_B"] * base_mva / 2):
        _add_shunt(contents, row["F_BUS"], ends_kv[0], 0.0, half_mvar / tap**2)
        _add_shunt(contents, row["T_BUS"], ends_kv[1], 0.0, half_mvar)
