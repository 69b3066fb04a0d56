"""Turns the loads, generators and storage in a network file into rows of a case's tables."""

import math
import re
from dataclasses import dataclass

from vpp_reserve.inputs.grids.elements import NetworkRow, NetworkTables
from vpp_reserve.inputs.grids.net import Record, one_line

DEVICE_TABLES = ("load", "asymmetric_load", "motor", "sgen", "asymmetric_sgen", "gen", "storage")

_PROFILES = {
    "pv": re.compile(r"(?<![a-z])(pv|solar|photovolt)"),
    "wind": re.compile(r"(?<![a-z])(wind|wp|wka|wt)(?!ing)"),
}


@dataclass(frozen=True)
class FileDevice:
    """A device found in a network file, as a row of one of the case's tables."""

    label: str  # where it stands in the file, such as "sgen 3"
    name: str
    table: str
    bus: int
    cells: Record
    remark: str = ""  # what was assumed for it


_CaseRow = tuple[str, Record, str]  # the case's table, the cells, and what was assumed


def devices_in_file(tables: NetworkTables) -> list[FileDevice]:
    """Return the devices in service. A faulty one is left out, and named in `tables.faults`."""
    devices = []
    for kind in DEVICE_TABLES:
        for row in tables.in_service(kind).values():
            earlier_faults = len(tables.faults)
            tables.live_buses(row, "bus")
            case_rows = _case_rows(row, kind)
            if len(tables.faults) == earlier_faults:
                name, bus = one_line(row.cells.get("name", "")), int(row.get("bus"))
                devices += [
                    FileDevice(row.label, name, table, bus, cells, remark)
                    for table, cells, remark in case_rows
                ]
    return devices


def _case_rows(row: NetworkRow, kind: str) -> list[_CaseRow]:
    """Return the rows that stand for a device. The direction of its power decides the table."""
    scaling = row.number("scaling", default=1)
    if kind == "storage":
        return [_battery(row, scaling)]
    p_kw, q_kvar = (scaling * power for power in _power_kw_kvar(row, kind))
    remark = ""
    if scaling == 0:
        remark = "scaling is 0, so p_kw is 0"
    elif p_kw == 0 and row.get("max_p_mw"):
        remark = "p_mw is 0 and max_p_mw is not used, so p_kw is 0"
    elif q_kvar and p_kw >= 0 and kind.endswith("gen"):
        remark = "q_mvar is not kept, since the model chooses the reactive power"
    elif any(value for key, value in row.cells.items() if key.startswith("const_")):
        remark = "the load does not depend on the voltage"
    if kind.endswith("gen"):
        if p_kw >= 0:
            return [("generators", _generator(row, p_kw), remark)]
        return [_load(-p_kw, -q_kvar, "a generator that draws power is a load")]
    if p_kw >= 0:
        return [_load(p_kw, q_kvar, remark)]
    cells = {"p_kw": -p_kw, "profile": "generation", "ramp_kw_per_min": 0}
    remark = "a negative load is a generator that holds no reserve"
    reactive = [_load(0.0, q_kvar, "the reactive power of a negative load")] if q_kvar else []
    return [("generators", cells, remark), *reactive]


def _power_kw_kvar(row: NetworkRow, kind: str) -> tuple[float, float]:
    if kind == "motor":
        share = row.number("loading_percent", 0, default=100) / row.number(
            "efficiency_percent", 1e-9, default=100
        )
        p_kw = 1000 * row.number("pn_mech_mw") * share
        return p_kw, p_kw * math.tan(math.acos(row.number("cos_phi", 1e-9, 1)))
    phases = ("_a", "_b", "_c") if kind.startswith("asymmetric") else ("",)
    return (
        1000 * sum(row.number(f"p{phase}_mw") for phase in phases),
        1000 * sum(row.number(f"q{phase}_mvar", default=0) for phase in phases),
    )


def _generator(row: NetworkRow, p_kw: float) -> Record:
    """Give each generator a forecast profile, as a network file never says that one is firm."""
    words = f"{row.cells.get('type', '')} {row.cells.get('name', '')}".lower()
    profile = next((k for k, v in _PROFILES.items() if v.search(words)), "generation")
    s_kva = 1000 * row.number("sn_mva", 0, default=0)
    return {"p_kw": p_kw, "s_kva": s_kva if s_kva and p_kw else None, "profile": profile}


def _battery(row: NetworkRow, scaling: float) -> _CaseRow:
    limits_mw = [abs(_limit_or_0(row, key)) for key in ("sn_mva", "max_p_mw", "min_p_mw")]
    p_mw = min((mw for mw in limits_mw if mw), default=abs(_limit_or_0(row, "p_mw")))
    cells: Record = {"p_kw": 1000 * p_mw * min(abs(scaling), 1)}
    if (e_mwh := _limit_or_0(row, "max_e_mwh")) > 0:
        soc_min = row.number("min_e_mwh", 0, e_mwh, default=0) / e_mwh
        soc_start = max(row.number("soc_percent", 0, 100, default=50) / 100, soc_min)
        cells |= {"e_kwh": 1000 * e_mwh, "soc_start": soc_start, "soc_min": soc_min}
    if efficiency := row.number("efficiency_percent", 0, 100, default=0):
        share = efficiency if efficiency <= 1 else efficiency / 100  # SimBench writes 0.95
        cells |= {"eta_charge": share, "eta_discharge": share}
    return "batteries", cells, "" if any(limits_mw) else "it has no rating, so p_mw is p_kw"


def _limit_or_0(row: NetworkRow, column: str) -> float:
    unbounded = row.get(column) in (math.inf, -math.inf)
    return 0.0 if unbounded else row.number(column, default=0)


def _load(p_kw: float, q_kvar: float, remark: str) -> _CaseRow:
    return "loads", {"p_kw": p_kw, "q_kvar": q_kvar}, remark
