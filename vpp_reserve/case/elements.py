"""The electrical data of pandapower's lines, transformers and switches, as `runpp` reads them."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vpp_reserve.case.feeder import Root
from vpp_reserve.case.pandapower_json import Net
from vpp_reserve.errors import Fault

Record = dict[str, Any]

_PLACEHOLDER_KA = 1000  # test grids write 99,999 kA for "no rating"


@dataclass(frozen=True)
class Element:
    """An ideal ratio at the first bus, then a series impedance in per unit for each kVA."""

    name: str
    buses: tuple[int, int]
    z_pu_per_kva: complex
    rating_kva: float | None
    ratio: float = 1

    def seen_from(self, parent: int) -> tuple[complex, float]:
        """The impedance referred to the child, and the factor on the parent's squared voltage."""
        if parent == self.buses[0]:
            return self.z_pu_per_kva, self.ratio**-2
        return self.z_pu_per_kva * self.ratio**2, self.ratio**2


class NetworkTables:
    """Reads rows one at a time, and collects their faults."""

    def __init__(self, net: Net, path: Path) -> None:
        self._net, self._path = net, path
        self._buses = self._records("bus")
        self.faults: list[Fault] = []

    def in_service(self, table: str) -> dict[int, Record]:
        return {i: row for i, row in self._records(table).items() if row.get("in_service", True)}

    def roots(self) -> tuple[Root, ...]:
        return tuple(
            Root(bus=buses[0], vm_pu=self._number(f"ext_grid {i}", row, "vm_pu", 0.5, 1.5))
            for i, row in self.in_service("ext_grid").items()
            if (buses := self._live_buses(f"ext_grid {i}", row, "bus"))
        )

    def elements(self) -> list[Element]:
        """Everything that carries power between two buses."""
        switches = self._records("switch")
        opened = {(s.get("et"), s.get("element")) for s in switches.values() if not s.get("closed")}
        lines = {i: r for i, r in self.in_service("line").items() if ("l", i) not in opened}
        trafos = {i: r for i, r in self.in_service("trafo").items() if ("t", i) not in opened}
        couplers = {i: s for i, s in switches.items() if s.get("et") == "b" and s.get("closed")}
        return [
            *self._each("line", lines, ("from_bus", "to_bus"), self._line),
            *self._each("transformer", trafos, ("hv_bus", "lv_bus"), self._transformer),
            *self._each("switch", couplers, ("bus", "element"), self._switch),
        ]

    def _each(
        self,
        kind: str,
        rows: dict[int, Record],
        ends: tuple[str, str],
        convert: Callable[[str, Record, tuple[int, int]], Element],
    ) -> list[Element]:
        elements = []
        for index, row in rows.items():
            name = f"{kind} {index}" + (f" ({row['name']})" if row.get("name") else "")
            if buses := self._live_buses(name, row, *ends):
                elements.append(convert(name, row, (buses[0], buses[1])))
        return elements

    def _line(self, name: str, row: Record, buses: tuple[int, int]) -> Element:
        vn_kv = self._common_vn_kv(name, buses)
        parallel = self._number(name, row, "parallel", 1, default=1)
        z_ohm_per_km = complex(
            self._number(name, row, "r_ohm_per_km", 0), self._number(name, row, "x_ohm_per_km")
        )
        z_ohm = z_ohm_per_km * self._number(name, row, "length_km", 0) / parallel
        rating_kva = None
        if row.get("max_i_ka") != math.inf:
            max_i_ka = self._number(name, row, "max_i_ka", 1e-9, default=_PLACEHOLDER_KA)
            if max_i_ka < _PLACEHOLDER_KA:
                derating = self._number(name, row, "df", 1e-9, default=1)
                rating_kva = math.sqrt(3) * vn_kv * max_i_ka * 1000 * derating * parallel
        return Element(name, buses, z_ohm / (1000 * vn_kv**2), rating_kva)

    def _transformer(self, name: str, row: Record, buses: tuple[int, int]) -> Element:
        parallel = self._number(name, row, "parallel", 1, default=1)
        sn_kva = 1000 * self._number(name, row, "sn_mva", 1e-9) * parallel
        vk = self._number(name, row, "vk_percent", 0) / 100
        vkr = self._number(name, row, "vkr_percent", 0, 100 * vk * (1 + 1e-9)) / 100
        hv_pu, lv_pu = (
            self._number(name, row, f"vn_{side}_kv", 1e-3)
            * self._tap_factor(name, row, side)
            / self._vn_kv(bus)
            for side, bus in zip(("hv", "lv"), buses, strict=True)
        )
        z_pu = complex(vkr, math.sqrt(max(vk**2 - vkr**2, 0))) * lv_pu**2 / sn_kva
        rating_kva = sn_kva * self._number(name, row, "df", 1e-9, default=1)
        return Element(name, buses, z_pu, rating_kva, hv_pu / lv_pu)

    def _tap_factor(self, name: str, row: Record, side: str) -> float:
        factor = 1.0
        for tap in ("tap", "tap2"):
            if row.get(f"{tap}_side") != side:
                continue
            if row.get(f"{tap}_dependency_table"):
                self._fault(name, row, f"{tap}_dependency_table", "tap tables are not modelled")
            # Like runpp, ignore the position unless the changer is of a kind that moves voltage.
            if row.get(f"{tap}_changer_type") in ("Ratio", "Symmetrical"):
                position, neutral, percent = (
                    self._number(name, row, f"{tap}_{key}", default=math.nan)
                    for key in ("pos", "neutral", "step_percent")
                )
                degrees = self._number(name, row, f"{tap}_step_degree", default=0)
                shift = (position - neutral) * percent / 100
                if abs(shift) > 0.5:
                    self._fault(name, row, f"{tap}_pos", "moves the voltage by more than 50%")
                elif not math.isnan(shift):
                    factor *= abs(1 + cmath.rect(shift, math.radians(degrees)))
        return factor

    def _switch(self, name: str, row: Record, buses: tuple[int, int]) -> Element:
        self._common_vn_kv(name, buses)
        return Element(name, buses, 0j, None)

    def _common_vn_kv(self, name: str, buses: tuple[int, int]) -> float:
        first_kv, second_kv = map(self._vn_kv, buses)
        if not math.isclose(first_kv, second_kv, rel_tol=1e-3):
            cause = f"joins bus {buses[0]} at {first_kv:g} kV to bus {buses[1]} at {second_kv:g} kV"
            self.faults.append(Fault(cause, str(self._path), row=name))
        return first_kv

    def _vn_kv(self, bus: int) -> float:
        return self._number(f"bus {bus}", self._buses[bus], "vn_kv", 1e-3)

    def _live_buses(self, name: str, row: Record, *columns: str) -> list[int] | None:
        for column in columns:
            if not isinstance(row.get(column), int | float) or row[column] not in self._buses:
                self._fault(name, row, column, "there is no such bus")
                return None
        buses = [int(row[column]) for column in columns]
        return buses if all(self._buses[bus].get("in_service", True) for bus in buses) else None

    def _number(
        self,
        name: str,
        row: Record,
        column: str,
        low: float = -1e9,
        high: float = 1e9,
        *,
        default: float | None = None,
    ) -> float:
        """The cell's value. A faulty one is recorded and stands as 1, so that reading goes on."""
        value = row.get(column)
        if value is None and default is not None:
            return default
        if not isinstance(value, int | float):
            self._fault(name, row, column, "a number is required")
        elif value < low:
            self._fault(
                name, row, column, "must be above 0" if 0 < low < 0.01 else f"is below {low:g}"
            )
        elif value > high:
            self._fault(name, row, column, f"is above {high:g}")
        else:
            return float(value)
        return 1.0

    def _fault(self, name: str, row: Record, column: str, cause: str) -> None:
        value = None if row.get(column) is None else str(row[column])
        self.faults.append(Fault(cause, str(self._path), row=name, column=column, value=value))

    def _records(self, table: str) -> dict[int, Record]:
        """Rows by index, without their empty cells."""
        frame = self._net.get(table)
        if not hasattr(frame, "notna"):
            return {}
        rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
        return {
            index: {column: value for column, value in row.items() if value is not None}
            for index, row in zip(frame.index.tolist(), rows, strict=True)
        }
