"""How the devices of each kind follow a prototype, and which limits that prototype may have.

A device of size w does w times what the prototype does for each unit of its own size. So the
prototype has, in each limit, the least that any of them has for its size. With the mean in place of
the least, it can do all that they can together, and gives a bound.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.devices import KINDS, Controllable, Device, SummedHomes, growth_of
from vpp_reserve.case.problem import Problem
from vpp_reserve.model.devices.batteries import net_charge_kwh
from vpp_reserve.model.devices.car import catch_up_kwh, reservoir_of
from vpp_reserve.model.devices.homes import Homes

_COST_BAND = 0.08  # devices whose running costs differ by more stay apart, for the merit order


class Rule(ABC):
    """The devices of one table that may follow a prototype, as arrays with a row for each."""

    table: ClassVar[str]
    free: ClassVar[frozenset[str]]  # the columns in which those of one cluster may differ
    cost: ClassVar[str | None] = None  # the column of its running cost
    # Whether its devices feed in just what the prototype does, and not more or less in all states.
    keeps_net_export: ClassVar[bool] = False

    limits: Floats  # a column for each limit; more is better

    def __init__(self, problem: Problem, devices: Sequence[Any]) -> None:
        self.problem, self.case, kind = problem, problem.members[0], KINDS[self.table]
        each = ((device, self._key(device)) for device in devices)
        keyed = [(device, key) for device, key in each if key is not None]
        self.keys = [key for _, key in keyed]
        self.devices: list[Any] = [kind.resized(device, device.units) for device, _ in keyed]
        self.units = np.array([device.units for device in self.devices])
        self.costs = self.column(self.cost) if self.cost else np.zeros(len(keyed))
        self.limits = self._limits() if keyed else np.zeros((0, 0))

    def column(self, name: str) -> Floats:
        return np.array([getattr(device, name) or 0 for device in self.devices], dtype=float)

    @property
    @abstractmethod
    def sizes(self) -> Floats:
        """The measures of size to choose from, with a column for each."""

    def traits(self, rows: Ints, size: Floats) -> Floats:
        """The figures by which a cluster can be split. A prototype loses by the spread of each."""
        return np.asarray(self.limits[rows] / size[:, None])

    def prototype(self, rows: Ints, size: Floats, takes_least: Bools) -> Device | None:
        """Make the device that stands for these, or None if they are too unlike for one."""
        limits = size.sum() * least_or_mean(self.traits(rows, size), size, takes_least)
        if (cells := self._cells(self.devices[rows[0]], *limits.tolist())) is None:
            return None
        if self.cost:
            cells[self.cost] = float(np.average(self.costs[rows], weights=size))
        return self._device(rows, cells)

    def powers_kw(self, rows: Ints, size: Floats, prototype: Any, fed_kw: Floats) -> Floats:
        """Hand the prototype's power back. Both are by state and step, the dispatch first."""
        each_kw: Floats = np.multiply.outer(size / size.sum(), fed_kw)
        return each_kw

    def chance_of_absence(self, device: Device) -> float:
        return 1 - device.working_chance

    def _ramps_fully(self, device: Controllable, range_kw: float) -> bool:
        ramp, products = device.ramp_kw_per_min, self.problem.products
        return ramp is None or all(ramp * product.ramp_min >= range_kw for product in products)

    @abstractmethod
    def _limits(self) -> Floats: ...

    def _cells(self, first: Any, *limits: float) -> dict[str, Any] | None:
        raise NotImplementedError

    def _device(self, rows: Ints, cells: dict[str, Any]) -> Device:
        first: Controllable = self.devices[rows[0]]
        if first.ramp_kw_per_min is None:
            cells["ramp_kw_per_min"] = None
        return first.model_copy(update=cells | ({"count": 1} if first.units > 1 else {}))

    def _key(self, device: Any) -> Hashable | None:
        """What the devices of a cluster have in common; None for one that must stay by itself.

        A column that a rule does not know must be equal, so a new one can only cost speed.
        """
        cells = {name: x for name, x in device if name not in _ANY and name not in self.free}
        if any(x and growth_of(name) for name, x in cells.items()):
            return None
        if self.cost:
            cost = cells.pop(self.cost)
            cells[self.cost] = round(math.copysign(math.log1p(abs(cost)), cost) / _COST_BAND)
        has_power = getattr(device, KINDS[self.table].power_column) > 0
        return (*cells.values(), device.ramp_kw_per_min is None) if has_power else None


_ANY = frozenset({"id", "bus", "count", "ramp_kw_per_min"})
_OF_OUR_DISPATCH = ("soc_start", "soc_end", "max_cycles_per_day")


class Generators(Rule):
    table, cost, keeps_net_export = "generators", "cost_per_mwh", True
    free = frozenset({"p_kw", "s_kva", "p_min_kw"})

    @property
    def sizes(self) -> Floats:
        return self.limits[:, :3]

    def _limits(self) -> Floats:
        powers = map(self.column, ("p_kw", "rating_kva", "ramp_kw_per_min"))
        return np.column_stack([*powers, -self.column("p_min_kw")])

    def _cells(self, first: Any, *limits: float) -> dict[str, Any] | None:
        cells = dict(zip(("p_kw", "s_kva", "ramp_kw_per_min"), limits[:3], strict=True))
        return cells | {"p_min_kw": abs(limits[3])} if -limits[3] <= min(limits[:2]) else None


class Batteries(Rule):
    table, cost, keeps_net_export = "batteries", "wear_per_mwh", True
    free = frozenset({"p_kw", "s_kva", "e_kwh", "soc_min", "soc_max", *_OF_OUR_DISPATCH})

    @cached_property
    def sizes(self) -> Floats:
        """Those that must end with another charge can follow only in proportion to that."""
        p_kw, _, ramp, stock_kwh, room_kwh, _, net_kwh = self.limits.T
        sizes = np.column_stack([p_kw, ramp, stock_kwh, room_kwh, stock_kwh + room_kwh])
        return np.where(net_kwh[:, None] != 0, np.abs(net_kwh[:, None]), sizes)

    def _key(self, device: Any) -> Hashable | None:
        if device.soc_profile or (key := super()._key(device)) is None:
            return None
        return key, device.max_cycles_per_day is None, np.sign(net_charge_kwh(self.case, device))

    def _limits(self) -> Floats:
        low, start, high = (self.column(f"soc_{name}") for name in ("min", "start", "max"))
        powers = map(self.column, ("p_kw", "rating_kva", "ramp_kw_per_min"))
        energies = self.column("e_kwh") * [
            start - low,
            high - start,
            self.column("max_cycles_per_day"),
        ]
        net_kwh = [net_charge_kwh(self.case, device) for device in self.devices]
        return np.column_stack([*powers, *energies, net_kwh])

    def _cells(self, first: Any, *limits: float) -> dict[str, Any]:
        p_kw, s_kva, ramp_kw_per_min, stock_kwh, room_kwh, daily_kwh, net_kwh = limits
        e_kwh = max(stock_kwh + room_kwh, 1.0)
        return {
            **{"p_kw": p_kw, "s_kva": s_kva, "ramp_kw_per_min": ramp_kw_per_min, "e_kwh": e_kwh},
            **{"soc_min": 0, "soc_start": stock_kwh / e_kwh},
            "soc_max": (stock_kwh + room_kwh) / e_kwh,
            "soc_end": (stock_kwh + min(max(net_kwh, -stock_kwh), room_kwh)) / e_kwh,
            "max_cycles_per_day": None if first.max_cycles_per_day is None else daily_kwh / e_kwh,
        }


class HomeBatteries(Rule):
    """Those of a cluster have one state of charge, so they share a call by their capacity.

    Once the weakest is at its rating, the others go on in proportion to their spare power.
    """

    table, cost = "batteries", "wear_per_mwh"
    free = frozenset({"p_kw", "s_kva", "e_kwh", *_OF_OUR_DISPATCH})

    @cached_property
    def sizes(self) -> Floats:
        return self.column("e_kwh")[:, None]

    def prototype(self, rows: Ints, size: Floats, takes_least: Bools) -> Device | None:
        per_kwh, e_kwh = self.traits(rows, size)[:, 0], float(size.sum())
        mean = float(np.average(per_kwh, weights=size))
        shared = min(mean, float(per_kwh.min())) if takes_least[0] else mean
        cells = {"p_kw": shared * e_kwh, "s_kva": None, "e_kwh": e_kwh, "ramp_kw_per_min": None}
        cells["wear_per_mwh"] = float(np.average(self.costs[rows], weights=size))
        drain = (per_kwh.max() - shared) / (mean - shared) if mean > shared + 1e-12 else 1
        spare: Any = {"spare_kw": (mean - shared) * e_kwh, "spare_drain": max(1, float(drain))}
        return SummedHomes.model_construct(**dict(self._device(rows, cells)), **spare)

    def powers_kw(self, rows: Ints, size: Floats, prototype: Any, fed_kw: Floats) -> Floats:
        summed: Any = KINDS[self.table].resized(prototype, prototype.units)
        whole = Homes(self.case, [summed])
        up_kw, down_kw = ((whole.of("undone", x) + whole.of("more", x))[0] for x in (1, -1))
        shared_kw = (shifts_kw := fed_kw - fed_kw[0]).clip(-down_kw, up_kw)
        spare_kw = (self.limits[rows, 0] - size * self.traits(rows, size).min()).clip(min=1e-12)
        own_kw = Homes(self.case, [self.devices[row] for row in rows]).of("own", 1)
        each_kw = super().powers_kw(rows, spare_kw, prototype, shifts_kw - shared_kw)
        return own_kw[:, None] + super().powers_kw(rows, size, prototype, shared_kw) + each_kw

    def _key(self, device: Any) -> Hashable | None:
        is_quick = self._ramps_fully(device, 2 * device.most_kw)
        return super()._key(device) if device.soc_profile and is_quick else None

    def _limits(self) -> Floats:
        return self.column("most_kw")[:, None]


class Cars(Rule):
    """Listed sessions that cannot discharge. Each deviates from its own even charging."""

    table = "ev_sessions"
    free = frozenset(
        {"arrival", "departure", "soc_arrival", "soc_min", "e_kwh", "energy_kwh", "charge_kw"}
    )

    @property
    def sizes(self) -> Floats:
        rate_kw, spare_kw, room_kwh, *_ = self.limits.T
        return np.column_stack([rate_kw + spare_kw, rate_kw, spare_kw, room_kwh])

    def powers_kw(self, rows: Ints, size: Floats, prototype: Any, fed_kw: Floats) -> Floats:
        deviations_kw = super().powers_kw(rows, size, prototype, fed_kw + prototype.rate_kw)
        return deviations_kw - self.limits[rows, :1, None]

    def chance_of_absence(self, device: Device) -> float:
        return self.case.settings.uncertainty.ev_disruption_max

    def _key(self, device: Any) -> Hashable | None:
        settings, key = self.case.settings.uncertainty, super()._key(device)
        is_listed = not (self.case.learnt.sessions or self.case.has_steady_cars)
        if not is_listed or settings.ev_disruption_rule != "independent":
            return None
        # A car's ramp would not shrink with the share of its cluster that is absent.
        if not self._ramps_fully(device, device.charge_kw):
            return None
        car = reservoir_of(device, self.case.edges_s) if key is not None else None
        return (key, car.steps) if car else None

    def _limits(self) -> Floats:
        found, edges_s = [], self.case.edges_s
        for device in self.devices:
            car = reservoir_of(device, edges_s)
            assert car is not None
            assert car.end_kwh is not None
            powers_kw = device.rate_kw, device.charge_kw - device.rate_kw
            room_kwh, stock_kwh = car.end_kwh[1] - car.end_kwh[0], -car.band_kwh[0]
            later_kwh = catch_up_kwh(device, edges_s[car.steps.stop])
            found.append((*powers_kw, room_kwh, stock_kwh, later_kwh))
        return np.array(found).clip(min=0)

    def _longest_later_h(self, steps: range) -> float:
        """How long a car with these flexible steps can stay after them."""
        if steps.stop < self.problem.steps:
            return self.case.settings.product.step_h - 1 / 3600
        return (self._last_departure_s - float(self.case.edges_s[-1])) / 3600

    @cached_property
    def _last_departure_s(self) -> float:
        return float(max(device.departure.timestamp() for device in self.devices))

    def _cells(self, first: Any, *limits: float) -> dict[str, Any]:
        rate_kw, spare_kw, room_kwh, stock_kwh, later_kwh = limits
        car, eta = reservoir_of(first, self.case.edges_s), first.eta_charge
        assert car is not None
        ends_s = self.case.edges_s[[car.steps.start, car.steps.stop]].tolist()
        # Only a trial mixes one car's least spare power with the others' mean energy.
        later_h = min(later_kwh / (eta * spare_kw or 1), self._longest_later_h(car.steps))
        flexible_h = (ends_s[1] - ends_s[0]) / 3600
        e_kwh = stock_kwh + eta * rate_kw * flexible_h + room_kwh + 1e-9
        arrival, end = (datetime.fromtimestamp(time_s, UTC) for time_s in ends_s)
        departure = end + timedelta(seconds=math.floor(3600 * later_h))
        return {
            **{"arrival": arrival, "departure": departure, "charge_kw": rate_kw + spare_kw},
            **{"e_kwh": e_kwh, "soc_min": 0, "soc_arrival": stock_kwh / e_kwh},
            "energy_kwh": rate_kw * ((departure - arrival) / timedelta(hours=1)),
            "ramp_kw_per_min": None,
        }


def least_or_mean(figures: Floats, size: Floats, takes_least: Bools) -> Floats:
    return np.where(takes_least, figures.min(axis=0), np.average(figures, axis=0, weights=size))
