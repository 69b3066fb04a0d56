"""The state of each device through a day, and its limits in one step as plain numbers.

Levels are in kWh. A building's is the electricity that it would take to heat it from 0 °C.
"""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.devices import KINDS, Battery, Device, EvSession, Generator, HeatPump, Load
from vpp_reserve.case.forecast import TEMPERATURE
from vpp_reserve.case.steering import DeviceKey
from vpp_reserve.reserve.operation.outlook import STEP_H, Outlook


class Physics(NamedTuple):
    """How a device's power moves its level in one step, and what that costs."""

    per_kwh_drawn: float = 0
    per_kwh_fed: float = 0
    drift_kw: float = 0
    lowest_kwh: float | Floats = -math.inf  # at the end of each row
    highest_kwh: float | Floats = math.inf
    most_kw: float | Floats = math.inf  # that the weather allows
    cost_per_mwh_fed: float = 0
    cost_per_mwh_shed: float = 0
    stops_dispatch: bool = False  # at a limit; else only its part in a call stops

    def gain_kw(self, p_kw: Floats | float) -> Floats:
        return np.asarray(-p_kw * np.where(p_kw < 0, self.per_kwh_drawn, self.per_kwh_fed))

    def power_kw(self, gain_kw: float) -> float:
        return -gain_kw / (self.per_kwh_drawn if gain_kw > 0 else self.per_kwh_fed)


@dataclass(eq=False)
class Unit:
    """A device without a level. The other kinds extend it."""

    key: DeviceKey
    device: Device  # all the units of its row, as one
    outlook: Outlook
    level_kwh: float = 0

    def as_of(self, time_s: float) -> Device | None:
        """The device as a schedule that starts now must see it; None if it is not there."""
        return self.device

    def physics(self, dispatch_kw: float, edges_s: Floats) -> Physics:
        device = self.device
        if isinstance(device, Load):
            return Physics(cost_per_mwh_shed=device.shed_cost_per_mwh)
        assert isinstance(device, Generator)
        most_kw = device.p_kw * self.outlook.at(device.profile, edges_s[:-1]).clip(0, 1)
        return Physics(most_kw=most_kw, cost_per_mwh_fed=device.cost_per_mwh)

    def target_kwh(self, time_s: float) -> float:
        """The level that it should have if the day ended now."""
        return 0

    @property
    def reference_kw(self) -> float | None:
        """The power beyond which it counts in the stores' schedule; None if it is no part of it."""
        return None

    @property
    def model_level_per_kwh(self) -> float | None:
        """The model's level for each kWh of ours; None unless it is steered to the plan's."""
        return None


@dataclass(eq=False)
class BatteryUnit(Unit):
    device: Battery
    end_kwh: float = 0

    def as_of(self, time_s: float) -> Device:
        own = self.device
        soc = min(max(self.level_kwh / own.e_kwh, own.soc_min), own.soc_max)
        # The plan has kept to the cycles of the day, and recharging is no choice.
        return own.model_copy(update={"soc_start": soc, "max_cycles_per_day": None})

    def physics(self, dispatch_kw: float, edges_s: Floats) -> Physics:
        own = self.device
        return _of_store(own)._replace(
            lowest_kwh=own.soc_min * own.e_kwh, highest_kwh=own.soc_max * own.e_kwh
        )

    def target_kwh(self, time_s: float) -> float:
        return self.end_kwh

    @property
    def reference_kw(self) -> float:
        return 0

    @property
    def model_level_per_kwh(self) -> float:
        return 1


@dataclass(eq=False)
class HomeUnit(Unit):
    """A home battery. Its level is what calls have added to its owner's."""

    device: Battery

    def as_of(self, time_s: float) -> Device:
        own, moved = self.device, self.level_kwh / self.device.e_kwh
        return own.model_copy(
            update={"soc_min": own.soc_min - moved, "soc_max": own.soc_max - moved}
        )

    def physics(self, dispatch_kw: float, edges_s: Floats) -> Physics:
        own, soc = self.device, self.outlook.at(self.device.soc_profile, edges_s[:-1])
        return (store := _of_store(own))._replace(
            drift_kw=-float(store.gain_kw(dispatch_kw)),
            lowest_kwh=(own.soc_min - soc).clip(max=0) * own.e_kwh,
            highest_kwh=(own.soc_max - soc).clip(min=0) * own.e_kwh,
            stops_dispatch=False,
        )


@dataclass(eq=False)
class HeatPumpUnit(Unit):
    device: HeatPump

    def as_of(self, time_s: float) -> Device:
        now_c = self.level_kwh * self.model_level_per_kwh
        return self.device.model_copy(update={"t_start_c": now_c})

    def physics(self, dispatch_kw: float, edges_s: Floats) -> Physics:
        own, k_per_kwh = self.device, self.model_level_per_kwh
        lost = -math.expm1(-STEP_H / (own.r_k_per_kw * own.c_kwh_per_k))  # in a step
        ambient_c = float(self.outlook.at(TEMPERATURE, edges_s[:1])[0])
        per_kwh = lost * own.r_k_per_kw * own.c_kwh_per_k / STEP_H
        drift_kw = lost * (ambient_c / k_per_kwh - self.level_kwh) / STEP_H
        return Physics(per_kwh, per_kwh, drift_kw, own.t_min_c / k_per_kwh, own.t_max_c / k_per_kwh)

    def target_kwh(self, time_s: float) -> float:
        return self.device.t_start_c / self.model_level_per_kwh

    @property
    def reference_kw(self) -> float:
        return 0

    @property
    def model_level_per_kwh(self) -> float:
        return self.device.cop / self.device.c_kwh_per_k


@dataclass(eq=False)
class CarUnit(Unit):
    device: EvSession

    def as_of(self, time_s: float) -> Device | None:
        car = self.device
        if not car.arrival.timestamp() <= time_s < car.departure.timestamp():
            return None
        missing_kwh = max(0.0, self.target_kwh(math.inf) - self.level_kwh)
        now = {
            "arrival": datetime.fromtimestamp(time_s, UTC),
            "soc_arrival": self.level_kwh / car.e_kwh,
            "energy_kwh": missing_kwh / car.eta_charge,
        }
        return car.model_copy(update=now)

    def physics(self, dispatch_kw: float, edges_s: Floats) -> Physics:
        car = self.device
        left_h = (car.departure.timestamp() - edges_s[1:]).clip(min=0) / 3600
        # It must still be able to reach its energy before it leaves.
        due_kwh = self.target_kwh(math.inf) - car.eta_charge * car.charge_kw * left_h
        lowest_kwh = due_kwh.clip(min=min(car.soc_min, car.soc_arrival) * car.e_kwh)
        return _of_store(car)._replace(lowest_kwh=lowest_kwh, highest_kwh=car.e_kwh)

    def target_kwh(self, time_s: float) -> float:
        car = self.device
        stayed_h = (min(time_s, car.departure.timestamp()) - car.arrival.timestamp()) / 3600
        charged_kwh = car.eta_charge * car.rate_kw * max(0.0, stayed_h)
        return min(car.e_kwh, car.soc_arrival * car.e_kwh + charged_kwh)

    def drawn_unasked_kwh(self, start_s: float, end_s: float) -> float:
        """What it draws in a step for which it is not there throughout. It then charges evenly."""
        car = self.as_of(start_s) or self.device
        assert isinstance(car, EvSession)
        stay_s = min(end_s, car.departure.timestamp()) - max(start_s, car.arrival.timestamp())
        return car.rate_kw * max(0.0, stay_s) / 3600

    @property
    def reference_kw(self) -> float:
        return -self.device.rate_kw


def unit_of(key: DeviceKey, row: Device, outlook: Outlook) -> Unit:
    """Return a row's state at the start of the day."""
    device = KINDS[key[1]].resized(row, row.units)
    device = device.model_copy(update={"count": 1, "availability": 1})
    start_s, unit = float(outlook.case.edges_s[0]), Unit(key, device, outlook)
    if isinstance(device, Battery) and not device.soc_profile:
        end = device.soc_start if device.soc_end is None else device.soc_end
        return BatteryUnit(
            key, device, outlook, device.soc_start * device.e_kwh, end * device.e_kwh
        )
    if isinstance(device, Battery):
        unit = HomeUnit(key, device, outlook)
    elif isinstance(device, HeatPump):
        unit = HeatPumpUnit(key, device, outlook)
    elif isinstance(device, EvSession):
        unit = CarUnit(key, device, outlook)
    unit.level_kwh = unit.target_kwh(start_s)
    return unit


def _of_store(store: Battery | EvSession) -> Physics:
    return Physics(
        store.eta_charge,
        1 / store.eta_discharge,
        cost_per_mwh_fed=store.wear_per_mwh,
        stops_dispatch=True,
    )
