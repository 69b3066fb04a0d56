"""Replays one day: makes each window's promise as `day` would, and tries it on what came."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.day import end_to_end, on_day, windows_of_day, without_learnt
from vpp_reserve.case.forecast import ACTUAL, BAND, CHANGE, PRICE, Forecast
from vpp_reserve.case.markets import PRODUCTS
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.errors import InputError
from vpp_reserve.inputs.capacity_prices import ONE_PRICE, capacity_price
from vpp_reserve.inputs.day import DayCase
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.day_prices import priced_by_day
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.plan.result import day_problem, plan_of
from vpp_reserve.reserve.plan.tender import block_prices, tender_of
from vpp_reserve.reserve.position import problem_of, without_infeasible
from vpp_reserve.reserve.stages.pipeline import assess_window
from vpp_reserve.reserve.together import (
    Together,
    hold_together,
    needs_reliable_share,
    with_day_sessions,
)
from vpp_reserve.runs.assumed import stated_notes
from vpp_reserve.runs.operation import NotOperated, OperatedDay
from vpp_reserve.runs.progress import Progress, window_name
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.choose import solver_named
from vpp_reserve.solve.baseline_cost import prices_on_baselines
from vpp_reserve.solve.compile import compile_problem
from vpp_reserve.solve.driver import Driver
from vpp_reserve.solve.effort import Effort
from vpp_reserve.solve.merit_order import MeritOrder
from vpp_reserve.solve.sum import Sum
from vpp_reserve.studies.backtest.operating import Awards, ControlRoom
from vpp_reserve.studies.backtest.promise import (
    SAME_PRICE,
    Promise,
    promise_of,
    reserve_of,
    scaled_promise,
)
from vpp_reserve.studies.backtest.results import PLANNED, LeftOut, Replayed, ReplayedDay
from vpp_reserve.uncertainty.history.errors import DAY_S
from vpp_reserve.uncertainty.history.past import Past, known_span_s, with_sessions


class _Window(NamedTuple):
    number: int  # in its day
    foreseen: Pool
    came: Pool
    price: float | None  # of capacity


@dataclass(frozen=True, eq=False)
class Replay:
    """All that is needed to replay any day of a backtest."""

    members: tuple[DayCase, ...]  # they have learnt nothing yet
    prices: Forecast | None  # of capacity
    room: ControlRoom | None = None  # if the days are also run against calls
    products: tuple[str, ...] = ()  # if each day is a plan for these

    def of_day(self, day: date) -> list[DayCase]:
        """Move the members to a day, and drop the times that it has no use for."""
        found = []
        for whole, past, duration_h in self.members:
            case = on_day(whole, day)
            own = past.between(known_span_s(case)[0], case.edges_s[-1])
            if self.room:  # it knows all the day's awards from the start
                case, own = own.fixed_before(case)
            found.append(DayCase(with_sessions(case, case.sessions_in_window), own, duration_h))
        return found

    def sent_for(self, day: date) -> "Replay":
        """Drop the other days' calls, which may be millions of rows, before a process gets it."""
        if self.room is None or self.room.calls is None:
            return self
        return replace(self, room=self.room.on(on_day(self.members[0].whole, day).edges_s))

    def day(self, day: date, options: Options, team: Executor, progress: Progress) -> ReplayedDay:
        """Replay a day. The windows that the journal holds are not solved again."""
        started_s, members = time.perf_counter(), self.of_day(day)
        cut = list(zip(*(windows_of_day(m.whole, m.duration_h) for m in members), strict=True))
        pasts, left_out, stretches = [member.past for member in members], [], [list[_Window]()]
        for number, cases in enumerate(cut):
            if isinstance(found := self._cases(cases, pasts, options.curve), str):
                left_out.append(LeftOut(start=cases[0].window[0], reason=found))
                stretches.append([])
            else:
                stretches[-1].append(_Window(number, *found, self._price(found[0])))
        windows, journal = list[Replayed](), progress.journal
        is_whole, awards = not left_out, None
        if self.products and is_whole:
            planned = self._planned(stretches[0], members, options, team, progress)
            if isinstance(planned, str):
                is_whole, left_out = (
                    False,
                    [LeftOut(start=x[0].window[0], reason=planned) for x in cut],
                )
            else:
                windows, awards = planned
        elif self.products:
            others = (window.foreseen.window[0] for own in stretches for window in own)
            left_out += [
                LeftOut(start=start, reason="a gap elsewhere in its day") for start in others
            ]
        for unit in () if self.products else _bid_together(stretches):
            keys = [f"window {window.number}" for window in unit]
            saved = [journal.entries.get(key) for key in keys]
            if not all(saved):
                if len(unit) == 1:
                    tried = [self._window(unit[0], options, team, progress)]
                else:
                    tried = self._stretch(unit, pasts, options, team, progress)
                saved = [window.model_dump_json() for window in tried]
                for key, text in zip(keys, saved, strict=True):
                    journal.save(key, text)
            windows += [Replayed.model_validate_json(str(text)) for text in saved]
        operated: OperatedDay | NotOperated | None = None
        if self.room and not is_whole:
            operated = NotOperated(date=day, reason=left_out[0].reason)
        elif self.room:
            awards = awards or _awards(self._problem(stretches[0], members, options), windows)
            with progress.doing("running the day"):
                run = self.room.day(awards, members, windows, solver_named(options.solver), team)
            if isinstance(run, str):
                operated = NotOperated(date=day, reason=run)
            else:
                operated, windows = run
        learnt = [case for own in stretches for window in own for case in window.foreseen.members]
        days = [case.learnt.days for case in learnt if case.learnt]
        return ReplayedDay(
            windows=tuple(windows),
            left_out=tuple(left_out),
            history_days=min(filter(None, days), default=None),
            notes=stated_notes(learnt),
            seconds=round(time.perf_counter() - started_s, 3),
            operated=operated,
        )

    def _problem(
        self, windows: Sequence[_Window], members: Sequence[DayCase], options: Options
    ) -> Problem:
        whole = [
            m.past.learn(m.whole, is_assessed=False) if m.past.log else m.whole for m in members
        ]
        foreseen = [window.foreseen for window in windows]
        return day_problem(foreseen, whole, self.products, options.tolerance)

    def _planned(
        self,
        windows: Sequence[_Window],
        members: Sequence[DayCase],
        options: Options,
        team: Executor,
        progress: Progress,
    ) -> tuple[list[Replayed], Awards] | str:
        """Plan the day, find what wins, and try its whole position on what came."""
        assert self.prices is not None
        problem = self._problem(windows, members, options)
        tender = tender_of(problem, self.products, self.products, self.prices)
        names = [x + ACTUAL if x + ACTUAL in self.prices.columns else x for x in self.products]
        came_per_mw_h = block_prices(problem, self.prices, names)
        if np.isnan(tender.prices_per_mw_h + came_per_mw_h).any():
            return "a gap in the capacity prices"
        try:
            plan = plan_of(problem, tender, options, {}, team, progress)
        except InputError:  # nothing is sold beforehand, so the day itself is infeasible
            return "no operation at the forecast"
        costs = plan.by_block([block.cost_per_mw_h or 0 for block in plan.summary.blocks])
        won_kw = plan.held_kw * (costs <= came_per_mw_h + SAME_PRICE)
        own, share = plan.problem(), 1.0
        if own.asked_kw:
            came = tuple(_as_it_came(m.whole, m.past) for m in members)
            g = reserve_of(replace(own, members=came), options)
            held_kw = g.decide(g.uncertainty.forecast, g.least_kw(own.asked_kw)).reserve_kw
            share = held_kw / own.asked_kw
            share = max(share, 1) if held_kw >= g.least_kw(own.asked_kw) else share
        given = {text for member in self.members for text in member.whole.warnings}
        tried = [
            Replayed(
                start=start,
                end=end,
                direction=PLANNED,
                q_max_kw=largest_kw,
                q_safe_kw=largest_kw,
                realised_kw=round(share * largest_kw, 6),
                failed=bool(largest_kw and share < 1),
                solves=0 if n else plan.summary.solves,
                warnings=() if n else tuple(x for x in plan.summary.warnings if x not in given),
                held_kw=tuple(won_kw[:, n].tolist()),
            )
            for n, (start, end) in enumerate(problem.spans)
            for largest_kw in [float(plan.held_kw[:, n].max())]
        ]
        won = problem.with_margins([()] * len(members)).on(own.baselines_kw).holding(won_kw)
        markets = [PRODUCTS[name][0] for name in self.products]
        return tried, Awards(won, markets, came_per_mw_h, plan.summary.profit)

    def _price(self, window: Pool) -> float | None:
        if self.prices is None:
            return None
        start_s, end_s = window.members[0].edges_s[[0, -1]].tolist()
        name = ONE_PRICE + ACTUAL if ONE_PRICE + ACTUAL in self.prices.columns else ONE_PRICE
        return capacity_price(self.prices, start_s, end_s, name)

    def _cases(
        self, cases: Sequence[Case], pasts: Sequence[Past], curve: bool
    ) -> tuple[Pool, Pool] | str:
        """Return a window as it was foreseen and as it came, or else why it is left out."""
        for case, past, member in zip(cases, pasts, self.members, strict=True):
            if gap := gap_in(case, past, member.past, needs_prices=curve):
                return gap
        try:
            foreseen = tuple(past.learn(case) for case, past in zip(cases, pasts, strict=True))
        except InputError:
            return "too little history"
        return Pool(foreseen), Pool(tuple(map(_as_it_came, cases, pasts)))

    def _window(
        self, window: _Window, options: Options, team: Executor, progress: Progress
    ) -> Replayed:
        progress = progress.within(window_name(window.foreseen.members[0]))
        return self._tried(
            window, promise_of(window.foreseen, window.price, options, team, progress), options
        )

    def _stretch(
        self,
        windows: Sequence[_Window],
        pasts: Sequence[Past],
        options: Options,
        team: Executor,
        progress: Progress,
    ) -> list[Replayed]:
        """Replay windows that stores link, whose bids are scaled until they hold together."""
        runs, names = [], [window_name(window.foreseen.members[0]) for window in windows]
        for window, name in zip(windows, names, strict=True):
            own = replace(options, curve=options.curve and window.price is not None)
            runs.append(assess_window(window.foreseen, own, team, progress.within(name)))
        by_case = zip(*(window.foreseen.members for window in windows), strict=True)
        whole = [
            past.learn(case, is_assessed=False) if past.log else case
            for case, past in zip(map(without_learnt, map(end_to_end, by_case)), pasts, strict=True)
        ]
        progress = progress.within(f"all from {names[0]}")
        runs = with_day_sessions(runs, whole)
        together = hold_together(runs, options, team, progress, in_draws=True)
        runs = priced_by_day(runs, together, team, progress)
        tried = [
            self._tried(window, scaled_promise(run, window.price, together), options)
            for window, run in zip(windows, runs, strict=True)
        ]
        if self.room and together.baselines_kw:
            ends = np.cumsum([run.case.settings.product.steps for run in runs])
            each_kw = np.split(np.array(together.baselines_kw), ends[:-1], axis=1)
            tried = [
                x.model_copy(update={"baselines_kw": _tuples(kw)})
                for x, kw in zip(tried, each_kw, strict=True)
            ]
        came = [replace(run, case=w.came.overview) for run, w in zip(runs, windows, strict=True)]
        # Windows that are joined take their cars from the first.
        first = map(_with_cars_that_came, windows[0].came.members, whole, pasts)
        came[0] = replace(came[0], case=Pool(tuple(first)).overview)
        return _tried_together(tried, came, together, options)

    def _tried(self, window: _Window, promise: Promise, options: Options) -> Replayed:
        """Try a window's promise by itself, on what came."""
        _, foreseen, came, price = window
        product, (start, end) = foreseen.settings.product, foreseen.window
        problem = Problem.of(came).on(promise.baselines_kw or came.baselines_kw)
        g = reserve_of(problem, options)
        needed_kw = g.least_kw(promise.q_safe_kw)
        realised_kw = g.decide(g.uncertainty.forecast, needed_kw).reserve_kw
        money = {}
        if price is not None:
            held_kw = min(promise.awarded_kw, realised_kw)
            money = {"price_per_mw_h": price, "awarded_kw": promise.awarded_kw}
            money["revenue"] = price * promise.awarded_kw * product.duration_h / 1000
            if not held_kw:
                money["cost"] = 0
            elif came.overview.has_prices:
                per_mw_h = _cost_per_mw_h(problem, g, held_kw, options)
                money["cost"] = per_mw_h * held_kw * product.duration_h / 1000
        given = {text for member in self.members for text in member.whole.warnings}
        warnings = dict.fromkeys([*foreseen.warnings, *promise.warnings])
        return Replayed(
            start=start,
            end=end,
            direction=product.direction,
            q_max_kw=promise.q_max_kw,
            q_safe_kw=promise.q_safe_kw,
            share=promise.share,
            realised_kw=realised_kw,
            failed=realised_kw < needed_kw,
            solves=promise.solves,
            warnings=tuple(text for text in warnings if text not in given),
            held_kw=(promise.awarded_kw * (price is not None or not self.prices),)
            if self.room
            else (),
            baselines_kw=_tuples(problem.baselines_kw)
            if self.room and problem.has_baseline
            else (),
            **{name: round(value, 6) + 0.0 for name, value in money.items() if np.isfinite(value)},
        )


def _awards(problem: Problem, windows: Sequence[Replayed]) -> Awards:
    """Gather what the windows of one product have won. One that holds nothing keeps no baseline."""
    won = problem.holding(np.array([window.held_kw for window in windows]).T)
    if problem.has_baseline:
        unkept_kw = [np.full((len(problem.members), len(x)), np.nan) for x in problem.windows]
        each = zip(windows, unkept_kw, strict=True)
        baselines_kw = np.hstack([window.baselines_kw or kw for window, kw in each])
        won = won.on(np.where(won.by_step(won.is_held), baselines_kw, np.nan))
    prices = np.array([[window.price_per_mw_h or 0 for window in windows]])
    return Awards(won, [str(problem.pool.settings.product.market)], prices)


def _tuples(table: Floats) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, table.tolist()))


def _bid_together(stretches: Sequence[list[_Window]]) -> Iterator[list[_Window]]:
    """Yield each unbroken stretch of windows that must hold together, and the others one by one."""
    for stretch in filter(None, stretches):
        if needs_reliable_share([window.foreseen for window in stretch]):
            yield stretch
        else:
            yield from ([window] for window in stretch)


def _tried_together(
    alone: Sequence[Replayed], came: Sequence[Run], together: Together, options: Options
) -> list[Replayed]:
    """Try the promises that held `alone` at once. If the real day falls short, they all fail.

    A baseline that was chosen for the whole day replaces the windows' own, so it decides them all.
    """
    decides = together.search is not None
    promised_kw = np.array([w.q_safe_kw * (decides or not w.failed) for w in alone])
    if not (peak_kw := float(promised_kw.max())):
        return list(alone)
    problem = problem_of(came, promised_kw, together.baselines_kw)
    g = reserve_of(without_infeasible(problem, together.whole_day), options)
    needed_kw = g.least_kw(peak_kw)
    held_kw = g.decide(g.uncertainty.forecast, needed_kw).reserve_kw
    failed = held_kw < needed_kw
    return [
        window.model_copy(
            update={"realised_kw": round(held_kw * kw / peak_kw, 6), "failed": failed}
        )
        if kw and (failed or decides)
        else window
        for window, kw in zip(alone, promised_kw.tolist(), strict=True)
    ]


def _cost_per_mw_h(came: Problem, g: Sum, held_kw: float, options: Options) -> float:
    """Price what was held. A baseline that we chose for the bid is a part of its cost."""
    z, quantity_kw = g.uncertainty.forecast, np.array([held_kw])
    effort = Effort.of(branching=options.branching)
    if came.pool.settings.product.baseline == "fixed":
        driver = Driver(compile_problem(came).on_no_baseline(), solver_named(options.solver), 0)
        baselines_kw = came.baselines_kw.reshape(1, -1)
        found = prices_on_baselines(driver, z, None, quantity_kw, baselines_kw, effort)
    else:
        found = MeritOrder(g, effort)(z, quantity_kw)
    return float((found.opportunity + found.explicit)[0])


def gap_in(case: Case, past: Past, whole_past: Past, *, needs_prices: bool) -> str | None:
    """Say what a window lacks, if anything."""
    edges_s = case.edges_s
    needed = [
        name
        for name in case.forecast.columns
        if name != PRICE and not name.removesuffix(CHANGE).endswith(BAND)
    ]
    if case.forecast.gaps(edges_s) or any(np.isnan(case.per_step(x)).any() for x in needed):
        return "a gap in the forecast"
    if needs_prices and not case.has_prices:
        return "a gap in the energy prices"
    for name in past.kinds:
        if np.isnan(past.series.step_means(name + ACTUAL, edges_s)).any():
            if np.isfinite(past.recorded.step_means(name + ACTUAL, edges_s)).all():
                return f"actual values of {name} that stand still or equal the forecast"
            return f"a gap in the actual values of {name}"
    if whole_past.log and edges_s[0] > whole_past.log.arrival_s.max() + DAY_S:
        return "no sessions, as their table has ended"
    return None


def _as_it_came(case: Case, past: Past) -> Case:
    """Put the actual values in the forecast's place. A step takes their rows as it does those."""
    edges_s = case.edges_s
    rows, measured = case.forecast.within(edges_s), past.series.within(edges_s)
    actual = {name: measured.columns[name + ACTUAL] for name in past.kinds}
    came = replace(case, forecast=replace(rows, columns={**rows.columns, **actual}))
    return _with_cars_that_came(came, case, past)


def _with_cars_that_came(case: Case, during: Case, past: Past) -> Case:
    if past.log is None:
        return case
    return with_sessions(case, past.log.touching(*during.edges_s[[0, -1]].tolist()).sessions)
