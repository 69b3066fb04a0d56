"""What a backtest keeps of the days that it ran against real calls."""

import datetime

from pydantic import AwareDatetime

from vpp_reserve.runs.record import Record


class Books(Record):
    """The money and the delivery of a day, or of all days. The fields are those of days.csv."""

    planned_profit: float
    profit: float
    capacity_revenue: float
    energy_revenue: float
    running_cost: float
    penalty: float
    activated_up_kwh: float
    activated_down_kwh: float
    short_minutes: float
    short_kwh: float


class Shortfall(Record):
    """An unbroken spell of quarter hours in which a call was not delivered in full."""

    start: AwareDatetime
    end: AwareDatetime
    direction: str
    short_minutes: float
    short_kwh: float
    cause: str


class Trace(Record):
    """A day in quarter hours. Calls and deliveries are means, upward and then downward."""

    called_kw: tuple[tuple[float, ...], ...]
    delivered_kw: tuple[tuple[float, ...], ...]
    charge_kwh: tuple[float, ...]  # of all batteries, after each


class OperatedDay(Books):
    date: datetime.date
    # The planned profit is for every bid at its expected price. This is for those that won.
    awarded_profit: float
    bridged_minutes: float  # of gaps in the calls
    shortfalls: tuple[Shortfall, ...]
    trace: Trace | None  # a summary keeps only the worst day's


class NotOperated(Record):
    date: datetime.date
    reason: str


class OperationSummary(Books):
    currency: str
    lead_min: float
    penalty_factor: float
    awarded_profit: float
    windows_with_award: int
    windows_with_shortfall: int
    left_out: tuple[NotOperated, ...]
    days: tuple[OperatedDay, ...]
