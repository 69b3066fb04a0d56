"""The summary.json of `fcrd bid` and `fcrd backtest`. docs/fcr-d.md has the main fields."""

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal

from vpp_reserve.described import Described
from vpp_reserve.runs.fcrd_choices import Count, Method, Tested, Weights
from vpp_reserve.runs.folder import read_summary
from vpp_reserve.runs.record import Record, WarnedRecord
from vpp_reserve.warning_codes import Warnings

FCRD_FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Energinet's P90 and limited-energy requirements, unless changed."""

    epsilon: float = 0.1  # the share of the time in which a bid may be short
    count: Count = "minute"  # whether that share counts minutes or whole hours
    buffer: float = 0.2  # the upward flexibility that each kW bid downward also needs
    endurance_min: int = 20  # for which a full downward activation must last
    audit_days: int = 91
    penalty_factor: float = 5  # what a missed kW costs, as a multiple of its price


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """Which days a bid rests on, what it maximises, and how careful it is.

    `confidence` is the chance with which an audit is to be passed, or None for the paper's bids.
    With "auto", `bid` takes 0.95, and `backtest` shows those bids beside the paper's.
    """

    weights: Weights = "equal"
    confidence: float | Literal["auto"] | None = "auto"
    day_type: bool = False  # fit weekdays on weekdays only, and weekends on weekends
    recent_days: int | None = None
    seed: int = 0


class FcrdSummary(WarnedRecord):
    """The fields that bids and backtests share: their input, rules and strategy."""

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
    warnings: Warnings
    version: str


class HourlyBid(Record):
    """A row of bids.csv."""

    hour: int
    up_kw: float
    down_kw: float
    overbid_share: float  # of the samples that it was fitted on


class Bids(FcrdSummary, Described):
    """The hourly bids of one day, as `bid` returns them."""

    facts_from: ClassVar[str] = "fcrd.facts:bids_facts"

    command: Literal["bid"] = "bid"
    date: datetime.date
    method: Method
    sample_days: int
    fitted_epsilon: float | None  # None if the confidence is out of reach
    hours: tuple[HourlyBid, ...]
    fleet_changes: tuple[str, ...] = ()  # how the samples were brought to the fleet as it is now


class Score(Record):
    """A row of backtest.csv."""

    method: Tested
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

    method: Tested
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


class Backtest(FcrdSummary, Described):
    """How each method fared out of sample, as `backtest` returns it."""

    facts_from: ClassVar[str] = "fcrd.facts:backtest_facts"

    command: Literal["backtest"] = "backtest"
    folds: int | None  # None for a rolling backtest
    tested_days: int
    priced_hours: int
    weeks_apart: int
    scores: tuple[Score, ...]
    scores_on_all_days: tuple[Score, ...]  # for comparison, if the strategy chooses its samples
    synergy: tuple[Portfolio, ...]
    inputs: dict[str, str]
    default_confidence: float | None = None  # of the method "default", if that was tested


def read_fcrd_summary(folder: Path) -> Bids | Backtest:
    kinds: dict[str, type[Bids | Backtest]] = {"bid": Bids, "backtest": Backtest}
    return read_summary(folder, kinds, "result of fcrd")
