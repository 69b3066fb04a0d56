"""The `backtest` command, which replays the promises of past days and counts their failures."""

import datetime
import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Unpack

import numpy as np

from vpp_reserve.case.clock import date_faults, local_text, parse_date
from vpp_reserve.case.day import on_day, windows_of_day, with_product
from vpp_reserve.case.forecast import ACTUAL, PRICE, Forecast
from vpp_reserve.case.markets import PRODUCTS
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.products import region_clash
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.activation import read_activation
from vpp_reserve.inputs.capacity_prices import (
    ONE_PRICE,
    has_one_price,
    priced_products,
    read_capacity_prices,
)
from vpp_reserve.inputs.day import DayCase, read_day_cases
from vpp_reserve.inputs.past import uncertain_columns
from vpp_reserve.inputs.sources import CaseSource, as_list
from vpp_reserve.inputs.tables.files import FilePath
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.runner import SplitJob, Unit, Writer
from vpp_reserve.run_options import MANY_WINDOWS, ManyWindowOptions, with_options
from vpp_reserve.runs.assumed import days_note
from vpp_reserve.runs.checkpoint import digest
from vpp_reserve.runs.hdf5 import read_text, write_text
from vpp_reserve.runs.job import Job, Setup, as_function
from vpp_reserve.runs.names import DAYS, OWN_FILES, RESERVE_BACKTEST
from vpp_reserve.runs.operation import NotOperated, OperatedDay
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.provenance import provenance
from vpp_reserve.studies.backtest.evidence import why_no_verdict
from vpp_reserve.studies.backtest.operating import MOST_BRIDGED_MIN, ControlRoom, gap_warnings
from vpp_reserve.studies.backtest.replay import Replay, gap_in
from vpp_reserve.studies.backtest.results import (
    Backtest,
    BacktestSummary,
    ReplayedDay,
)
from vpp_reserve.studies.backtest.score import money_of, scores
from vpp_reserve.studies.folder import read_backtest, write_study
from vpp_reserve.studies.summaries import shared_fields
from vpp_reserve.uncertainty.failures import units_that_can_fail
from vpp_reserve.uncertainty.history.past import known_span_s, with_sessions
from vpp_reserve.warning_codes import Warnings

log = logging.getLogger(__name__)

MAX_DAYS = 3660

_DAY_FILE = "replayed day"


@with_options(MANY_WINDOWS)
def prepare_backtest(
    case: CaseSource | Sequence[CaseSource],
    first_day: datetime.date | str,
    last_day: datetime.date | str,
    out: str | os.PathLike[str],
    capacity_prices: FilePath | None = None,
    *,
    activation: FilePath | None = None,
    lead_min: float = 30,
    penalty_factor: float = 1,
    **keywords: Unpack[ManyWindowOptions],
) -> Job[Backtest | None]:
    """Make each window's promise as `assess_day` would have, and try it on what really came.

    Both days are included. A list of cases is a pool. `capacity_prices` is a table of `time` and
    `price_per_mw_h`; only with it is a supply curve computed. The other options are those of
    `assess_day`, and the parts of an array are shares of the days.

    With `activation`, a table of calls, each day is also run as a control room would. Its stores'
    schedule is fixed `lead_min` ahead, and reserve that is not delivered loses its payment times
    `penalty_factor`. If the prices have a column for each product, each day is a `plan`.
    """
    options, given = Options.of(keywords), [Path(capacity_prices)] if capacity_prices else []
    options = replace(options, curve=options.curve and bool(given))
    findings = Findings([*options.faults(), *_room_faults(lead_min, penalty_factor)])
    products: tuple[str, ...] = ()
    with findings.collecting():
        products = _planned_products(given[0], activation is not None) if given else ()
    is_run = bool(products or activation)
    files = [name for name in OWN_FILES[RESERVE_BACKTEST] if is_run or name != DAYS]
    inputs = [*given, *([Path(activation)] if activation else [])]
    setup = Setup.of(Path(out), keywords, own_files=files, input_files=inputs)
    findings.faults += setup.faults()
    options = replace(options, curve=options.curve or bool(products))
    sources = as_list(case, findings)
    members, prices, room = None, None, None
    if days := _days(first_day, last_day, findings):
        overrides = keywords["overrides"]
        members = read_day_cases(
            sources, days[0], overrides, findings, options.curve, days[-1], sells=products
        )
    if members and given:
        with findings.collecting():
            span_s = _span_s(members[0], days)
            where = given[0], members[0].whole.settings, span_s, findings
            prices = read_capacity_prices(*where, products or [ONE_PRICE])
            if not (findings.faults or any(np.isfinite(x).any() for x in prices.columns.values())):
                raise InputError(Fault("has no price for any day of the backtest", str(given[0])))
    if members and is_run:
        with findings.collecting():
            calls = activation and _calls(Path(activation), members[0], days, products, findings)
            room = ControlRoom(calls or None, lead_min, penalty_factor)
    findings.raise_faults()
    assert members is not None
    replay = Replay(tuple(members), prices, room, products)
    _check_days(replay, days, options, findings)
    findings.raise_faults()
    for warning in (warnings := tuple(findings.warnings)):
        log.warning("%s", warning)
    return _Job(
        command="backtest",
        setup=setup,
        inputs=_fingerprint(replay, days, options),
        windows=[Pool(tuple(on_day(m.whole, day) for m in members)) for day in days],
        labels=[day.isoformat() for day in days],
        options=[options] * len(days),
        units="days",
        replay=replay,
        warnings=warnings,
    ).checked()


backtest = as_function(prepare_backtest)


def _room_faults(lead_min: object, penalty_factor: object) -> Iterator[Fault]:
    for name, value, most in (
        ("lead_min", lead_min, 240),
        ("penalty_factor", penalty_factor, 1000),
    ):
        if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) <= most):
            yield Fault(f"must be a number from 0 to {most}", column=name, value=str(value))


def _planned_products(path: Path, has_calls: bool) -> tuple[str, ...]:
    """List the products of each day's plan. A plain backtest takes the one price, if any."""
    if not has_calls and has_one_price(path):
        return ()
    if cause := region_clash(products := priced_products(path)):
        raise InputError(Fault(cause, str(path)))
    return tuple(products)


def _calls(
    path: Path,
    member: DayCase,
    days: list[datetime.date],
    products: Sequence[str],
    findings: Findings,
) -> Forecast:
    settings, (start_s, end_s) = member.whole.settings, _span_s(member, days)
    market, direction = settings.product.market, settings.product.direction
    if not products and market is None:
        cause = "a value is required, to tell which of the calls are the fleet's"
        raise InputError(Fault(cause, column="product.market"))
    own = [
        x
        for x, (name, side) in PRODUCTS.items()
        if name == market and ("symmetric" in (side, direction) or side == direction)
    ]
    span_s = start_s - 60 * MOST_BRIDGED_MIN, end_s
    return read_activation(path, settings, span_s, products or own, findings)


def _days(first_day: object, last_day: object, findings: Findings) -> list[datetime.date]:
    findings.faults += [*date_faults("from", first_day), *date_faults("to", last_day)]
    first, last = parse_date(first_day), parse_date(last_day)
    if not (first and last):
        return []
    if not 0 <= (last - first).days < MAX_DAYS:
        cause = f"must be from the first day, {first}, to {MAX_DAYS:,} days later"
        findings.faults.append(Fault(cause, column="to", value=str(last)))
        return []
    return [first + datetime.timedelta(n) for n in range((last - first).days + 1)]


def _span_s(member: DayCase, days: list[datetime.date]) -> tuple[float, float]:
    return member.whole.edges_s[0], on_day(member.whole, days[-1]).edges_s[-1]


def _check_days(
    replay: Replay, days: list[datetime.date], options: Options, findings: Findings
) -> None:
    """Check that the first day with a whole window has history enough, and that there is one."""
    first, gap = None, None
    for day in days:
        gaps = _gaps(replay, day, options.curve)
        if None in gaps:
            first = day
            break
        gap = gaps[-1]
    if first is None:
        cause = f"no window from {days[0]} to {days[-1]} can be replayed; the last has {gap}"
        findings.faults.append(Fault(cause, replay.members[0].past.series_file))
        return
    with findings.collecting():
        windows = zip(*(m.windows() for m in _without_gaps(replay, first)), strict=True)
        findings.faults += options.sample_faults([Pool(cases) for cases in windows])


def _gaps(replay: Replay, day: datetime.date, needs_prices: bool) -> list[str | None]:
    """Say for each window of a day what it lacks, if anything."""
    by_member = [
        [
            gap_in(case, past, past, needs_prices=needs_prices)
            for case in windows_of_day(on_day(whole, day), duration_h)
        ]
        for whole, past, duration_h in replay.members
    ]
    return [next(filter(None, own), None) for own in zip(*by_member, strict=True)]


def _without_gaps(replay: Replay, day: datetime.date) -> list[DayCase]:
    """Give a day a flat forecast, so that its gaps do not hide whether its history is enough."""
    members = []
    for member in replay.of_day(day):
        ends_s, names = member.whole.edges_s[[0, -1]], member.whole.forecast.columns
        flat = Forecast(ends_s[:1], ends_s[1:], {name: np.ones(1) for name in names})
        members.append(member._replace(whole=replace(member.whole, forecast=flat)))
    return members


def _fingerprint(replay: Replay, days: list[datetime.date], options: Options) -> dict[str, str]:
    """Name all that decides the result. Rows that are added for later days change nothing."""
    start_s, end_s = _span_s(replay.members[0], days)
    found, cases = {"the last day": days[-1].isoformat()}, []
    for place, (whole, past, duration_h) in enumerate(replay.members, 1):
        own = past.between(known_span_s(whole)[0], end_s)
        listed = [s for s in whole.fleet.ev_sessions if s.is_there_during(start_s, end_s)]
        case = with_sessions(whole, listed if own.log is None else own.log.sessions)
        cases.append(replace(case, forecast=whole.forecast.only(())))
        whose = f" of case {place}" if len(replay.members) > 1 else ""
        found[f"the forecast{whose}"] = _digest(whole.forecast.within(np.array([start_s, end_s])))
        chargers = repr(own.log and own.log.names).encode(errors="replace")
        found[f"the history{whose}"] = digest(_digest(own.series).encode() + chargers)
        found["the windows' duration"] = f"{duration_h:g}"
    if replay.prices is not None:
        found["the capacity prices"] = _digest(replay.prices)
    if room := replay.room:
        found["the activation"] = _digest(room.calls) if room.calls else "none"
        found |= {"lead_min": f"{room.lead_min:g}", "penalty_factor": f"{room.penalty_factor:g}"}
    return options.fingerprint(Pool(tuple(cases))) | found


def _digest(table: Forecast) -> str:
    rows = np.array([table.start_s, table.end_s, *table.columns.values()], dtype="<f8")
    return digest(repr(list(table.columns)).encode(errors="replace") + rows.tobytes())


@dataclass(frozen=True, kw_only=True)
class _Job(SplitJob[Backtest]):
    """A job whose `windows` are whole days, as a day's windows share what is learnt."""

    replay: Replay
    warnings: Warnings

    def unit(self, number: int, options: Options, solver_reason: str) -> Unit:
        day = self.windows[number].window[0].date()
        return partial(_replay_day, self.replay.sent_for(day), day, options)

    def finish(self, files: Sequence[Path], executor: Executor) -> Backtest:
        days = [ReplayedDay.model_validate_json(read_text(file, _DAY_FILE)) for file in files]
        windows = tuple(window for day in days for window in day.windows)
        left_out = tuple(window for day in days for window in day.left_out)
        manifest = self.checkpoint.manifest()
        assert manifest is not None
        pool = Pool(
            tuple(with_product(m.whole, duration_h=m.duration_h) for m in self.replay.members)
        )
        settings, product = pool.settings, pool.settings.product
        rested_on = [day.history_days for day in days if day.history_days]
        notes = [days_note(min(rested_on), max(rested_on))] if rested_on else []
        notes += [*dict.fromkeys(note for day in days for note in day.notes), *self._notes()]
        if shares := [window.share for window in windows if window.share < 1]:
            notes.append(
                f"so that each day's windows hold together, {len(shares):,} promises are scaled "
                f"down, to {np.mean(shares):.0%} on average"
            )
        operation, warnings = None, self.warnings
        if room := self.replay.room:
            operated = [x.operated for x in days if isinstance(x.operated, OperatedDay)]
            others = [x.operated for x in days if isinstance(x.operated, NotOperated)]
            operation = room.summary(operated, others, windows, settings.currency.upper())
            warnings += tuple(gap_warnings(operation))
            for warning in warnings[len(self.warnings) :]:
                log.warning("%s", warning)
        if not windows:
            raise InputError(f"no window can be replayed; the last has {left_out[-1].reason}")
        labels = [local_text(window.start, settings.zone) for window in windows]
        untested = why_no_verdict(self.replay.members, windows)
        summary = BacktestSummary(
            **shared_fields([pool], windows, labels, warnings),
            first_day=pool.window[0].date(),
            last_day=self.windows[-1].window[0].date(),
            direction=windows[0].direction,
            reliability=product.reliability,
            **scores(windows, product.reliability) | ({"verdict": None} if untested else {}),
            why_no_verdict=untested,
            money=money_of(windows, settings.currency.upper()) if self._has_one_price else None,
            operation=operation,
            windows_left_out=len(left_out),
            columns_without_actuals=self._columns_without_actuals(),
            history_days=(min(rested_on), max(rested_on)) if rested_on else None,
            notes=tuple(notes),
            **provenance(
                executor,
                self.inputs,
                [str(manifest.solver)],
                method=self.options[0].method,
                seed=self.options[0].seed,
                solves=sum(window.solves for window in windows),
                seconds=sum(day.seconds for day in days),
            ),
            left_out=left_out,
        )
        found = Backtest(summary)
        write_study(found, self.out)
        return found

    def read_finished(self) -> Backtest:
        return read_backtest(self.out)

    @property
    def _has_one_price(self) -> bool:
        return self.replay.prices is not None and not self.replay.products

    def _columns_without_actuals(self) -> tuple[str, ...]:
        return tuple(
            self.windows[0].qualified(place, name)
            for place, member in enumerate(self.replay.members)
            for name in uncertain_columns(member.whole)
            if name not in member.past.kinds
        )

    def _notes(self) -> Iterator[str]:
        """Say where the replay is kinder than the real days were."""
        members = self.replay.members
        if exact := self._columns_without_actuals():
            yield f"without actual values, and so taken to be forecast exactly: {', '.join(exact)}"
        if any(m.past.log is None and m.whole.fleet.ev_sessions for m in members):
            yield (
                "the sessions are listed, so each promise knew them in advance. A real bid does "
                'not; set uncertainty.sessions = "history"'
            )
        if any(units_that_can_fail(member.whole) for member in members):
            yield "no record tells which units were out of order, so all are taken to have worked"
        if any(member.whole.corrects_for_ac for member in members):
            yield "the promises are corrected for AC, but tried in the linear model"
        if self.options[0].curve and not all(
            PRICE + ACTUAL in m.past.series.columns for m in members
        ):
            yield (
                "each bid knew the table's energy prices. If those are the auction's results, a "
                "real bid has only a forecast of them"
            )
        if self._has_one_price:
            yield "the awards are not rounded to a market's sizes, and their prices have no markup"
        if room := self.replay.room:
            yield from room.notes(self.replay.prices, self.replay.products, members[0].whole)


def _replay_day(
    replay: Replay, day: datetime.date, options: Options, team: Executor, progress: Progress
) -> Writer:
    text = replay.day(day, options, team, progress).model_dump_json()
    return partial(write_text, text, kind=_DAY_FILE)
