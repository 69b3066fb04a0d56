"""One class for each table of the fleet. A field is a column."""

from datetime import datetime
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from vpp_reserve.case.settings import Efficiency, PositiveSize, Share, Size

Signed = Annotated[float, Field(ge=-(10**7), le=10**7)]
IndoorTemperature = Annotated[float, Field(ge=-50, le=150)]

_ROUNDING = 1 + 1e-9


class Device(BaseModel):
    """Checks across columns sit on the later column, so that they run beside other faults."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, validate_default=True)

    id: str
    bus: int | None = None


class Load(Device):
    p_kw: Size
    q_kvar: Signed = 0
    profile: str | None = None


class Controllable(Device):
    ramp_kw_per_min: Annotated[float, Field(ge=0)] | None = None


class Inverter(Controllable):
    p_kw: Size
    s_kva: Size | None = None

    @property
    def rating_kva(self) -> float:
        return self.p_kw if self.s_kva is None else self.s_kva


class Generator(Inverter):
    profile: str | None = None
    cost_per_mwh: Signed = 0


class HeatPump(Controllable):
    p_kw: Size
    cop: Annotated[float, Field(gt=0, le=20)]
    r_k_per_kw: PositiveSize
    c_kwh_per_k: PositiveSize
    t_min_c: IndoorTemperature = 20
    t_max_c: IndoorTemperature = 24
    t_start_c: IndoorTemperature = 22

    @field_validator("t_max_c", "t_start_c")
    @classmethod
    def _within_band(cls, value: float, info: ValidationInfo) -> float:
        return _between(value, "t_min_c", "t_max_c", info)


class Store(Controllable):
    e_kwh: PositiveSize
    eta_charge: Efficiency = 0.95
    eta_discharge: Efficiency = 0.95
    wear_per_mwh: Size = 0


class Battery(Store, Inverter):
    soc_min: Share = 0
    soc_max: Share = 1
    soc_start: Share = 0.5

    @field_validator("soc_max", "soc_start")
    @classmethod
    def _within_limits(cls, value: float, info: ValidationInfo) -> float:
        return _between(value, "soc_min", "soc_max", info)


class EvSession(Store):
    arrival: datetime
    departure: datetime
    soc_arrival: Share
    soc_min: Share = 0.2
    charge_kw: Size
    discharge_kw: Size = 0
    energy_kwh: Size

    @property
    def rate_kw(self) -> float:
        """The reference: even charging over the whole stay."""
        return min(self.energy_kwh / hours_between(self.arrival, self.departure), self.charge_kw)

    @field_validator("departure")
    @classmethod
    def _after_arrival(cls, departure: datetime, info: ValidationInfo) -> datetime:
        if "arrival" in info.data and departure <= info.data["arrival"]:
            raise ValueError("must be after arrival")
        return departure

    @field_validator("energy_kwh")
    @classmethod
    def _fits(cls, energy_kwh: float, info: ValidationInfo) -> float:
        row, causes = info.data, []
        if {"arrival", "departure", "charge_kw"} <= row.keys():
            stay_h = hours_between(row["arrival"], row["departure"])
            if energy_kwh > row["charge_kw"] * stay_h * _ROUNDING:
                causes.append(
                    f"more than the charger can deliver: {row['charge_kw'] * stay_h:.6g} kWh "
                    f"at charge_kw = {row['charge_kw']:g} in {stay_h:.4g} h"
                )
        if {"e_kwh", "soc_arrival", "eta_charge"} <= row.keys():
            room_kwh = row["e_kwh"] * (1 - row["soc_arrival"]) / row["eta_charge"]
            if energy_kwh > room_kwh * _ROUNDING:
                causes.append(
                    f"more than the battery can take: {room_kwh:.6g} kWh from the grid fill "
                    f"e_kwh = {row['e_kwh']:g} from soc_arrival = {row['soc_arrival']:g}"
                )
        if causes:
            raise ValueError("is " + ", and ".join(causes))
        return energy_kwh


class Fleet(BaseModel):
    model_config = ConfigDict(frozen=True)

    loads: tuple[Load, ...] = ()
    generators: tuple[Generator, ...] = ()
    heat_pumps: tuple[HeatPump, ...] = ()
    batteries: tuple[Battery, ...] = ()
    ev_sessions: tuple[EvSession, ...] = ()


TABLES: dict[str, type[Device]] = {
    "loads": Load,
    "generators": Generator,
    "heat_pumps": HeatPump,
    "batteries": Battery,
    "ev_sessions": EvSession,
}
MAX_DEVICES = dict.fromkeys([*TABLES, "chargers"], 200_000) | {"ev_sessions": 1_000_000}


def hours_between(start: datetime, end: datetime) -> float:
    return (end.timestamp() - start.timestamp()) / 3600


def _between(value: float, low: str, high: str, info: ValidationInfo) -> float:
    if value < info.data.get(low, value):
        raise ValueError(f"must be at least {low} ({info.data[low]:g})")
    if value > info.data.get(high, value):
        raise ValueError(f"must be at most {high} ({info.data[high]:g})")
    return value
