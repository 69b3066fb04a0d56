"""The kinds of device: for each, a class whose fields are its table's columns, and a description.

All other code loops over `KINDS`. A kind's equations are in `model/devices/`, in the file that is
named after its table.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, ClassVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from vpp_reserve.case.forecast import TEMPERATURE
from vpp_reserve.case.numbers import Efficiency, PositiveSize, Share, Signed, Size

Count = Annotated[int, Field(ge=1, le=10**6)]
IndoorTemperature = Annotated[float, Field(ge=-50, le=150)]

NEVER = "0"  # in place of the column that says when a row is in service

_ALWAYS_WORDS, _NEVER_WORDS = ("1", "1.0", "true", "yes"), (NEVER, "0.0", "false", "no")
_ROUNDING = 1 + 1e-9
_UNITS_OF_SIZE = ("kw", "kwh", "kva", "kvar")


def column_or_constant(cell: str | None) -> str | None:
    """Read a cell of `in_service` as None for always, as `NEVER`, or as a column's name."""
    word = "1" if cell is None else cell.casefold()
    return None if word in _ALWAYS_WORDS else NEVER if word in _NEVER_WORDS else cell


InService = Annotated[str | None, AfterValidator(column_or_constant)]


class Device(BaseModel):
    """A row of one of the fleet's tables.

    A check across columns sits on the later column, so that it runs beside those of other columns.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, validate_default=True)

    id: str
    bus: int | None = None

    def is_there_during(self, start_s: float, end_s: float) -> bool:
        return True

    @property
    def gives_reserve(self) -> bool:
        return True

    @property
    def is_one_way(self) -> bool:
        """Whether it cannot reverse its power, and so only draws or only feeds in."""
        return True

    @property
    def units(self) -> int:
        """How many equal units the row stands for: its `count`, if its table has that column."""
        return int(getattr(self, "count", 1))

    @property
    def working_chance(self) -> float:
        """The chance that a unit works: its `availability`, if its table has that column."""
        return float(getattr(self, "availability", 1))


class Load(Device):
    p_kw: Size
    q_kvar: Signed = 0
    profile: str | None = None
    count: Count = 1
    shed_kw: Size = 0
    shed_cost_per_mwh: Size = 0

    ramp_kw_per_min: ClassVar[None] = None  # it is shed at once

    @property
    def gives_reserve(self) -> bool:
        return self.shed_kw > 0


class Controllable(Device):
    """A device whose power we choose, so that it can give reserve."""

    ramp_kw_per_min: Annotated[float, Field(ge=0)] | None = None


class Inverter(Controllable):
    p_kw: Size
    s_kva: Size | None = None
    count: Count = 1
    availability: Share = 1
    in_service: InService = None

    @property
    def rating_kva(self) -> float:
        return self.p_kw if self.s_kva is None else self.s_kva

    @property
    def most_kw(self) -> float:
        """The active power that both the device and its inverter allow."""
        return min(self.p_kw, self.rating_kva)


class Generator(Inverter):
    profile: str | None = None
    cost_per_mwh: Signed = 0
    p_min_kw: Size = 0

    @field_validator("p_min_kw")
    @classmethod
    def _below_rating(cls, p_min_kw: float, info: ValidationInfo) -> float:
        for name in ("p_kw", "s_kva"):
            if (most := info.data.get(name)) is not None and p_min_kw > most:
                raise ValueError(f"must be at most {name} ({most:g})")
        return p_min_kw


class HeatPump(Controllable):
    p_kw: Size
    cop: Annotated[float, Field(gt=0, le=20)]
    r_k_per_kw: PositiveSize
    c_kwh_per_k: PositiveSize
    t_min_c: IndoorTemperature = 20
    t_max_c: IndoorTemperature = 24
    t_start_c: IndoorTemperature = 22
    count: Count = 1
    in_service: InService = None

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
    soc_profile: str | None = None  # then its owner runs it, and the next three do not apply
    soc_start: Share = 0.5
    soc_end: Share | None = None
    max_cycles_per_day: Annotated[float, Field(ge=0, le=10**6)] | None = None

    @property
    def is_one_way(self) -> bool:
        return False

    @field_validator("soc_max", "soc_start", "soc_end")
    @classmethod
    def _within_limits(cls, value: float | None, info: ValidationInfo) -> float | None:
        if value is None or info.data.get("soc_profile"):
            return value
        return _between(value, "soc_min", "soc_max", info)


class SummedHomes(Battery):
    """A prototype of home batteries. `p_kw` is what all of them have for their capacity.

    Some have more, which adds up to `spare_kw`. Each kW of that drains the strongest of them as
    fast as `spare_drain` kW that all share.
    """

    spare_kw: Size
    spare_drain: float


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
        """The power of the reference, which charges evenly over the whole stay."""
        return min(self.energy_kwh / hours_between(self.arrival, self.departure), self.charge_kw)

    @property
    def is_one_way(self) -> bool:
        return not (self.charge_kw and self.discharge_kw)

    def is_there_during(self, start_s: float, end_s: float) -> bool:
        return self.arrival.timestamp() < end_s and self.departure.timestamp() > start_s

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


class SummedSessions(EvSession):
    """A prototype: the sum of `count` cars, each of which may stay away."""

    count: Count


@dataclass(frozen=True, kw_only=True, eq=False)
class DeviceKind:
    """All that readers, runs and reports need to know of a kind of device."""

    table: str  # its key under [fleet], and the name of its file in model/devices/
    row: type[Device]
    label: str  # in the plural, as it stands in a sentence
    # Whether it stores energy or heat, which a day's dispatch carries from window to window.
    has_level: bool
    # False for devices that can only be repeated, because each comes and goes by itself.
    can_grow: bool = True
    forecast_columns: tuple[str, ...] = ()  # beside those that its rows name
    power_column: str = "p_kw"
    max_rows: int = 200_000

    @property
    def is_controllable(self) -> bool:
        return issubclass(self.row, Controllable)

    def resized(self, device: Device, factor: float) -> Device:
        """One device that acts like `factor` of this one, moving in step."""
        if factor == 1 or not self.can_grow:
            return device
        cells = device.model_dump()
        grown = {name: x * factor**n for name, x in cells.items() if x and (n := growth_of(name))}
        return type(device).model_validate(cells | grown)


# The columns of device tables whose cells name a column of the forecast.
NAMING_COLUMNS = ("profile", "in_service", "soc_profile")


def growth_of(column: str) -> int:
    """For n equal devices side by side, a column grows by n to this power. Its unit says which."""
    above, _, below = column.partition("_per_")
    return (above.rpartition("_")[2] in _UNITS_OF_SIZE) - (below in _UNITS_OF_SIZE)


KINDS = {
    kind.table: kind
    for kind in (
        DeviceKind(table="loads", row=Load, label="loads", has_level=False),
        DeviceKind(
            table="generators",
            row=Generator,
            label="generators",
            has_level=False,
        ),
        DeviceKind(
            table="heat_pumps",
            row=HeatPump,
            label="heat pumps",
            has_level=True,
            forecast_columns=(TEMPERATURE,),
        ),
        DeviceKind(
            table="batteries",
            row=Battery,
            label="batteries",
            has_level=True,
        ),
        DeviceKind(
            table="ev_sessions",
            row=EvSession,
            label="EVs",
            has_level=True,
            can_grow=False,
            power_column="charge_kw",
            max_rows=1_000_000,
        ),
    )
}


def hours_between(start: datetime, end: datetime) -> float:
    return (end.timestamp() - start.timestamp()) / 3600


def _between(value: float, low: str, high: str, info: ValidationInfo) -> float:
    if value < info.data.get(low, value):
        raise ValueError(f"must be at least {low} ({info.data[low]:g})")
    if value > info.data.get(high, value):
        raise ValueError(f"must be at most {high} ({info.data[high]:g})")
    return value
