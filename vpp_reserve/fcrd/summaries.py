"""The contents of summary.json. docs/fcr-d.md describes each field."""

import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict

from vpp_reserve.fcrd.choices import Method
from vpp_reserve.fcrd.rules import Rules
from vpp_reserve.fcrd.strategy import Strategy

FCRD_FORMAT = 1


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Summary(Record):
    format: int = FCRD_FORMAT
    kind: Literal["fcrd"] = "fcrd"
    first_day: datetime.date
    last_day: datetime.date
    timezone: str | None
    chargers: int | None
    counts: dict[str, int]
    rules: Rules
    strategy: Strategy
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    version: str


class HourlyBid(Record):
    """A row of bids.csv."""

    hour: int
    up_kw: float
    down_kw: float
    overbid_share: float  # of the samples that it was fitted on


class Bids(Summary):
    """What `bid` returns."""

    command: Literal["bid"] = "bid"
    date: datetime.date
    method: Method
    sample_days: int
    fitted_epsilon: float | None  # None if the confidence is out of reach
    hours: tuple[HourlyBid, ...]


class Score(Record):
    """A row of backtest.csv."""

    method: Method
    mean_up_kw: float
    mean_down_kw: float
    overbid_share: float
    ubc_up: float
    ubc_down: float
    profit: float | None
    penalty: float | None
    profit_basis: str | None
    currency: str | None
    audited_share: float  # like `overbid_share`, but only of the hours with a bid
    short_hours_share: float
    mean_shortfall_kw: float
    p95_shortfall_kw: float
    max_shortfall_kw: float
    audits_passed_share: float | None
    worst_audit_share: float | None
    fitted_epsilon: float | None


class Portfolio(Record):
    """A row of synergy.csv."""

    method: Method
    chargers: int
    portfolio: int
    up_kw_per_ev: float
    down_kw_per_ev: float
    overbid_share: float
    audited_share: float
    ubc_up: float
    ubc_down: float
    profit_per_ev: float | None
    profit_basis: str | None


class Backtest(Summary):
    """What `backtest` returns."""

    command: Literal["backtest"] = "backtest"
    folds: int | None  # None for a rolling backtest
    tested_days: int
    priced_hours: int
    weeks_apart: int
    scores: tuple[Score, ...]
    scores_on_all_days: tuple[Score, ...]  # for comparison, if the strategy chooses its samples
    synergy: tuple[Portfolio, ...]
    inputs: dict[str, str]
