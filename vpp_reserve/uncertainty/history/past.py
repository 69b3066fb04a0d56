"""A case's past, and the cut-off: nothing is known after the start of the day before delivery."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.case.case import Case
from vpp_reserve.case.clock import local_text
from vpp_reserve.case.devices import EvSession
from vpp_reserve.case.forecast import ACTUAL, Forecast
from vpp_reserve.case.learnt import OTHER_LOADS, ErrorKind, Learnt, LearntError, LearntSessions
from vpp_reserve.case.settings import FEWEST_HISTORY_DAYS
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.uncertainty.history.by_day import by_day
from vpp_reserve.uncertainty.history.errors import DAY_S, ErrorModel
from vpp_reserve.uncertainty.history.session_log import SessionLog
from vpp_reserve.uncertainty.history.sessions import SessionModel
from vpp_reserve.uncertainty.history.spells import Spells, find_spells, without
from vpp_reserve.uncertainty.history.typical import LOAD, typical_of
from vpp_reserve.warning_codes import Code, CodedWarning

FEWEST_SESSION_DAYS = 21  # complete ones; the last few before the cut-off never are
MAX_LEARNT_STEPS = 6000  # over all columns; their correlations are one matrix

_STALE_ERROR_DAYS, _STALE_SESSION_DAYS = 14, 3
_OUT_OF_SEASON_DAYS = 45
_ODD_BIAS = 0.5
_SPELL_WORDS = {
    "copied": ("equals the forecast", "was it filled from there?"),
    "stuck": ("stands still", "was the meter stuck?"),
    "out": ("shows no power", "did the meter fail?"),
}


def cut_off_s(day: date, zone: ZoneInfo) -> float:
    return datetime.combine(day - timedelta(1), time(), zone).timestamp()


@dataclass(frozen=True, eq=False)
class Past:
    """All that a case's files tell of other times than its window, also after the cut-off."""

    recorded: Forecast  # each column that has actual values, and those
    series: Forecast  # the same, with gaps in the spells that were not measured
    followed: Mapping[str, ErrorKind]  # all columns that the devices follow
    log: SessionLog | None  # if sessions are to be learnt
    series_file: str
    log_file: str
    # The windows of a day share these.
    _known: dict[tuple[object, ...], list[Spells]] = field(default_factory=dict, init=False)
    _errors: dict[tuple[object, ...], ErrorModel | int] = field(default_factory=dict, init=False)
    _sessions: dict[tuple[object, ...], SessionModel] = field(default_factory=dict, init=False)

    @property
    def kinds(self) -> dict[str, ErrorKind]:
        """The columns that have actual values."""
        return {x: kind for x, kind in self.followed.items() if x + ACTUAL in self.series.columns}

    def learn(self, case: Case, *, is_assessed: bool = True) -> Case:
        """Give a case what its settings ask to be learnt. Raises `InputError` for too little.

        A whole day that is only cut into windows is not assessed, and may be of any size.
        """
        if is_assessed and (fault := self._too_many(case)):
            raise InputError(fault)
        errors, sessions, faults = list[LearntError](), None, list[Fault]()
        for column in self.followed:
            try:
                errors += filter(None, [self._error(case, column)])
            except InputError as error:
                faults += error.faults
        covered = {error.column for error in errors}
        if case.settings.is_typical("load") and any(
            x.profile not in covered for x in case.fleet.loads
        ):
            errors.append(LOAD.error(OTHER_LOADS, np.ones(case.settings.product.steps)))
        if self.log is not None:
            try:
                sessions, typical = self._learnt_sessions(case, self.log)
                case = with_sessions(case, typical)
            except InputError as error:
                faults += error.faults
        if faults:
            raise InputError(faults)
        case = replace(case, learnt=Learnt(tuple(errors), sessions))
        # A doubt that also forbids a bid is given once, with the code that forbids it.
        found = {warning.fault: warning for warning in (*self._doubts(case), *self._unfit(case))}
        return replace(case, warnings=tuple(dict.fromkeys([*case.warnings, *found.values()])))

    def opened(self, case: Case) -> Case:
        """Like `learn`, but errors that nobody asked for stop only a job if they are too many."""
        if case.settings.uncertainty.errors == "auto" and (fault := self._too_many(case)):
            return replace(case, job_faults=(*case.job_faults, fault))
        return self.learn(case)

    def replayed(self, case: Case, until_s: float) -> Case:
        """Warn of the spells in what a backtest judges by, from the case's window to this time."""
        rows = self.recorded.within(np.array([case.edges_s[0], until_s]))
        found = (x for column, kind in self.kinds.items() for x in find_spells(rows, column, kind))
        return replace(
            case,
            warnings=(
                *case.warnings,
                *map(Code.HISTORY_SPELL.warning, self._spell_faults(case, found)),
            ),
        )

    def between(self, start_s: float, end_s: float) -> "Past":
        span_s, log = np.array([start_s, end_s]), self.log and self.log.touching(start_s, end_s)
        recorded, series = self.recorded.within(span_s), self.series.within(span_s)
        return replace(self, recorded=recorded, series=series, log=log)

    def _asked(self, case: Case) -> list[str]:
        """List the columns whose history the case would have."""
        return list(self.kinds) if case.settings.uncertainty.errors in ("auto", "history") else []

    def _too_many(self, case: Case) -> Fault | None:
        typical = [name for name, kind in self.followed.items() if kind == "generation"]
        columns = {*self._asked(case), *(typical if case.settings.is_typical("generation") else ())}
        if (size := len(columns) * case.settings.product.steps) <= MAX_LEARNT_STEPS:
            return None
        cause = (
            f"has {len(columns):,} columns with errors of their own, which makes {size:,} errors "
            f"in the window's steps; at most {MAX_LEARNT_STEPS:,}. Let devices share profiles, use "
            'longer steps, or state the sizes of the errors with uncertainty.errors = "stated"'
        )
        return Fault(cause, self.series_file)

    def _error(self, case: Case, column: str) -> LearntError | None:
        """Take a column's own error if it can be learnt, else a typical one, else the stated."""
        days, forecast = 0, case.per_step(column)
        is_forced = case.settings.uncertainty.errors == "history"
        if column in self._asked(case) and (
            is_forced or self._days_since(case, column) <= _OUT_OF_SEASON_DAYS
        ):
            if isinstance(model := self._model(case, column), ErrorModel):
                middles_s = (case.edges_s[:-1] + case.edges_s[1:]) / 2
                return model.learnt(forecast, middles_s - known_span_s(case)[1])
            days = model
            if is_forced:
                cause = (
                    f"too little history: {days} days have both a forecast and an actual value "
                    f"{_span_text(case)}, and at least {FEWEST_HISTORY_DAYS} are needed"
                )
                fault = Fault(cause, self.series_file, column=column + ACTUAL)
                raise InputError([fault, *self._spell_faults(case, self._spells(case, column))])
        if self.followed[column] == "generation" and case.settings.is_typical("generation"):
            return typical_of(column).error(column, forecast, case.settings.product.step_h, days)
        return None

    def _model(self, case: Case, column: str) -> ErrorModel | int:
        """Fit a column's error, or return its number of days if they are too few."""
        since_s, until_s = known_span_s(case)
        key = column, since_s, until_s, case.settings.product.step_min
        if key not in self._errors:
            known = self._measured(case, column)
            step_s, is_lowest = case.edges_s[1] - case.edges_s[0], case.takes_lowest(column)
            forecast, actual = by_day(known, column, until_s, step_s, is_lowest=is_lowest)
            self._errors[key] = days = int(np.isfinite(forecast + actual).any(axis=1).sum())
            if days >= FEWEST_HISTORY_DAYS:
                kind, bridges = self.followed[column], case.settings.defaults.mends_history
                self._errors[key] = ErrorModel(column, kind, forecast, actual, bridges)
        return self._errors[key]

    def _measured(self, case: Case, column: str) -> Forecast:
        spells = self._spells(case, column) if case.settings.defaults.mends_history else []
        return without(self._up_to_cut_off(case, column), spells)

    def _up_to_cut_off(self, case: Case, column: str) -> Forecast:
        (since_s, until_s), series = known_span_s(case), self.recorded
        rows = (series.start_s >= since_s) & (series.end_s <= until_s)
        columns = {name: series.columns[name][rows] for name in (column, column + ACTUAL)}
        return Forecast(series.start_s[rows], series.end_s[rows], columns)

    def _spells(self, case: Case, column: str) -> list[Spells]:
        """Find the spells as they looked at the cut-off: later rows may not tell on them."""
        if (key := (column, *known_span_s(case))) not in self._known:
            known = self._up_to_cut_off(case, column)
            self._known[key] = find_spells(known, column, self.followed[column])
        return self._known[key]

    def _spell_faults(self, case: Case, found: Iterable[Spells]) -> Iterator[Fault]:
        for spells in found:
            first, last = (_clock_text(t, case) for t in (spells.start_s[0], spells.end_s[-1]))
            hours = (spells.end_s - spells.start_s).sum() / 3600
            what, question = _SPELL_WORDS[spells.kind]
            effect = "That counts as a gap"
            if not spells.are_gaps:
                effect = "That counts as an outage; if it was none, empty those cells"
            elif not case.settings.defaults.mends_history:
                effect = "Empty those cells"
            cause = f"{what} for {hours:,.0f} h between {first} and {last}; {question} {effect}"
            yield Fault(cause, self.series_file, column=spells.column + ACTUAL)

    def _learnt_sessions(
        self, case: Case, log: SessionLog
    ) -> tuple[LearntSessions, list[EvSession]]:
        since_s, until_s = key = known_span_s(case)
        if key not in self._sessions:
            known, day = log.ended(since_s, until_s), case.window[0].date()
            self._sessions[key] = SessionModel(known, day, until_s, case.settings.zone)
        if (days := self._sessions[key].days) < FEWEST_SESSION_DAYS:
            cause = (
                f"too little history: its sessions cover {days} whole days {_span_text(case)}, and "
                f"at least {FEWEST_SESSION_DAYS} are needed. The last few days do not count, "
                "because some of their cars are still plugged in"
            )
            raise InputError(Fault(cause, self.log_file))
        sessions, typical = self._sessions[key].learnt(*case.edges_s[[0, -1]])
        if len(sessions.like_days) < 2:
            cause = (
                f"too little history for a window of {case.settings.product.duration_h:g} h: "
                "at least 2 whole ones from the same day of the week are needed"
            )
            raise InputError(Fault(cause, self.log_file))
        return sessions, typical

    def _unfit(self, case: Case) -> Iterator[CodedWarning]:
        """Find what may make the learnt errors too kind to bid on."""
        own = [error.column for error in case.learnt.own_errors]
        yield from map(Code.FLATTERING_UNIT.warning, self._odd_biases(case))
        stale = (column for column in own if self._days_since(case, column) > _OUT_OF_SEASON_DAYS)
        yield from (Code.HISTORY_OUT_OF_SEASON.warning(self._stale(case, x)) for x in stale)
        if not case.settings.defaults.mends_history:
            found = (spells for column in own for spells in self._spells(case, column))
            faults = self._spell_faults(case, (spells for spells in found if spells.are_gaps))
            yield from map(Code.HISTORY_UNMENDED.warning, faults)

    def _odd_biases(self, case: Case) -> Iterator[Fault]:
        """Find the learnt errors that rather look like another unit, unless they are confirmed."""
        confirmed = {name.casefold() for name in case.settings.tables.confirm}
        for error in case.learnt.own_errors:
            name, known = error.column + ACTUAL, self._measured(case, error.column).columns
            if not error.is_relative or name.casefold() in confirmed:
                continue
            both = np.isfinite(known[name] + known[error.column])
            came, foreseen = known[name][both].sum(), known[error.column][both].sum()
            if foreseen > 0 and abs(bias := came / foreseen - 1) > _ODD_BIAS:
                cause = (
                    f"differs from {error.column} by {bias:+.0%} on average; are both in the same "
                    "unit? If it is right, list the column in tables.confirm"
                )
                yield Fault(cause, self.series_file, column=name)

    def _stale(self, case: Case, column: str) -> Fault:
        days, effect = self._days_since(case, column), "its recent errors are not known"
        if days > _OUT_OF_SEASON_DAYS:
            effect = "its errors are those of another season"
            if case.settings.uncertainty.errors == "auto":
                effect = "nothing is learnt from it"
        cause = (
            f"ends {days:.0f} days before the cut-off, so {effect}. Add the recent days, or set "
            'uncertainty.errors = "typical"'
        )
        return Fault(cause, self.series_file, column=column + ACTUAL)

    def _days_since(self, case: Case, column: str) -> float:
        """Count the days from a column's last measured value to the cut-off; 0 without any."""
        known, until_s = self._measured(case, column), known_span_s(case)[1]
        ends_s = known.end_s[np.isfinite(known.columns[column + ACTUAL])]
        return float(until_s - ends_s[-1]) / DAY_S if len(ends_s) else 0

    def _doubts(self, case: Case) -> Iterator[CodedWarning]:
        until_s = known_span_s(case)[1]
        for column in self._asked(case):
            spells = self._spell_faults(case, self._spells(case, column))
            yield from map(Code.HISTORY_SPELL.warning, spells)
            if self._days_since(case, column) > _STALE_ERROR_DAYS:
                yield Code.HISTORY_STALE.warning(self._stale(case, column))
        if self.log is not None:
            last_s = self.log.departure_s[self.log.departure_s <= until_s].max()
            if (days := (until_s - last_s) / DAY_S) > _STALE_SESSION_DAYS:
                cause = (
                    f"no session ended in the last {days:.0f} days before the cut-off. They count "
                    "as days without cars, which lowers the quantity; is the table up to date?"
                )
                yield Code.HISTORY_STALE.warning(Fault(cause, self.log_file))


def known_span_s(case: Case) -> tuple[float, float]:
    """Return the start of the past that is looked at, and the cut-off."""
    until_s = cut_off_s(case.window[0].date(), case.settings.zone)
    return until_s - case.settings.uncertainty.history_days * DAY_S, until_s


def with_sessions(case: Case, sessions: list[EvSession] | tuple[EvSession, ...]) -> Case:
    return replace(case, fleet=case.fleet.model_copy(update={"ev_sessions": tuple(sessions)}))


def _clock_text(time_s: float, case: Case) -> str:
    return local_text(datetime.fromtimestamp(time_s, UTC), case.settings.zone)


def _span_text(case: Case) -> str:
    until = _clock_text(known_span_s(case)[1], case)
    days = case.settings.uncertainty.history_days
    return f"in the {days} days up to {until}, the start of the day before delivery"
