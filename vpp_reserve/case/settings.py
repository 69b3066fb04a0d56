"""The sections of case.toml."""

import math
from datetime import date, datetime
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

CASE_FORMAT = 1
MAX_STEPS = 1500

Direction = Literal["up", "down", "symmetric"]
Recovery = Literal["within-window", "after-window"]
Share = Annotated[float, Field(ge=0, le=1)]
FileName = Annotated[str, Field(min_length=1)]


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, validate_default=True
    )


class Header(Section):
    """The keys above the first section."""

    format: int = CASE_FORMAT
    name: str
    timezone: str
    currency: Annotated[str, Field(pattern=r"^[A-Za-z]{3}$")]

    @field_validator("name", mode="before")
    @classmethod
    def _number_as_name(cls, name: object) -> object:
        return str(name) if type(name) in (int, float) else name

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError("is not a time zone name, such as Europe/Zurich") from None
        return name


class NetworkSettings(Section):
    file: FileName
    v_min_pu: Annotated[float, Field(ge=0, le=2)] = 0.9
    v_max_pu: Annotated[float, Field(gt=0, le=2)] = 1.1

    @field_validator("v_max_pu")
    @classmethod
    def _ordered(cls, v_max_pu: float, info: ValidationInfo) -> float:
        if v_max_pu <= info.data.get("v_min_pu", -1):
            raise ValueError(f"must be above v_min_pu ({info.data['v_min_pu']:g})")
        return v_max_pu


class FleetFiles(Section):
    loads: FileName | None = None
    generators: FileName | None = None
    heat_pumps: FileName | None = None
    batteries: FileName | None = None
    ev_sessions: FileName | None = None


class ForecastSettings(Section):
    file: FileName


class TableStyle(Section):
    """Settles what a table's own contents leave open."""

    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None


class Product(Section):
    start: datetime
    step_min: Annotated[float, Field(ge=0.01)] = 60
    duration_h: Annotated[float, Field(gt=0, le=8784)]
    direction: Direction
    reliability: Annotated[float, Field(gt=0, lt=1)]
    ramp_min: Annotated[float, Field(ge=0, le=1e6)] = 5
    recovery: Recovery = "within-window"
    down_ratio: Annotated[float, Field(ge=0, le=1000)] = 1

    @property
    def steps(self) -> int:
        return round(self.duration_h * 60 / self.step_min)

    @property
    def step_h(self) -> float:
        return self.step_min / 60

    @field_validator("start", mode="before")
    @classmethod
    def _as_time(cls, start: object) -> object:
        if isinstance(start, str) or type(start) is date:
            try:
                return datetime.fromisoformat(str(start))
            except ValueError:
                raise ValueError("is not a time, such as 2024-04-15T08:00:00") from None
        return start

    @field_validator("duration_h")
    @classmethod
    def _whole_steps(cls, duration_h: float, info: ValidationInfo) -> float:
        if step_min := info.data.get("step_min"):
            steps = duration_h * 60 / step_min
            if not math.isclose(steps, round(steps), rel_tol=1e-4):
                raise ValueError(f"must be a whole number of steps of step_min = {step_min:g}")
            if steps > MAX_STEPS:
                raise ValueError(f"makes {steps:,.0f} steps of step_min; at most {MAX_STEPS:,}")
        return duration_h


class UncertaintySettings(Section):
    generation_sd: Share = 0.0815
    temperature_sd_k: Annotated[float, Field(ge=0, le=50)] = 1.5
    load_sd: Share = 0.1075
    ev_disruption_max: Share = 0.2


class CurveSettings(Section):
    steps: Annotated[int, Field(ge=1, le=1000)] = 20
    samples: Annotated[int, Field(ge=1, le=100_000)] = 200
    risk_quantile: Share = 0.9
    activation_share: Share = 0


class Settings(Header):
    network: NetworkSettings | None = None
    fleet: FleetFiles
    forecast: ForecastSettings
    tables: TableStyle = TableStyle()
    product: Product
    uncertainty: UncertaintySettings = UncertaintySettings()
    supply_curve: CurveSettings = CurveSettings()

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


SECTIONS: dict[str, type[Section]] = {
    "network": NetworkSettings,
    "fleet": FleetFiles,
    "forecast": ForecastSettings,
    "tables": TableStyle,
    "product": Product,
    "uncertainty": UncertaintySettings,
    "supply_curve": CurveSettings,
}
