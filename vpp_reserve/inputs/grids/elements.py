"""Reads the impedances and ratings of lines, transformers and switches, as pandapower does."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from vpp_reserve.case.feeder import Root
from vpp_reserve.errors import Fault
from vpp_reserve.inputs.grids.net import Net, Record, cell_fault, finite_number, one_line, records

_PLACEHOLDER = 999  # test grids write 999 or 99,999 kA for "no rating"
_SWITCH_ANGLE = complex(2, 1) / math.sqrt(5)  # runpp gives a switch twice as much r as x
_SWITCH_CODES = {"line": "l", "transformer": "t"}


@dataclass(frozen=True)
class Element:
    """A line, transformer or switch: an ideal ratio at its first bus, then a series impedance."""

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
        """Whether it is a switch without impedance or rating, which makes its buses one node."""
        return self.is_switch and self.z_pu_per_kva == 0 and self.rating_kva is None

    def seen_from(self, parent: int) -> tuple[complex, float, float]:
        """Return the impedance referred to the child, the factor on v², and the phase shift."""
        if parent == self.buses[0]:
            return self.z_pu_per_kva, self.ratio**-2, self.shift_degree
        return self.z_pu_per_kva * self.ratio**2, self.ratio**2, -self.shift_degree


@dataclass(frozen=True)
class NetworkRow:
    """A row of a pandapower table. Reading a bad cell adds a fault that names the row."""

    label: str  # such as "line 3"
    cells: Record
    place: str
    faults: list[Fault]

    @property
    def in_service(self) -> bool:
        return bool(self.cells.get("in_service", True))

    def get(self, column: str) -> Any:
        return self.cells.get(column)

    def number(
        self, column: str, low: float = -1e9, high: float = 1e9, *, default: float | None = None
    ) -> float:
        """Return the cell's value. A faulty one stands as 1, so that reading goes on."""
        value = self.get(column)
        if value is None and default is not None:
            return default
        if not isinstance(value, int | float):
            self.fault(column, "a number is required")
        elif value < low:
            self.fault(column, "must be above 0" if 0 < low < 0.01 else f"is below {low:g}")
        elif value > high:
            self.fault(column, f"is above {high:g}")
        else:
            return float(value)
        return 1.0

    def fault(self, column: str, cause: str) -> None:
        self.faults.append(cell_fault(cause, self.place, self.label, column, self.get(column)))


def allowed_share(max_loading_percent: object) -> float:
    """Return the share of its rating that a line or transformer may carry.

    An empty cell and 0 set no limit, as in pandapower. Above 100 the rating still holds.
    """
    percent = finite_number(max_loading_percent) or 0
    return percent / 100 if 0 < percent < 100 else 1.0


def _allowed_share(row: NetworkRow) -> float:
    return allowed_share(row.number("max_loading_percent", 0, math.inf, default=0))


def _tap(row: NetworkRow, tap: str) -> tuple[float, float]:
    """Return one changer's factor and angle. An ideal one only turns the voltage."""
    position, neutral = (row.number(f"{tap}_{key}", default=math.nan) for key in ("pos", "neutral"))
    steps = 0 if math.isnan(position - neutral) else position - neutral
    added_pu = steps * row.number(f"{tap}_step_percent", default=0) / 100
    step_degree = row.number(f"{tap}_step_degree", default=0)
    is_ideal = row.get(f"{tap}_changer_type") == "Ideal"
    if is_ideal and step_degree:
        return 1.0, steps * step_degree
    if abs(added_pu) > (2 if is_ideal else 0.5):
        row.fault(f"{tap}_pos", "moves the voltage by more than 50%")
        return 1.0, 0.0
    if is_ideal:
        return 1.0, math.degrees(2 * math.asin(added_pu / 2))
    factor, radians = cmath.polar(1 + cmath.rect(added_pu, math.radians(step_degree)))
    return factor, math.degrees(radians)


class NetworkTables:
    """Reads the tables of a pandapower net, and collects every fault in `faults`."""

    def __init__(self, net: Net, place: str) -> None:
        self._net, self._place = net, place
        self.faults: list[Fault] = []
        self.idle_taps: list[str] = []  # transformers whose tap is off neutral, but has no effect
        self._buses = self.rows("bus")
        self._switch_kva: dict[tuple[str, int], float] = {}

    def rows(self, table: str) -> dict[int, NetworkRow]:
        found = records(self._net, table).items()
        return {i: NetworkRow(f"{table} {i}", row, self._place, self.faults) for i, row in found}

    def in_service(self, table: str) -> dict[int, NetworkRow]:
        return {i: row for i, row in self.rows(table).items() if row.in_service}

    def roots(self) -> tuple[Root, ...]:
        return tuple(
            Root(bus=buses[0], vm_pu=row.number("vm_pu", 0.5, 1.5))
            for row in self.in_service("ext_grid").values()
            if (buses := self.live_buses(row, "bus"))
        )

    def elements(self) -> list[Element]:
        """Return the lines, transformers and bus switches that are in service and closed."""
        switches = self.rows("switch")
        for index, switch in switches.items():
            self._read_switch(index, switch)
        opened = {(s.get("et"), s.get("element")) for s in switches.values() if not s.get("closed")}
        lines = {i: r for i, r in self.in_service("line").items() if ("l", i) not in opened}
        trafos = {i: r for i, r in self.in_service("trafo").items() if ("t", i) not in opened}
        couplers = {i: s for i, s in switches.items() if s.get("et") == "b" and s.get("closed")}
        return [
            *self._elements_of("line", lines, ("from_bus", "to_bus"), self._line),
            *self._elements_of("transformer", trafos, ("hv_bus", "lv_bus"), self._transformer),
            *self._elements_of("switch", couplers, ("bus", "element"), self._switch),
        ]

    def _read_switch(self, index: int, row: NetworkRow) -> None:
        """Check a switch and note its rating, which also limits the element behind it."""
        kind = row.get("et")
        table = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}.get(str(kind))
        if table is None:
            row.fault("et", "must be b, l, t or t3")
        elif not row.get("closed") and row.get("element") not in self._net[table].index:
            row.fault("element", f"there is no such {table}")
        in_ka = self._rating_ka(row, "in_ka") if row.get("closed") else None
        if in_ka and (buses := self.live_buses(row, "bus")):
            key = (str(kind), index if kind == "b" else row.get("element"))
            rating_kva = math.sqrt(3) * self._vn_kv(buses[0]) * in_ka * 1000
            self._switch_kva[key] = min(rating_kva, self._switch_kva.get(key, math.inf))

    def _elements_of(
        self,
        kind: str,
        rows: dict[int, NetworkRow],
        ends: tuple[str, str],
        convert: Callable[[NetworkRow, tuple[int, int]], Element],
    ) -> list[Element]:
        elements = []
        for index, row in rows.items():
            name = f" ({one_line(row.get('name'))})" if row.get("name") else ""
            row = replace(row, label=f"{kind} {index}{name}")
            if buses := self.live_buses(row, *ends):
                element = convert(row, (buses[0], buses[1]))
                if kva := self._switch_kva.get((_SWITCH_CODES.get(kind, "b"), index)):
                    element = replace(element, rating_kva=min(kva, element.rating_kva or kva))
                elements.append(element)
        return elements

    def _line(self, row: NetworkRow, buses: tuple[int, int]) -> Element:
        vn_kv = self._common_vn_kv(row, buses)
        parallel = row.number("parallel", 1, default=1)
        z_ohm_per_km = complex(row.number("r_ohm_per_km", 0), row.number("x_ohm_per_km"))
        z_ohm = z_ohm_per_km * row.number("length_km", 0) / parallel
        rating_kva = None
        if max_i_ka := self._rating_ka(row, "max_i_ka"):
            derating = row.number("df", 1e-9, default=1) * _allowed_share(row)
            rating_kva = math.sqrt(3) * vn_kv * max_i_ka * 1000 * derating * parallel
        return Element(row.label, buses, z_ohm / (1000 * vn_kv**2), rating_kva)

    def _transformer(self, row: NetworkRow, buses: tuple[int, int]) -> Element:
        parallel = row.number("parallel", 1, default=1)
        sn_kva = 1000 * row.number("sn_mva", 1e-9) * parallel
        vk = row.number("vk_percent") / 100
        vkr = row.number("vkr_percent", 0, 100 * abs(vk) * (1 + 1e-9)) / 100
        (hv_tap, hv_degree), (lv_tap, lv_degree) = self._taps(row, "hv"), self._taps(row, "lv")
        hv_pu = row.number("vn_hv_kv", 1e-3) * hv_tap / self._vn_kv(buses[0])
        lv_pu = row.number("vn_lv_kv", 1e-3) * lv_tap / self._vn_kv(buses[1])
        vkx = math.copysign(math.sqrt(max(vk**2 - vkr**2, 0)), vk)
        derating = row.number("df", 1e-9, default=1)
        if not 0.5 <= lv_pu / hv_pu <= 2:
            cause = "its rated voltages do not fit its buses; are the two sides swapped?"
            row.fault("vn_hv_kv", cause)
        return Element(
            row.label,
            buses,
            complex(vkr, vkx) * lv_pu**2 / sn_kva,
            sn_kva * derating * _allowed_share(row) if derating < _PLACEHOLDER else None,
            hv_pu / lv_pu,
            row.number("shift_degree", default=0) + hv_degree - lv_degree,
        )

    def _taps(self, row: NetworkRow, side: str) -> tuple[float, float]:
        """Return the factor on one side's voltage, and the angle in degrees, that its taps give."""
        factor, degree = 1.0, 0.0
        for tap in ("tap", "tap2"):
            if row.get(f"{tap}_side") != side:
                continue
            for column in (f"{tap}_dependency_table", f"{tap}_dependent_impedance"):
                if row.get(column):
                    row.fault(column, "tap tables are not modelled")
            # Like runpp, ignore the position unless the changer is of a known kind.
            if row.get(f"{tap}_changer_type") in ("Ratio", "Symmetrical", "Ideal"):
                own_factor, own_degree = _tap(row, tap)
                factor, degree = factor * own_factor, degree + own_degree
            elif row.get(f"{tap}_step_percent") and (
                row.get(f"{tap}_pos") not in (None, row.get(f"{tap}_neutral"))
            ):
                self.idle_taps.append(row.label)
        return factor, degree

    def _switch(self, row: NetworkRow, buses: tuple[int, int]) -> Element:
        vn_kv = self._common_vn_kv(row, buses)
        z_ohm = row.number("z_ohm", 0, default=0) * _SWITCH_ANGLE
        return Element(row.label, buses, z_ohm / (1000 * vn_kv**2), None)

    def _rating_ka(self, row: NetworkRow, column: str) -> float | None:
        """Return None for an empty cell, 0 or a placeholder: all mean that no rating is known."""
        if row.get(column) == math.inf:
            return None
        current_ka = row.number(column, 0, math.inf, default=0)
        return current_ka if 0 < current_ka < _PLACEHOLDER else None

    def _common_vn_kv(self, row: NetworkRow, buses: tuple[int, int]) -> float:
        first_kv, second_kv = map(self._vn_kv, buses)
        if not math.isclose(first_kv, second_kv, rel_tol=1e-3):
            cause = f"joins bus {buses[0]} at {first_kv:g} kV to bus {buses[1]} at {second_kv:g} kV"
            self.faults.append(Fault(cause, self._place, row=row.label))
        return first_kv

    def _vn_kv(self, bus: int) -> float:
        return self._buses[bus].number("vn_kv", 1e-3)

    def live_buses(self, row: NetworkRow, *columns: str) -> list[int] | None:
        """Return the buses that the columns name, or None unless all exist and are in service."""
        for column in columns:
            if not isinstance(bus := row.get(column), int | float) or bus not in self._buses:
                row.fault(column, "there is no such bus")
                return None
        buses = [int(row.get(column)) for column in columns]
        return buses if all(self._buses[bus].in_service for bus in buses) else None
