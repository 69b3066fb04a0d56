"""Replays one day: makes each window's promise as `day` would, and tries it on what came."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.day import on_day, windows_of_day
from vpp_reserve.case.forecast import ACTUAL, PRICE, Forecast
from vpp_reserve.case.pool import Pool
from vpp_reserve.errors import InputError
from vpp_reserve.history.errors import DAY_S
from vpp_reserve.history.past import Past, known_span_s, with_sessions
from vpp_reserve.inputs.capacity_prices import capacity_price
from vpp_reserve.inputs.day import DayCase
from vpp_reserve.model.uncertainty import Uncertainty, is_certain
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.parallel.journal import Journal
from vpp_reserve.reserve.baseline.window import open_baseline_program
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.members import compile_members
from vpp_reserve.reserve.stages.pipeline import estimate_window, price_window
from vpp_reserve.reserve.stages.pricing import pricing_warnings
from vpp_reserve.runs.basis import stated_notes
from vpp_reserve.runs.curve import curve_table
from vpp_reserve.runs.progress import STAGE_KEY, Progress
from vpp_reserve.solve.backends.choose import solver_named
from vpp_reserve.solve.baseline_cost import BaselineCost
from vpp_reserve.solve.delivery import decide_delivery, least_kw
from vpp_reserve.solve.pooled import PooledCost, PooledReserve
from vpp_reserve.solve.split import reserve_function
from vpp_reserve.studies.backtest.results import LeftOut, Replayed, ReplayedDay

_SAME_PRICE = 1e-6


@dataclass(frozen=True, eq=False)
class Replay:
    """All that is needed to replay any day of a backtest."""

    members: tuple[DayCase, ...]  # they have learnt nothing yet
    prices: Forecast | None  # of capacity

    def of_day(self, day: date) -> list[DayCase]:
        """Move the members to a day, and drop the times that it has no use for."""
        found = []
        for whole, past, duration_h in self.members:
            case = on_day(whole, day)
            own = past.between(known_span_s(case)[0], case.edges_s[-1])
            found.append(DayCase(with_sessions(case, case.sessions_in_window), own, duration_h))
        return found

    def day(self, day: date, options: Options, team: Executor, journal: Journal) -> ReplayedDay:
        """Replay a day. The windows that the journal holds are not solved again."""
        started_s, members = time.perf_counter(), self.of_day(day)
        cut = list(zip(*(windows_of_day(m.whole, m.duration_h) for m in members), strict=True))
        windows, left_out, learnt = [], [], list[Case]()
        for number, cases in enumerate(cut):
            found = self._cases(cases, [member.past for member in members], options.curve)
            if isinstance(found, str):
                left_out.append(LeftOut(start=cases[0].window[0], reason=found))
                continue
            learnt += found[0].members
            if (saved := journal.entries.get(key := f"window {number}")) is None:
                saved = self._window(*found, options, team).model_dump_json()
                journal.save(key, saved)
                journal.save(STAGE_KEY + "windows", (number + 1, len(cut)))
            windows.append(Replayed.model_validate_json(saved))
        return ReplayedDay(
            windows=tuple(windows),
            left_out=tuple(left_out),
            history_days=min((case.learnt.days for case in learnt if case.learnt), default=None),
            notes=stated_notes(learnt),
            seconds=round(time.perf_counter() - started_s, 3),
        )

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

    def _window(self, foreseen: Pool, came: Pool, options: Options, team: Executor) -> Replayed:
        product, (start, end) = foreseen.settings.product, foreseen.window
        price = None
        if self.prices is not None:
            price = capacity_price(self.prices, start.timestamp(), end.timestamp())
        promise = _promise(foreseen, price, options, team)
        if promise.baselines_kw:
            came = came.with_baselines(promise.baselines_kw)
        g, z = _reserve_function(came, options), Uncertainty.of(came).forecast
        needed_kw = least_kw(g, promise.q_safe_kw)
        realised_kw = decide_delivery(g, z, needed_kw).reserve_kw
        money = {}
        if price is not None:
            held_kw = min(promise.awarded_kw, realised_kw)
            money = {"price_per_mw_h": price, "awarded_kw": promise.awarded_kw}
            money["revenue"] = price * promise.awarded_kw * product.duration_h / 1000
            if not held_kw:
                money["cost"] = 0
            elif came.overview.has_prices:
                per_mw_h = _cost_per_mw_h(came, g, held_kw, options)
                money["cost"] = per_mw_h * held_kw * product.duration_h / 1000
        given = {text for member in self.members for text in member.whole.warnings}
        return Replayed(
            start=start,
            end=end,
            direction=product.direction,
            q_max_kw=promise.q_max_kw,
            q_safe_kw=promise.q_safe_kw,
            realised_kw=realised_kw,
            failed=realised_kw < needed_kw,
            solves=promise.solves,
            warnings=(*(x for x in foreseen.warnings if x not in given), *promise.warnings),
            **{name: round(value, 6) + 0.0 for name, value in money.items() if np.isfinite(value)},
        )


@dataclass(frozen=True)
class _Promise:
    q_max_kw: float = 0
    q_safe_kw: float = 0
    awarded_kw: float = 0
    solves: int = 1
    warnings: tuple[str, ...] = ()
    baselines_kw: Sequence[Floats] = ()


def _promise(pool: Pool, price: float | None, options: Options, team: Executor) -> _Promise:
    """Run the stages that decide a window's bid, and find what the price would have won of it."""
    is_known, z = all(map(is_certain, pool.members)), Uncertainty.of(pool).forecast
    if is_known and not _reserve_function(pool, options)(z).bound_kw:  # as for PV at night
        return _Promise()
    quiet = Progress(quiet=True)
    estimated = estimate_window(pool, options, team, quiet)
    quantile = estimated.found.quantile(1 - pool.settings.product.reliability)
    awarded_kw = safe_kw = max(0.0, quantile.safe)
    warnings = estimated.found.warnings
    if options.curve and price is not None and safe_kw:
        priced = price_window(estimated, quantile.value, options, team, quiet)
        curve = curve_table(priced, pool.members[0])
        won_kw = curve.quantity_kw[curve.price_per_mw_h <= price + _SAME_PRICE]
        awarded_kw = min(safe_kw, max(won_kw, default=0.0))
        warnings += tuple(pricing_warnings(priced))
    solves, baselines_kw = estimated.found.sample.solves, estimated.pool.baselines_kw
    return _Promise(quantile.value, safe_kw, awarded_kw, solves, warnings, baselines_kw)


def _cost_per_mw_h(came: Pool, g: PooledReserve, held_kw: float, options: Options) -> float:
    """Price what was held. A baseline that we chose for the bid is a part of its cost."""
    z, quantity_kw = Uncertainty.of(came).forecast, np.array([held_kw])
    if came.settings.product.baseline == "fixed":
        program = open_baseline_program(came.with_baselines([None] * len(came.members)))
        cost = BaselineCost(program, solver_named(options.solver))
        baselines_kw = np.concatenate(came.baselines_kw)[None]
        found = cost.prices(z, None, quantity_kw, baselines_kw, branching=options.branching)
    else:
        found = PooledCost(g, branching=options.branching)(z, quantity_kw)
    return float((found.opportunity + found.explicit)[0])


def _reserve_function(pool: Pool, options: Options) -> PooledReserve:
    solver = solver_named(options.solver)
    members = [reserve_function(one, solver, warm_starts=0) for one in compile_members(pool)]
    return PooledReserve(members, pool.labels)


def gap_in(case: Case, past: Past, whole_past: Past, *, needs_prices: bool) -> str | None:
    """Say what a window lacks, if anything."""
    edges_s = case.edges_s
    needed = [name for name in case.forecast.columns if name != PRICE]
    if case.forecast.gaps(edges_s) or any(np.isnan(case.per_step(x)).any() for x in needed):
        return "a gap in the forecast"
    if needs_prices and not case.has_prices:
        return "a gap in the energy prices"
    for name in past.kinds:
        if np.isnan(past.series.step_means(name + ACTUAL, edges_s)).any():
            return f"a gap in the actual values of {name}"
    if whole_past.log and edges_s[0] > whole_past.log.arrival_s.max() + DAY_S:
        return "no sessions, as their table has ended"
    return None


def _as_it_came(case: Case, past: Past) -> Case:
    edges_s = case.edges_s
    columns = {name: case.per_step(name) for name in case.forecast.columns}
    columns |= {name: past.series.step_means(name + ACTUAL, edges_s) for name in past.kinds}
    came = replace(case, forecast=Forecast(edges_s[:-1], edges_s[1:], columns))
    if past.log is None:
        return came
    return with_sessions(came, past.log.touching(edges_s[0], edges_s[-1]).sessions)
