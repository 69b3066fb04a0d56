"""Takes a backtest's day from its awards through the control room to its books."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.activation import Sign
from vpp_reserve.case.case import Case
from vpp_reserve.case.forecast import ACTUAL, PRICE, Forecast
from vpp_reserve.case.markets import MARKETS, PRODUCTS
from vpp_reserve.case.problem import Problem
from vpp_reserve.errors import listed
from vpp_reserve.inputs.capacity_prices import ONE_PRICE
from vpp_reserve.inputs.day import DayCase
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.operation.books import Delivery, money_milli, shortfalls, trace_of
from vpp_reserve.reserve.operation.day import run_day
from vpp_reserve.reserve.operation.outlook import STEP_H, Outlook
from vpp_reserve.reserve.stages.at_forecast import Operated, cheapest_operations
from vpp_reserve.runs.operation import Books, NotOperated, OperatedDay, OperationSummary
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.studies.backtest.results import Replayed
from vpp_reserve.uncertainty.history.past import with_sessions
from vpp_reserve.warning_codes import Code, CodedWarning

MOST_BRIDGED_MIN = 30
_NEARLY_ALL = 1 - 1e-6  # a promise is rounded, and may be the very limit


class Awards(NamedTuple):
    """What a day has won. The prices are by product and block."""

    problem: Problem  # its position is what was won
    markets: Sequence[str]  # of its products
    prices_per_mw_h: Floats  # that came
    planned_profit: float | None = None  # if every bid had won; None if that is not known


@dataclass(frozen=True, eq=False)
class ControlRoom:
    calls: Forecast | None  # None if the reserve is never called
    lead_min: float
    penalty_factor: float

    def day(
        self,
        awards: Awards,
        members: Sequence[DayCase],
        windows: Sequence[Replayed],
        solver: Solver,
        team: Executor,
    ) -> tuple[OperatedDay, list[Replayed]] | str:
        """Return the day's books and its windows with their shortfalls, or why it is not run."""
        problem, first = awards.problem.at_forecast(), awards.problem.members[0]
        outlooks = [_outlook(*each) for each in zip(problem.members, members, strict=True)]
        prices_per_mwh = np.array([outlook.prices_per_mwh for outlook in outlooks])
        calls, bridged_min = self._calls(outlooks[0].case.edges_s)
        if bridged_min > MOST_BRIDGED_MIN:
            return "a gap in the activation"
        if np.isnan(prices_per_mwh).any():
            return "a gap in the energy prices"
        if (planned := _schedule(problem, solver, team)) is None:
            return "no operation at the forecast"
        columns = [
            [
                f"{market}_{sign.name}".lower().replace("-", "_")
                if self.calls and product.called_kw(sign)
                else None
                for market, product in zip(awards.markets, problem.products, strict=True)
            ]
            for sign in Sign
        ]
        log = run_day(problem, planned.operations, outlooks, calls, columns, self.lead_min, solver)
        deliveries = list(map(Delivery.of, log.steps))
        ends_s = [end.timestamp() for _, end in problem.spans]
        blocks = np.searchsorted(ends_s, [step.edges_s[0] for step in log.steps], "right")
        payments_milli = problem.asked_kw * problem.position * awards.prices_per_mw_h * STEP_H
        is_settled = np.array([MARKETS[market].settles_energy for market in awards.markets])
        given = log, deliveries, payments_milli[:, blocks], prices_per_mwh, is_settled
        energy, running, lost = (round(milli / 1000, 2) for milli in money_milli(*given))
        capacity = round(float(payments_milli[:, blocks].sum()) / 1000, 2)
        penalty = round(self.penalty_factor * lost, 2)
        awarded = round(capacity - planned.cost_milli / 1000, 2)
        short = np.array([(one.any_short_minutes, one.short_kwh.sum()) for one in deliveries])
        up_kwh, down_kwh = np.sum([one.called_kwh for one in deliveries], axis=0).round(3).tolist()
        spells = shortfalls(log, deliveries, first.settings.zone)
        found = OperatedDay(
            date=first.window[0].date(),
            planned_profit=awarded if awards.planned_profit is None else awards.planned_profit,
            profit=round(capacity + energy - running - penalty, 2),
            capacity_revenue=capacity,
            energy_revenue=energy,
            running_cost=running,
            penalty=penalty,
            activated_up_kwh=up_kwh,
            activated_down_kwh=down_kwh,
            **_short_fields(short),
            awarded_profit=awarded,
            bridged_minutes=round(bridged_min, 3),
            shortfalls=tuple(sorted(spells, key=lambda spell: spell.start.timestamp())),
            trace=trace_of(log, deliveries),
        )
        own = (_short_fields(short[blocks == block]) for block in range(len(windows)))
        return found, [x.model_copy(update=fields) for x, fields in zip(windows, own, strict=True)]

    def summary(
        self,
        days: Sequence[OperatedDay],
        left_out: Sequence[NotOperated],
        windows: Sequence[Replayed],
        currency: str,
    ) -> OperationSummary:
        worst = min(
            days, key=lambda day: (-day.short_kwh, day.profit - day.planned_profit), default=None
        )
        totals = {
            name: round(math.fsum(getattr(day, name) for day in days), 3)
            for name in (*Books.model_fields, "awarded_profit")
        }
        run = [x for x in windows if x.short_kwh is not None and any(x.held_kw)]
        return OperationSummary(
            **totals,
            currency=currency,
            lead_min=self.lead_min,
            penalty_factor=self.penalty_factor,
            windows_with_award=len(run),
            windows_with_shortfall=sum(bool(window.short_kwh) for window in run),
            left_out=tuple(left_out),
            days=tuple(x if x is worst else x.model_copy(update={"trace": None}) for x in days),
        )

    def on(self, edges_s: Floats) -> "ControlRoom":
        """Keep the calls of one day, and the last ones before it."""
        span_s = edges_s[[0, -1]] - [60 * MOST_BRIDGED_MIN, 0]
        return replace(self, calls=self.calls and self.calls.within(span_s))

    def notes(self, prices: Forecast | None, products: Sequence[str], case: Case) -> Iterator[str]:
        """Say where the money is simpler than the real markets'."""
        markets = {PRODUCTS[x][0] for x in products} or {str(case.settings.product.market)}
        if self.calls is None:
            yield "there is no --activation, so the reserve is never called"
        if any(battery.soc_profile for battery in case.fleet.batteries):
            yield "home batteries are not recharged after a call, so calls add up over the day"
        if PRICE not in case.forecast.columns:
            yield "the case has no energy prices, so energy is neither bought nor sold"
        if prices is None:
            yield "there are no capacity prices, so all of the promise is held, and earns nothing"
            return
        if known := [x for x in products or [ONE_PRICE] if x + ACTUAL not in prices.columns]:
            yield f"the capacity prices were known in advance, as there is no {known[0]}{ACTUAL}"
        for name in (name for name in sorted(markets) if MARKETS[name].pays_as_bid):
            yield (
                f"{MARKETS[name].label} pays as bid, but here every winner gets the table's price, "
                "which should be the mean accepted one"
            )

    def _calls(self, edges_s: Floats) -> tuple[Forecast, float]:
        """Return the day's calls, in which a gap repeats the last call, and the gaps' minutes."""
        if (rows := self.on(edges_s).calls) is None:
            return Forecast(edges_s[:1], edges_s[-1:], {}), 0
        is_known = np.isfinite(list(rows.columns.values())).all(axis=0)
        start_s, end_s = rows.start_s[is_known], rows.end_s[is_known]
        known_s = np.diff(np.clip([start_s, end_s], *edges_s[[0, -1]]), axis=0).sum()
        if not len(start_s) or start_s[0] > edges_s[0]:  # there is no last call to repeat
            return rows, math.inf
        columns = {name: shares[is_known] for name, shares in rows.columns.items()}
        bridged = Forecast(start_s, np.append(start_s[1:], edges_s[-1]), columns)
        return bridged, max(0.0, float(np.ptp(edges_s) - known_s) / 60)


def gap_warnings(operation: OperationSummary) -> Iterator[CodedWarning]:
    if bridged := [day for day in operation.days if day.bridged_minutes]:
        minutes = sum(day.bridged_minutes for day in bridged)
        yield Code.MISSING_VALUES.warning(
            f"the activation has gaps of {minutes:,.3g} min in all, which repeat the last call "
            f"before them, on {listed([str(day.date) for day in bridged], 3)}"
        )
    for reason in dict.fromkeys(day.reason for day in operation.left_out):
        dates = [str(day.date) for day in operation.left_out if day.reason == reason]
        yield Code.LEFT_OUT.warning(f"not run, because of {reason}: {listed(dates, 3)}")


def _outlook(foreseen: Case, member: DayCase) -> Outlook:
    if log := member.past.log:
        foreseen = with_sessions(
            foreseen, log.touching(*foreseen.edges_s[[0, -1]].tolist()).sessions
        )
    return Outlook.of(foreseen, member.past.series)


def _schedule(problem: Problem, solver: Solver, team: Executor) -> Operated | None:
    """Schedule the day around its awards, or without them if the forecast cannot hold them."""
    held_kw = problem.asked_kw * problem.position
    for own in (
        problem.holding_only(_NEARLY_ALL * held_kw),
        problem.on([]).holding_only(0 * held_kw),
    ):
        if found := cheapest_operations([own], solver, team, in_ac=False)[0]:
            return found
    return None


def _short_fields(short: Floats) -> dict[str, float]:
    minutes, kwh = short.sum(axis=0).tolist()
    return {"short_minutes": round(minutes, 3), "short_kwh": round(kwh, 6)}
