"""The sections of case.toml.

A field's own default is the paper's. Reading a case replaces those that its `assumptions` change.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from datetime import date, datetime
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from vpp_reserve.case.assumptions import DEFAULTS, PAPER, AcRule, Assumptions, Defaults, ErrorSource
from vpp_reserve.case.clock import find_zone
from vpp_reserve.case.devices import KINDS
from vpp_reserve.case.markets import MARKETS, PRODUCTS, MarketName, product_name
from vpp_reserve.case.markets import Direction as Direction
from vpp_reserve.case.numbers import Efficiency, PositiveSize, Share, Size

CASE_FORMAT = 2  # the latest; it differs from 1 in reading the columns count and availability
MAX_STEPS = 1500
MAX_FORECAST_FILES = 100
FEWEST_HISTORY_DAYS = 28

Recovery = Literal["within-window", "after-window"]
BaselineRule = Literal["adaptive", "given", "fixed"]
GapKind = Literal[
    "missing-devices",
    "missing-elements",
    "no-rating",
    "no-transformer",
    "idle-taps",
    "external-voltage",
]
Scale = Annotated[float, Field(ge=0, le=1000)]
FileName = Annotated[str, Field(min_length=1)]


def _as_tuple(value: object) -> tuple[object, ...]:
    """Take one value for a list of one."""
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _as_time(time: object) -> object:
    if isinstance(time, str) or type(time) is date:
        try:
            return datetime.fromisoformat(str(time))
        except ValueError:
            raise ValueError("is not a time, such as 2024-04-15T08:00:00") from None
    return time


Time = Annotated[datetime, BeforeValidator(_as_time)]


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, validate_default=True
    )


class Header(Section):
    """The keys of case.toml above its first section."""

    format: int = 1
    name: str
    timezone: str
    currency: Annotated[str, Field(pattern=r"^[A-Za-z]{3}$")]
    assumptions: Assumptions = "real"

    @field_validator("name", mode="before")
    @classmethod
    def _number_as_name(cls, name: object) -> object:
        return str(name) if type(name) in (int, float) else name

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        if not (zone := find_zone(name)):
            raise ValueError("is not a time zone name, such as Europe/Zurich")
        return zone.key


class NetworkSettings(Section):
    file: FileName
    v_min_pu: Annotated[float, Field(ge=0, le=2)] = 0.9
    v_max_pu: Annotated[float, Field(gt=0, le=2)] = 1.1
    v_margin_pu: Annotated[float, Field(ge=0)] = 0
    rating_margin: Annotated[float, Field(ge=0, lt=1)] = 0
    ac: AcRule = PAPER.ac
    accept: tuple[GapKind, ...] = ()  # the gaps in the grid's model that are meant

    @field_validator("accept", mode="before")
    @classmethod
    def _one_or_several(cls, kinds: object) -> object:
        return _as_tuple(kinds)

    @field_validator("v_max_pu")
    @classmethod
    def _ordered(cls, v_max_pu: float, info: ValidationInfo) -> float:
        if v_max_pu <= info.data.get("v_min_pu", -1):
            raise ValueError(f"must be above v_min_pu ({info.data['v_min_pu']:g})")
        return v_max_pu

    @field_validator("v_margin_pu")
    @classmethod
    def _leaves_a_band(cls, margin_pu: float, info: ValidationInfo) -> float:
        if margin_pu and {"v_min_pu", "v_max_pu"} <= info.data.keys():
            half_pu = round((info.data["v_max_pu"] - info.data["v_min_pu"]) / 2, 12)
            if margin_pu >= half_pu:
                raise ValueError(f"leaves no voltage band; it must be below {half_pu:g}")
        return margin_pu

    @property
    def band_pu(self) -> tuple[float, float]:
        """The voltages that the model keeps to."""
        return self.v_min_pu + self.v_margin_pu, self.v_max_pu - self.v_margin_pu


class ConnectionSettings(Section):
    """The limits on the case's net export."""

    export_kw: Size | None = None
    import_kw: Size | None = None

    @property
    def band_kw(self) -> tuple[float, float]:
        lowest_kw = -math.inf if self.import_kw is None else -self.import_kw
        return lowest_kw, math.inf if self.export_kw is None else self.export_kw

    @property
    def has_limits(self) -> bool:
        return self.export_kw is not None or self.import_kw is not None


_FLEET_KEYS: dict[str, Any] = {
    **dict.fromkeys(KINDS, (FileName | None, None)),
    "scale": (Scale, 1),
    **{f"{table}_scale": (Scale, 1) for table in KINDS},
}
_FleetKeys: Any = create_model("_FleetKeys", __base__=Section, **_FLEET_KEYS)


class FleetSettings(_FleetKeys):
    """The file and the scale of each kind of device. `scale` is of all the controllable ones."""

    scale: Scale = 1


class SessionDefaults(Section):
    """Values for the columns that a session leaves empty, from its charger's row or case.toml."""

    bus: Annotated[int, Field(ge=-(2**53), le=2**53)] | None = None
    charge_kw: Size | None = None
    discharge_kw: Size | None = None
    e_kwh: PositiveSize | None = None
    soc_arrival: Share | None = None
    soc_departure: Share | None = None
    soc_min: Share | None = None
    eta_charge: Efficiency | None = None
    eta_discharge: Efficiency | None = None
    wear_per_mwh: Size | None = None
    ramp_kw_per_min: Annotated[float, Field(ge=0)] | None = None

    @field_validator("soc_departure")
    @classmethod
    def _one_of_two(cls, soc: float | None, info: ValidationInfo) -> float | None:
        if soc is not None and info.data.get("soc_arrival") is not None:
            raise ValueError("follows from soc_arrival and the energy; give only one of the two")
        return soc


class SessionSettings(SessionDefaults):
    chargers: FileName | None = None


class ForecastSettings(Section):
    file: str | tuple[str, ...]

    @property
    def files(self) -> tuple[str, ...]:
        return (self.file,) if isinstance(self.file, str) else tuple(dict.fromkeys(self.file))

    @field_validator("file", mode="before")
    @classmethod
    def _one_or_several(cls, file: object) -> object:
        names = _as_tuple(file)
        if not (names and all(name and isinstance(name, str) for name in names)):
            raise ValueError('must be a file name, or a list such as ["prices.csv", "weather.csv"]')
        if len(names) > MAX_FORECAST_FILES:
            raise ValueError(f"names {len(names):,} files; at most {MAX_FORECAST_FILES}")
        return file if isinstance(file, str) else names


def column_key(title: str) -> str:
    """Normalise a title, so that `p_kw`, `P KW` and `p [kW]` give the same key."""
    plain = unicodedata.normalize("NFKC", title).casefold()
    return re.sub(r"[\s_()\[\]]+", "_", plain).strip("_")


class TableStyle(Section):
    """What the tables' own contents leave open."""

    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    ignore: tuple[str, ...] = ()  # columns of device tables that are meant to be left alone
    confirm: tuple[str, ...] = ()  # columns whose unusual values are meant

    @field_validator("ignore", "confirm", mode="before")
    @classmethod
    def _one_or_several(cls, names: object) -> object:
        names = _as_tuple(names)
        if not all(isinstance(name, str) for name in names):
            raise ValueError('must be a list of columns, such as ["owner", "address"]')
        return names

    def confirms(self, column: str) -> bool:
        return column_key(column) in map(column_key, self.confirm)


class Product(Section):
    start: Time
    step_min: Annotated[float, Field(ge=0.01)] = 60
    duration_h: Annotated[float, Field(gt=0, le=8784)]
    direction: Direction
    reliability: Annotated[float, Field(gt=0, lt=1)]
    ramp_min: Annotated[float, Field(ge=0, le=1e6)] = 5
    recovery: Recovery = "within-window"
    down_ratio: Annotated[float, Field(ge=0, le=1000)] = 1
    lead_time_h: Annotated[float, Field(ge=0, le=1e6)] | None = None
    market: MarketName | None = None
    endurance_min: Annotated[float, Field(ge=0.01, le=1e6)] | None = None
    one_way_endurance_min: Annotated[float, Field(ge=0.01, le=1e6)] | None = None
    buffer_share: Share = 0
    baseline: BaselineRule = "adaptive"

    @property
    def activation_rule(self) -> str:
        """How long an activation lasts and how stores recover from it, in words."""
        if self.endurance_min is None:
            return f"recovery {self.recovery}"
        rule = f"an endurance of {self.endurance_min:g} min"
        if (one_way_min := self.one_way_lasts_min) > self.endurance_min:
            rule += f" ({one_way_min:g} for one-way devices)"
        if self.buffer_share:
            rule += f" and a buffer of {100 * self.buffer_share:g}%"
        return rule

    @property
    def one_way_lasts_min(self) -> float:
        """A device that cannot reverse its power cannot recharge by trading, and may owe more."""
        return max(self.endurance_min or 0, self.one_way_endurance_min or 0)

    @property
    def steps(self) -> int:
        return round(self.duration_h * 60 / self.step_min)

    @property
    def step_h(self) -> float:
        return self.step_min / 60

    @model_validator(mode="before")
    @classmethod
    def _filled_from_market(cls, given: object) -> object:
        if not (isinstance(given, dict) and (name := str(given.get("market")).lower()) in MARKETS):
            return given
        terms = vars(MARKETS[name]).items()
        rules = {key: x for key, x in terms if key in cls.model_fields and x is not None}
        if "endurance_min" in given:  # the case's own terms hold for all its devices
            rules.pop("one_way_endurance_min", None)
        return rules | given | {"market": name}

    @field_validator("one_way_endurance_min", "buffer_share")
    @classmethod
    def _needs_endurance(cls, value: float | None, info: ValidationInfo) -> float | None:
        if value and info.data.get("endurance_min", 0) is None:
            raise ValueError("needs product.endurance_min, or a product.market that sets it")
        return value

    @field_validator("duration_h")
    @classmethod
    def _whole_steps(cls, duration_h: float, info: ValidationInfo) -> float:
        if step_min := info.data.get("step_min"):
            steps = duration_h * 60 / step_min
            if not (round(steps) and math.isclose(steps, round(steps), rel_tol=1e-4)):
                raise ValueError(f"must be a whole number of steps of step_min = {step_min:g}")
            if steps > MAX_STEPS:
                raise ValueError(f"makes {steps:,.0f} steps of step_min; at most {MAX_STEPS:,}")
        return duration_h


class ProductTerms(Section):
    """A table under [products]: your own terms for a market, or for one direction of it."""

    endurance_min: Annotated[float, Field(ge=0.01, le=1e6)] | None = None
    one_way_endurance_min: Annotated[float, Field(ge=0.01, le=1e6)] | None = None
    buffer_share: Share | None = None
    ramp_min: Annotated[float, Field(ge=0, le=1e6)] | None = None
    max_mw: Annotated[float, Field(ge=0, le=1e6)] | None = None  # what is prequalified


PRODUCT_TABLES = tuple(dict.fromkeys([*(product_name(x, "symmetric") for x in MARKETS), *PRODUCTS]))
_STRICTEST = dict.fromkeys(ProductTerms.model_fields, max) | {"ramp_min": min, "max_mw": min}


def terms_of(tables: Mapping[str, ProductTerms], market: str, direction: str) -> dict[str, float]:
    """Collect what the tables state for a product. Its direction's wins over its market's."""
    sides = ("up", "down") if direction == "symmetric" else (direction,)
    shared, *own = (
        tables.get(product_name(market, side), ProductTerms()).model_dump(exclude_none=True)
        for side in ("symmetric", *sides)
    )
    each = [shared | one for one in own]
    return {
        key: strictest(values)
        for key, strictest in _STRICTEST.items()
        if (values := [one[key] for one in each if key in one])
    }


class UncertaintySettings(Section):
    generation_sd: Share = 0.0815
    temperature_sd_k: Annotated[float, Field(ge=0, le=50)] = 1.5
    load_sd: Share = 0.1075
    soc_sd: Share = 0.1
    ev_disruption_max: Share = 0.2
    ev_disruption_rule: Literal["independent", "exact"] = "independent"
    price_sd_per_mwh: Annotated[float, Field(ge=0, le=100_000)] = 0
    autocorrelation: Share = PAPER.autocorrelation  # between errors that are an hour apart
    by_lead_time: FileName | None = None
    errors: ErrorSource = PAPER.errors
    sessions: Literal["listed", "history"] = "listed"
    history_days: Annotated[int, Field(ge=FEWEST_HISTORY_DAYS, le=3660)] = 365
    known_until: Time | None = None


class CurveSettings(Section):
    steps: Annotated[int, Field(ge=1, le=1000)] = 20
    samples: Annotated[int, Field(ge=1, le=100_000)] = 200
    risk_quantile: Share = 0.9
    activation_share: Share = 0


class Settings(Header):
    # A run that was stored without this key was made with the paper's defaults.
    assumptions: Assumptions = "paper"
    # The keys and columns that the case leaves to their defaults, as in "batteries.availability".
    defaulted: tuple[str, ...] = Field((), strict=False)  # a stored summary gives a list
    network: NetworkSettings | None = None
    connection: ConnectionSettings = ConnectionSettings()
    fleet: FleetSettings
    sessions: SessionSettings = SessionSettings()
    forecast: ForecastSettings
    tables: TableStyle = TableStyle()
    product: Product
    products: dict[str, ProductTerms] = {}
    uncertainty: UncertaintySettings = UncertaintySettings()
    supply_curve: CurveSettings = CurveSettings()

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def defaults(self) -> Defaults:
        return DEFAULTS[self.assumptions]

    def terms_of(self, market: str, direction: str) -> dict[str, float]:
        return terms_of(self.products, market, direction)

    def is_typical(self, kind: Literal["generation", "load"]) -> bool:
        """Whether errors of this kind are typical where they are not learnt, rather than stated."""
        errors = self.uncertainty.errors
        if errors == "history":  # its other columns are as if the case had not chosen
            errors = self.defaults.errors
        is_unsaid = f"uncertainty.{kind}_sd" in self.defaulted
        return errors == "typical" or (errors == "auto" and is_unsaid)


SECTIONS: dict[str, type[Section]] = {
    "network": NetworkSettings,
    "connection": ConnectionSettings,
    "fleet": FleetSettings,
    "sessions": SessionSettings,
    "forecast": ForecastSettings,
    "tables": TableStyle,
    "product": Product,
    "uncertainty": UncertaintySettings,
    "supply_curve": CurveSettings,
}
