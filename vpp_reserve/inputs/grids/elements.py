"""The electrical data of pandapower's lines, transformers and switches, as `runpp` reads them."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from vpp_reserve.case.feeder import Root
from vpp_reserve.errors import Fault
from vpp_reserve.inputs.grids.net import Net, Record, one_line, records

_PLACEHOLDER = 999  # test grids write 999 or 99,999 kA for "no rating"
_SWITCH_ANGLE = complex(2, 1) / math.sqrt(5)  # runpp gives a switch twice as much r as x
_SWITCHED = {"line": "l", "transformer": "t"}


@dataclass(frozen=True)
class Element:
    """An ideal ratio at the first bus, then a series impedance in per unit for each kVA."""

    name: str
    buses: tuple[int, int]
    z_pu_per_kva: complex
    rating_kva: float | None
    ratio: float = 1
    shift_degree: float = 0

    @property
    def is_switch(self) -> bool:
        return self.name.startswith("switch")

    @property
    def is_coupler(self) -> bool:
        """Without impedance or rating, it makes one node of its two buses."""
        return self.is_switch and self.z_pu_per_kva == 0 and self.rating_kva is None

    def seen_from(self, parent: int) -> tuple[complex, float, float]:
        """The impedance referred to the child, the factor on the parent's v², and the shift."""
        if parent == self.buses[0]:
            return self.z_pu_per_kva, self.ratio**-2, self.shift_degree
        return self.z_pu_per_kva * self.ratio**2, self.ratio**2, -self.shift_degree


class NetworkTables:
    """Reads rows one at a time, and collects their faults."""

    def __init__(self, net: Net, place: str) -> None:
        self._net, self._place = net, place
        self._buses = records(net, "bus")
        self._switch_kva: dict[tuple[str, int], float] = {}
        self.faults: list[Fault] = []
        self.idle_taps: list[str] = []

    def in_service(self, table: str) -> dict[int, Record]:
        return {
            i: row for i, row in records(self._net, table).items() if row.get("in_service", True)
        }

    def roots(self) -> tuple[Root, ...]:
        return tuple(
            Root(bus=buses[0], vm_pu=self.number(f"ext_grid {i}", row, "vm_pu", 0.5, 1.5))
            for i, row in self.in_service("ext_grid").items()
            if (buses := self.live_buses(f"ext_grid {i}", row, "bus"))
        )

    def elements(self) -> list[Element]:
        """Everything that carries power between two buses."""
        switches = records(self._net, "switch")
        for index, switch in switches.items():
            self._read_switch(index, switch)
        opened = {(s.get("et"), s.get("element")) for s in switches.values() if not s.get("closed")}
        lines = {i: r for i, r in self.in_service("line").items() if ("l", i) not in opened}
        trafos = {i: r for i, r in self.in_service("trafo").items() if ("t", i) not in opened}
        couplers = {i: s for i, s in switches.items() if s.get("et") == "b" and s.get("closed")}
        return [
            *self._each("line", lines, ("from_bus", "to_bus"), self._line),
            *self._each("transformer", trafos, ("hv_bus", "lv_bus"), self._transformer),
            *self._each("switch", couplers, ("bus", "element"), self._switch),
        ]

    def _read_switch(self, index: int, row: Record) -> None:
        """A switch's own rating also limits the line or transformer behind it."""
        name, kind = f"switch {index}", row.get("et")
        table = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}.get(str(kind))
        if table is None:
            self._fault(name, row, "et", "must be b, l, t or t3")
        elif not row["closed"] and row.get("element") not in self._net[table].index:
            self._fault(name, row, "element", f"there is no such {table}")
        in_ka = self._rating(name, row, "in_ka") if row["closed"] else None
        if in_ka and (buses := self.live_buses(name, row, "bus")):
            key = (str(kind), index if kind == "b" else row.get("element", -1))
            rating_kva = math.sqrt(3) * self._vn_kv(buses[0]) * in_ka * 1000
            self._switch_kva[key] = min(rating_kva, self._switch_kva.get(key, math.inf))

    def _each(
        self,
        kind: str,
        rows: dict[int, Record],
        ends: tuple[str, str],
        convert: Callable[[str, Record, tuple[int, int]], Element],
    ) -> list[Element]:
        elements = []
        for index, row in rows.items():
            name = f"{kind} {index}" + (f" ({one_line(row['name'])})" if row.get("name") else "")
            if buses := self.live_buses(name, row, *ends):
                element = convert(name, row, (buses[0], buses[1]))
                if kva := self._switch_kva.get((_SWITCHED.get(kind, "b"), index)):
                    element = replace(element, rating_kva=min(kva, element.rating_kva or kva))
                elements.append(element)
        return elements

    def _line(self, name: str, row: Record, buses: tuple[int, int]) -> Element:
        vn_kv = self._common_vn_kv(name, buses)
        parallel = self.number(name, row, "parallel", 1, default=1)
        z_ohm_per_km = complex(
            self.number(name, row, "r_ohm_per_km", 0), self.number(name, row, "x_ohm_per_km")
        )
        z_ohm = z_ohm_per_km * self.number(name, row, "length_km", 0) / parallel
        rating_kva = None
        if max_i_ka := self._rating(name, row, "max_i_ka"):
            derating = self.number(name, row, "df", 1e-9, default=1)
            rating_kva = math.sqrt(3) * vn_kv * max_i_ka * 1000 * derating * parallel
        return Element(name, buses, z_ohm / (1000 * vn_kv**2), rating_kva)

    def _transformer(self, name: str, row: Record, buses: tuple[int, int]) -> Element:
        parallel = self.number(name, row, "parallel", 1, default=1)
        sn_kva = 1000 * self.number(name, row, "sn_mva", 1e-9) * parallel
        vk = self.number(name, row, "vk_percent") / 100
        vkr = self.number(name, row, "vkr_percent", 0, 100 * abs(vk) * (1 + 1e-9)) / 100
        hv_pu, lv_pu = (
            self.number(name, row, f"vn_{side}_kv", 1e-3)
            * self._tap_factor(name, row, side)
            / self._vn_kv(bus)
            for side, bus in zip(("hv", "lv"), buses, strict=True)
        )
        vkx = math.copysign(math.sqrt(max(vk**2 - vkr**2, 0)), vk)
        derating = self.number(name, row, "df", 1e-9, default=1)
        if not 0.5 <= lv_pu / hv_pu <= 2:
            cause = "its rated voltages do not fit its buses; are the two sides swapped?"
            self._fault(name, row, "vn_hv_kv", cause)
        return Element(
            name,
            buses,
            complex(vkr, vkx) * lv_pu**2 / sn_kva,
            sn_kva * derating if derating < _PLACEHOLDER else None,
            hv_pu / lv_pu,
            self.number(name, row, "shift_degree", default=0),
        )

    def _tap_factor(self, name: str, row: Record, side: str) -> float:
        factor = 1.0
        for tap in ("tap", "tap2"):
            if row.get(f"{tap}_side") != side:
                continue
            for column in (f"{tap}_dependency_table", f"{tap}_dependent_impedance"):
                if row.get(column):
                    self._fault(name, row, column, "tap tables are not modelled")
            # Like runpp, ignore the position unless the changer is of a kind that moves voltage.
            if row.get(f"{tap}_changer_type") in ("Ratio", "Symmetrical"):
                position, neutral, percent = (
                    self.number(name, row, f"{tap}_{key}", default=math.nan)
                    for key in ("pos", "neutral", "step_percent")
                )
                degrees = self.number(name, row, f"{tap}_step_degree", default=0)
                shift = (position - neutral) * percent / 100
                if abs(shift) > 0.5:
                    self._fault(name, row, f"{tap}_pos", "moves the voltage by more than 50%")
                elif not math.isnan(shift):
                    factor *= abs(1 + cmath.rect(shift, math.radians(degrees)))
            elif row.get(f"{tap}_pos") not in (None, row.get(f"{tap}_neutral")):
                self.idle_taps.append(name)
        return factor

    def _switch(self, name: str, row: Record, buses: tuple[int, int]) -> Element:
        vn_kv = self._common_vn_kv(name, buses)
        z_ohm = self.number(name, row, "z_ohm", 0, default=0) * _SWITCH_ANGLE
        return Element(name, buses, z_ohm / (1000 * vn_kv**2), None)

    def _rating(self, name: str, row: Record, column: str) -> float | None:
        """In kA. An empty cell, 0 and a placeholder all mean that none is known."""
        if row.get(column) == math.inf:
            return None
        current_ka = self.number(name, row, column, 0, math.inf, default=0)
        return current_ka if 0 < current_ka < _PLACEHOLDER else None

    def _common_vn_kv(self, name: str, buses: tuple[int, int]) -> float:
        first_kv, second_kv = map(self._vn_kv, buses)
        if not math.isclose(first_kv, second_kv, rel_tol=1e-3):
            cause = f"joins bus {buses[0]} at {first_kv:g} kV to bus {buses[1]} at {second_kv:g} kV"
            self.faults.append(Fault(cause, self._place, row=name))
        return first_kv

    def _vn_kv(self, bus: int) -> float:
        return self.number(f"bus {bus}", self._buses[bus], "vn_kv", 1e-3)

    def live_buses(self, name: str, row: Record, *columns: str) -> list[int] | None:
        for column in columns:
            if not isinstance(row.get(column), int | float) or row[column] not in self._buses:
                self._fault(name, row, column, "there is no such bus")
                return None
        buses = [int(row[column]) for column in columns]
        return buses if all(self._buses[bus].get("in_service", True) for bus in buses) else None

    def number(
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
        self.faults.append(Fault(cause, self._place, row=name, column=column, value=value))
