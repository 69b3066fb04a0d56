"""A case's past, and the cut-off: after which nothing is known."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import EvSession
from vpp_reserve.case.forecast import ACTUAL, BAND, Forecast
from vpp_reserve.case.learnt import (
    OTHER_LOADS,
    ErrorKind,
    Learnt,
    LearntError,
    LearntSessions,
)
from vpp_reserve.case.settings import FEWEST_HISTORY_DAYS
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.uncertainty.history import doubts
from vpp_reserve.uncertainty.history.by_day import by_day
from vpp_reserve.uncertainty.history.errors import DAY_S, ErrorModel
from vpp_reserve.uncertainty.history.known_column import KnownColumn
from vpp_reserve.uncertainty.history.latest import given_latest, scores_in
from vpp_reserve.uncertainty.history.session_log import SessionLog
from vpp_reserve.uncertainty.history.sessions import SessionModel
from vpp_reserve.uncertainty.history.spells import find_spells
from vpp_reserve.uncertainty.history.typical import LOAD
from vpp_reserve.uncertainty.history.without_history import has_band, without_history
from vpp_reserve.warning_codes import Code, CodedWarning

FEWEST_SESSION_DAYS = 21  # complete ones; the last few before the cut-off never are
MAX_LEARNT_STEPS = 6000  # over all columns; their correlations are one matrix


def cut_off_s(start: datetime, zone: ZoneInfo, known_until: datetime | None) -> float:
    """Return `known_until`, or else the start of the day before delivery."""
    day = start.astimezone(zone).date()
    return (known_until or datetime.combine(day - timedelta(1), time(), zone)).timestamp()


@dataclass(frozen=True, eq=False)
class Past:
    """All that a case's files tell of other times than its window, also after the cut-off."""

    recorded: Forecast  # the columns that have actual values, each with those values
    series: Forecast  # the same, with gaps in the spells that were not measured
    followed: Mapping[str, ErrorKind]  # all columns that the devices follow
    log: SessionLog | None  # if sessions are to be learnt
    series_file: str
    log_file: str
    lead: timedelta | None = None  # in a backtest: by which each window's cut-off precedes it
    # Caches, so that the windows of a day share one fit.
    _columns: dict[tuple[object, ...], KnownColumn] = field(default_factory=dict, init=False)
    _errors: dict[tuple[object, ...], ErrorModel | int] = field(default_factory=dict, init=False)
    _sessions: dict[tuple[object, ...], SessionModel] = field(default_factory=dict, init=False)

    def fixed_before(self, day: Case) -> tuple[Case, "Past"]:
        """Give all of a day's windows the cut-off of its first."""
        if self.lead is None:
            return day, self
        return _known_until(day, day.settings.product.start - self.lead), replace(self, lead=None)

    @property
    def kinds(self) -> dict[str, ErrorKind]:
        """The columns that have actual values."""
        return {x: kind for x, kind in self.followed.items() if x + ACTUAL in self.series.columns}

    def learn(self, case: Case, *, is_assessed: bool = True) -> Case:
        """Give a case what its settings ask to be learnt. Raises `InputError` for too little.

        A whole day that is only cut into windows is not assessed, and may be of any size.
        """
        if self.lead is not None:
            case = _known_until(case, case.settings.product.start - self.lead)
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
        return replace(case, warnings=tuple(dict.fromkeys([*case.warnings, *self._warnings(case)])))

    def opened(self, case: Case) -> Case:
        """Like `learn`. But if "auto" finds too many errors, the case opens, and jobs refuse it."""
        if case.settings.uncertainty.errors == "auto" and (fault := self._too_many(case)):
            return replace(case, job_faults=(*case.job_faults, fault))
        return self.learn(case)

    def replayed(self, case: Case, until_s: float) -> Case:
        """Warn of the spells in what a backtest judges by, from the case's window to this time."""
        rows = self.recorded.within(np.array([case.edges_s[0], until_s]))
        found = (x for column, kind in self.kinds.items() for x in find_spells(rows, column, kind))
        faults = doubts.spell_faults(case, found, self.series_file)
        return replace(case, warnings=(*case.warnings, *map(Code.HISTORY_SPELL.warning, faults)))

    def between(self, start_s: float, end_s: float) -> "Past":
        span_s, log = np.array([start_s, end_s]), self.log and self.log.touching(start_s, end_s)
        recorded, series = self.recorded.within(span_s), self.series.within(span_s)
        return replace(self, recorded=recorded, series=series, log=log)

    def _asked(self, case: Case) -> list[str]:
        """List the columns whose errors the settings ask to be learnt."""
        return list(self.kinds) if case.settings.uncertainty.errors in ("auto", "history") else []

    def _too_many(self, case: Case) -> Fault | None:
        typical = [name for name, kind in self.followed.items() if kind == "generation"]
        columns = {*self._asked(case), *(typical if case.settings.is_typical("generation") else ())}
        columns |= {x for x, kind in self.followed.items() if kind == "charge" or has_band(case, x)}
        if (size := len(columns) * case.settings.product.steps) <= MAX_LEARNT_STEPS:
            return None
        cause = (
            f"has {len(columns):,} columns with errors of their own, which makes {size:,} errors "
            f"in the window's steps; at most {MAX_LEARNT_STEPS:,}. Let devices share profiles, use "
            'longer steps, or state the sizes of the errors with uncertainty.errors = "stated"'
        )
        return Fault(cause, self.series_file)

    def _error(self, case: Case, column: str) -> LearntError | None:
        """Find a column's error, given its latest ones if the case says how far those are known."""
        ahead_s = (case.edges_s[:-1] + case.edges_s[1:]) / 2 - self._span_s(case)[1]
        error = self._usual_error(case, column, ahead_s)
        if error is None or case.settings.uncertainty.known_until is None:
            return error
        scores, spacing_s = error.past_scores, error.spacing_s
        if error.typical and column in self.kinds and (past := self._by_day(case, column)).size:
            forecast, came, band = np.nan_to_num(past[0, -1]), past[1, -1], past[2:, -1]
            usual = without_history(case, column, self.followed[column], forecast, band)
            assert usual is not None
            scores, spacing_s = scores_in(usual.values, came), DAY_S / len(came)
        return given_latest(error, scores, spacing_s, ahead_s)

    def _usual_error(self, case: Case, column: str, ahead_s: Floats) -> LearntError | None:
        """Take a column's own error if it can be learnt, else a typical one, else the stated."""
        days, forecast = 0, case.per_step(column)
        band, none = [column + end for end in BAND], np.full(len(forecast), np.nan)
        ends = np.array([case.per_step(x) if x in case.forecast.columns else none for x in band])
        is_forced = case.settings.uncertainty.errors == "history"
        if column in self._asked(case) and (
            is_forced or not self._known(case, column).is_out_of_season
        ):
            if isinstance(model := self._model(case, column), ErrorModel):
                return model.learnt(forecast, ahead_s, ends)
            days = model
            if is_forced:
                cause = (
                    f"too little history: {days} days have both a forecast and an actual value "
                    f"{_span_text(case)}, and at least {FEWEST_HISTORY_DAYS} are needed"
                )
                fault = Fault(cause, self.series_file, column=column + ACTUAL)
                spells = self._known(case, column).spells
                raise InputError([fault, *doubts.spell_faults(case, spells, self.series_file)])
        error = without_history(case, column, self.followed[column], forecast, ends)
        return error and replace(error, days=days)

    def _model(self, case: Case, column: str) -> ErrorModel | int:
        """Fit a column's error, or return its number of days if they are too few."""
        key = column, *self._span_s(case), case.settings.product.step_min
        if key not in self._errors:
            forecast, actual, *band = self._by_day(case, column)
            self._errors[key] = days = int(np.isfinite(forecast + actual).any(axis=1).sum())
            if days >= FEWEST_HISTORY_DAYS:
                kind, bridges = self.followed[column], case.settings.defaults.mends_history
                self._errors[key] = ErrorModel(
                    column, kind, forecast, actual, bridges, np.array(band)
                )
        return self._errors[key]

    def _by_day(self, case: Case, column: str) -> Floats:
        known, step_s = self._known(case, column), case.edges_s[1] - case.edges_s[0]
        return by_day(
            known.measured, column, known.cut_off_s, step_s, is_lowest=case.takes_lowest(column)
        )

    def _span_s(self, case: Case) -> tuple[float, float]:
        """Return `known_span_s`, but end it before a row that is not over at `known_until`."""
        since_s, until_s = known_span_s(case)
        if case.settings.uncertainty.known_until:
            until_s = self.recorded.within(np.full(2, until_s)).start_s.min(initial=until_s)
        return since_s, until_s

    def _known(self, case: Case, name: str) -> KnownColumn:
        span_s, mends = self._span_s(case), case.settings.defaults.mends_history
        if (key := (name, *span_s)) not in self._columns:
            kind = self.followed[name]
            self._columns[key] = KnownColumn.of(self.recorded, name, kind, span_s, mends)
        return self._columns[key]

    def _warnings(self, case: Case) -> Iterable[CodedWarning]:
        columns = {name: self._known(case, name) for name in self._asked(case)}
        found = list(doubts.column_doubts(case, columns.values(), self.series_file))
        if case.settings.uncertainty.known_until:
            latest = [self._known(case, name) for name in self.kinds]
            found += doubts.latest_doubts(case, latest, self.series_file)
        if self.log is not None:
            found += doubts.session_doubts(self.log, known_span_s(case)[1], self.log_file)
        found += doubts.doubts_against_bid(case, columns, self.series_file)
        # A doubt that also forbids a bid is given once, with the code that forbids it.
        return {warning.fault: warning for warning in found}.values()

    def _learnt_sessions(
        self, case: Case, log: SessionLog
    ) -> tuple[LearntSessions, list[EvSession]]:
        (since_s, until_s), day = known_span_s(case), case.window[0].date()
        # Only whole days count.
        last = datetime.fromtimestamp(until_s, case.settings.zone).date()
        until_s = datetime.combine(last, time(), case.settings.zone).timestamp()
        if (key := (since_s, until_s, day)) not in self._sessions:
            known = log.ended(since_s, until_s)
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


def known_span_s(case: Case) -> tuple[float, float]:
    """Return the start of the past that is looked at, and the cut-off."""
    until_s = cut_off_s(case.window[0], case.settings.zone, case.settings.uncertainty.known_until)
    return until_s - case.settings.uncertainty.history_days * DAY_S, until_s


def with_sessions(case: Case, sessions: Iterable[EvSession]) -> Case:
    return replace(case, fleet=case.fleet.model_copy(update={"ev_sessions": tuple(sessions)}))


def _known_until(case: Case, time: datetime) -> Case:
    uncertainty = case.settings.uncertainty.model_copy(update={"known_until": time.astimezone(UTC)})
    return replace(case, settings=case.settings.model_copy(update={"uncertainty": uncertainty}))


def _span_text(case: Case) -> str:
    until = doubts.clock_text(known_span_s(case)[1], case)
    days = case.settings.uncertainty.history_days
    why = "" if case.settings.uncertainty.known_until else ", the start of the day before delivery"
    return f"in the {days} days up to {until}{why}"
