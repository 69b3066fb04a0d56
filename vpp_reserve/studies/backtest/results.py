"""The result of a backtest."""

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import pandas as pd
from pydantic import AwareDatetime

from vpp_reserve.described import Described
from vpp_reserve.runs.names import BACKTEST, DAYS
from vpp_reserve.runs.operation import Books, NotOperated, OperatedDay, OperationSummary
from vpp_reserve.runs.record import Record, WarnedRecord
from vpp_reserve.studies.results import ManyWindows
from vpp_reserve.warning_codes import Warnings

BACKTEST_FORMAT = 2  # in format 1 there is always a verdict, and no promise is scaled

PLANNED = "planned"  # in place of a direction, where each day is a plan
NOT_TESTED = "no actual values or past sessions bear on the promises, so none was tested"
_COLUMNS = ("start", "end", "direction", "q_safe_kw", "realised_kw", "failed")
_MONEY_COLUMNS = ("price_per_mw_h", "awarded_kw", "revenue", "cost")


class Replayed(WarnedRecord):
    """One window: its promise, and the reserve that there really was."""

    start: AwareDatetime
    end: AwareDatetime
    direction: str
    q_max_kw: float
    q_safe_kw: float
    realised_kw: float
    failed: bool
    price_per_mw_h: float | None = None  # None without a capacity price, like the next three
    awarded_kw: float | None = None
    revenue: float | None = None
    cost: float | None = None  # of holding what was awarded, on the real day
    solves: int = 0
    warnings: Warnings = ()
    share: float = 1  # of its day, to which both its quantities are scaled
    # Only where the day is run against calls: what was won, on which baselines, and what it lacked.
    held_kw: tuple[float, ...] = ()  # by product
    baselines_kw: tuple[tuple[float, ...], ...] = ()
    short_minutes: float | None = None
    short_kwh: float | None = None

    @property
    def hours(self) -> float:
        return (self.end.timestamp() - self.start.timestamp()) / 3600


class LeftOut(Record):
    start: AwareDatetime
    reason: str


class ReplayedDay(Record):
    """A day as the checkpoint keeps it."""

    windows: tuple[Replayed, ...]
    left_out: tuple[LeftOut, ...]
    history_days: int | None  # that the fit rests on
    notes: tuple[str, ...]
    seconds: float
    operated: OperatedDay | NotOperated | None = None


class Money(Record):
    currency: str
    windows_without_price: int
    awarded_mw_h: float
    revenue: float
    revenue_in_failed_windows: float  # no penalty is taken off
    cost: float | None  # None if it is not known for every award, as without energy prices
    profit: float | None


class BacktestSummary(ManyWindows):
    """The contents of a backtest's summary.json. docs/history.md has the main fields."""

    format: int = BACKTEST_FORMAT
    command: Literal["backtest"] = "backtest"
    first_day: datetime.date
    last_day: datetime.date
    direction: str
    reliability: float

    verdict: Literal["holds", "undecided", "fails"] | None
    why_no_verdict: str | None = None
    windows_with_promise: int
    failures: int
    failure_share: float | None  # None without any promise
    failure_share_ci: tuple[float, float]
    expected_share: float
    mean_promise_kw: float
    mean_realised_kw: float
    volume: float | None  # the ratio of those two
    money: Money | None
    operation: OperationSummary | None = None  # if the days were run against calls
    windows_left_out: int
    columns_without_actuals: tuple[str, ...]
    history_days: tuple[int, int] | None  # the fewest and the most that a day's fit rests on
    notes: tuple[str, ...]
    left_out: tuple[LeftOut, ...]
    windows: tuple[Replayed, ...]


@dataclass(frozen=True, eq=False)
class Backtest(Described):
    """What `backtest` and `read_backtest` return. Public are `summary` and its tables."""

    facts_from = "studies.facts:backtest_facts"

    summary: BacktestSummary

    @cached_property
    def table(self) -> pd.DataFrame:
        """The table of backtest.csv."""
        money: tuple[str, ...] = _MONEY_COLUMNS if self.summary.money else ()
        money += ("short_minutes", "short_kwh") if self.summary.operation else ()
        zone, rows = self.summary.settings.zone, []
        for window in self.summary.windows:
            times = {"start": window.start.astimezone(zone), "end": window.end.astimezone(zone)}
            rows.append(dict(window) | times)
        table = pd.DataFrame(rows, columns=[*_COLUMNS, *money])
        return table.astype(dict.fromkeys(money, float))

    @cached_property
    def days(self) -> pd.DataFrame | None:
        """The table of days.csv, or None if the days were not run against calls."""
        if (operation := self.summary.operation) is None:
            return None
        return pd.DataFrame(map(dict, operation.days), columns=["date", *Books.model_fields])

    @property
    def tables(self) -> dict[str, pd.DataFrame | None]:
        return {BACKTEST: self.table} | ({DAYS: self.days} if self.summary.operation else {})
