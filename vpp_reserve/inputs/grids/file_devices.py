"""A network's own loads, generators and storage, as rows of a case's tables."""

import math
import re
from dataclasses import dataclass, field

from vpp_reserve.errors import Fault
from vpp_reserve.inputs.grids.elements import NetworkTables
from vpp_reserve.inputs.grids.net import Net, Record, one_line, records

DEVICE_TABLES = ("load", "asymmetric_load", "motor", "sgen", "asymmetric_sgen", "gen", "storage")

_PROFILES = {
    "pv": re.compile(r"(?<![a-z])(pv|solar|photovolt)"),
    "wind": re.compile(r"(?<![a-z])(wind|wp|wka|wt)(?!ing)"),
}


@dataclass(frozen=True)
class FileDevice:
    label: str  # where it stands in the file, such as "sgen 3"
    name: str
    table: str  # of the case
    bus: int
    cells: Record
    remark: str = ""  # what was assumed for it


@dataclass
class FileDevices:
    devices: list[FileDevice] = field(default_factory=list)
    out_of_service: list[str] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)


def devices_in_file(net: Net, place: str) -> FileDevices:
    tables = NetworkTables(net, place)
    found = FileDevices(faults=tables.faults)
    for kind in DEVICE_TABLES:
        for index, row in records(net, kind).items():
            label, known = f"{kind} {index}", len(tables.faults)
            if not row.get("in_service", True):
                found.out_of_service.append(label)
                continue
            tables.live_buses(label, row, "bus")
            parts = _Reader(tables, label, row).parts(kind)
            if len(tables.faults) == known:
                name = one_line(row.get("name", ""))
                found.devices += [
                    FileDevice(label, name, table, int(row["bus"]), cells, remark)
                    for table, cells, remark in parts
                ]
    return found


_Part = tuple[str, Record, str]


@dataclass(frozen=True)
class _Reader:
    tables: NetworkTables
    label: str
    row: Record

    def parts(self, kind: str) -> list[_Part]:
        """The rows that stand for the device. The direction of its power decides the table."""
        scaling = self._number("scaling", default=1)
        if kind == "storage":
            return [self._battery(scaling)]
        p_kw, q_kvar = (scaling * power for power in self._power(kind))
        remark = ""
        if scaling == 0:
            remark = "scaling is 0, so p_kw is 0"
        elif p_kw == 0 and self.row.get("max_p_mw"):
            remark = "p_mw is 0 and max_p_mw is not used, so p_kw is 0"
        elif q_kvar and p_kw >= 0 and kind.endswith("gen"):
            remark = "q_mvar is not kept, since the model chooses the reactive power"
        elif any(value for key, value in self.row.items() if key.startswith("const_")):
            remark = "the load does not depend on the voltage"
        if kind.endswith("gen"):
            if p_kw >= 0:
                return [("generators", self._generator(p_kw), remark)]
            return [_load(-p_kw, -q_kvar, "a generator that draws power is a load")]
        if p_kw >= 0:
            return [_load(p_kw, q_kvar, remark)]
        cells = {"p_kw": -p_kw, "profile": "generation", "ramp_kw_per_min": 0}
        remark = "a negative load is a generator that holds no reserve"
        reactive = [_load(0.0, q_kvar, "the reactive power of a negative load")] if q_kvar else []
        return [("generators", cells, remark), *reactive]

    def _power(self, kind: str) -> tuple[float, float]:
        if kind == "motor":
            share = self._number("loading_percent", 0, default=100) / self._number(
                "efficiency_percent", 1e-9, default=100
            )
            p_kw = 1000 * self._number("pn_mech_mw") * share
            return p_kw, p_kw * math.tan(math.acos(self._number("cos_phi", 1e-9, 1)))
        phases = ("_a", "_b", "_c") if kind.startswith("asymmetric") else ("",)
        return (
            1000 * sum(self._number(f"p{phase}_mw") for phase in phases),
            1000 * sum(self._number(f"q{phase}_mvar", default=0) for phase in phases),
        )

    def _generator(self, p_kw: float) -> Record:
        """Nothing in a network file says that a generator is firm, so each gets a profile."""
        words = f"{self.row.get('type', '')} {self.row.get('name', '')}".lower()
        profile = next((k for k, v in _PROFILES.items() if v.search(words)), "generation")
        s_kva = 1000 * self._number("sn_mva", 0, default=0)
        return {"p_kw": p_kw, "s_kva": s_kva if s_kva and p_kw else None, "profile": profile}

    def _battery(self, scaling: float) -> _Part:
        limits_mw = [abs(self._limit(key)) for key in ("sn_mva", "max_p_mw", "min_p_mw")]
        p_mw = min((mw for mw in limits_mw if mw), default=abs(self._limit("p_mw")))
        cells: Record = {"p_kw": 1000 * p_mw * min(abs(scaling), 1)}
        if (e_mwh := self._limit("max_e_mwh")) > 0:
            soc_min = self._number("min_e_mwh", 0, e_mwh, default=0) / e_mwh
            soc_start = max(self._number("soc_percent", 0, 100, default=50) / 100, soc_min)
            cells |= {"e_kwh": 1000 * e_mwh, "soc_start": soc_start, "soc_min": soc_min}
        if efficiency := self._number("efficiency_percent", 0, 100, default=0):
            share = efficiency if efficiency <= 1 else efficiency / 100  # SimBench writes 0.95
            cells |= {"eta_charge": share, "eta_discharge": share}
        return "batteries", cells, "" if any(limits_mw) else "it has no rating, so p_mw is p_kw"

    def _limit(self, column: str) -> float:
        """0 where there is none."""
        unbounded = self.row.get(column) in (math.inf, -math.inf)
        return 0.0 if unbounded else self._number(column, default=0)

    def _number(
        self, column: str, low: float = -1e9, high: float = 1e9, *, default: float | None = None
    ) -> float:
        return self.tables.number(self.label, self.row, column, low, high, default=default)


def _load(p_kw: float, q_kvar: float, remark: str) -> _Part:
    return "loads", {"p_kw": p_kw, "q_kvar": q_kvar}, remark
