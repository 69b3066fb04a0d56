"""A case's past, and the cut-off: nothing is known after the start of the day before delivery."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.clock import local_text
from vpp_reserve.case.devices import EvSession
from vpp_reserve.case.forecast import ACTUAL, Forecast
from vpp_reserve.case.learnt import ErrorKind, Learnt, LearntError, LearntSessions
from vpp_reserve.case.settings import FEWEST_HISTORY_DAYS
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.history.errors import DAY_S, ErrorModel
from vpp_reserve.history.session_log import SessionLog
from vpp_reserve.history.sessions import SessionModel

FEWEST_SESSION_DAYS = 21  # complete ones; the last few before the cut-off never are
MAX_LEARNT_STEPS = 6000  # over all columns; their correlations are one matrix

_FINEST_S = 60
_STALE_ERROR_DAYS, _STALE_SESSION_DAYS = 14, 3
_ODD_BIAS = 0.5


def cut_off_s(day: date, zone: ZoneInfo) -> float:
    return datetime.combine(day - timedelta(1), time(), zone).timestamp()


@dataclass(frozen=True, eq=False)
class Past:
    """All that a case's files tell of other times than its window, also after the cut-off."""

    series: Forecast  # each column that has actual values, and those
    kinds: Mapping[str, ErrorKind]  # of those columns
    log: SessionLog | None  # if sessions are to be learnt
    series_file: str
    log_file: str
    # The windows of a day share these.
    _errors: dict[tuple[object, ...], ErrorModel] = field(default_factory=dict, init=False)
    _sessions: dict[tuple[object, ...], SessionModel] = field(default_factory=dict, init=False)

    def learn(self, case: Case, *, is_assessed: bool = True) -> Case:
        """Give a case what its settings ask to be learnt. Raises `InputError` for too little.

        A whole day that is only cut into windows is not assessed, and may be of any size.
        """
        settings, faults = case.settings.uncertainty, list[Fault]()
        columns = list(self.kinds) * (settings.errors == "history")
        if not columns and self.log is None:
            return case
        if (size := len(columns) * case.settings.product.steps) > MAX_LEARNT_STEPS and is_assessed:
            cause = (
                f"has {len(columns):,} columns with actual values, which makes {size:,} errors in "
                f"the window's steps; at most {MAX_LEARNT_STEPS:,}. Let devices share profiles"
            )
            raise InputError(Fault(cause, self.series_file))
        errors, sessions = [], None
        for column in columns:
            try:
                errors.append(self._error(case, column))
            except InputError as error:
                faults += error.faults
        if self.log is not None:
            try:
                sessions, typical = self._learnt_sessions(case, self.log)
                case = with_sessions(case, typical)
            except InputError as error:
                faults += error.faults
        if faults:
            raise InputError(faults)
        warnings = dict.fromkeys([*case.warnings, *map(str, self._doubts(case, errors))])
        return replace(case, learnt=Learnt(tuple(errors), sessions), warnings=tuple(warnings))

    def between(self, start_s: float, end_s: float) -> "Past":
        series = self.series.within(np.array([start_s, end_s]))
        return replace(self, series=series, log=self.log and self.log.touching(start_s, end_s))

    def _error(self, case: Case, column: str) -> LearntError:
        (since_s, until_s), edges_s = known_span_s(case), case.edges_s
        key = column, since_s, until_s, case.settings.product.step_min
        if key not in self._errors:
            forecast, actual = self._by_day(column, since_s, until_s, edges_s[1] - edges_s[0])
            if (
                days := int(np.isfinite(forecast + actual).any(axis=1).sum())
            ) < FEWEST_HISTORY_DAYS:
                cause = (
                    f"too little history: {days} days have both a forecast and an actual value "
                    f"{_span_text(case)}, and at least {FEWEST_HISTORY_DAYS} are needed"
                )
                raise InputError(Fault(cause, self.series_file, column=column + ACTUAL))
            self._errors[key] = ErrorModel(column, self.kinds[column], forecast, actual)
        middles_s = (edges_s[:-1] + edges_s[1:]) / 2
        return self._errors[key].learnt(case.per_step(column), middles_s - until_s)

    def _by_day(
        self, column: str, since_s: float, until_s: float, step_s: float
    ) -> tuple[Floats, Floats]:
        """Average the forecast and the actual values over steps, with a row for each day."""
        series = self.series
        both = np.array([series.columns[column], series.columns[column + ACTUAL]])
        rows = (series.start_s >= since_s) & (series.end_s <= until_s) & np.isfinite(both).all(0)
        if not rows.any():
            return np.zeros((0, 1)), np.zeros((0, 1))
        start_s, end_s = series.start_s[rows] - until_s, series.end_s[rows] - until_s
        spacing_s = max(step_s, float(np.median(end_s - start_s)), _FINEST_S)
        days, per_day = math.ceil(-start_s[0] / DAY_S), math.ceil(DAY_S / spacing_s - 1e-6)
        grid_s = np.linspace(-days * DAY_S, 0, days * per_day + 1)
        ends_s = np.column_stack([start_s, end_s]).ravel()

        def integrals(values: Floats) -> Floats:
            sums = np.concatenate([[0], np.cumsum(values * (end_s - start_s))])
            at_grid = np.interp(grid_s, ends_s, np.repeat(sums, 2)[1:-1])
            return np.asarray(np.diff(at_grid).reshape(days, per_day))

        covered_s = integrals(np.ones(len(start_s)))
        covered_s[covered_s < DAY_S / per_day / 2] = np.nan
        forecast, actual = ((integrals(own[rows]) / covered_s).round(9) for own in both)
        return forecast, actual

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

    def _doubts(self, case: Case, errors: list[LearntError]) -> Iterator[Fault]:
        until_s, series = known_span_s(case)[1], self.series
        for error in errors:
            name = error.column + ACTUAL
            known = np.isfinite(series.columns[name]) & (series.end_s <= until_s)
            if (days := (until_s - series.end_s[known].max()) / DAY_S) > _STALE_ERROR_DAYS:
                cause = (
                    f"ends {days:.0f} days before the cut-off, so its recent errors are not known"
                )
                yield Fault(cause, self.series_file, column=name)
            if error.is_relative and abs(error.bias) > _ODD_BIAS:
                cause = (
                    f"differs from {error.column} by {error.bias:+.0%} on average; "
                    "are both in the same unit, and on the same clock?"
                )
                yield Fault(cause, self.series_file, column=name)
        if self.log is not None:
            last_s = self.log.departure_s[self.log.departure_s <= until_s].max()
            if (days := (until_s - last_s) / DAY_S) > _STALE_SESSION_DAYS:
                cause = (
                    f"no session ended in the last {days:.0f} days before the cut-off. They count "
                    "as days without cars, which lowers the quantity; is the table up to date?"
                )
                yield Fault(cause, self.log_file)


def known_span_s(case: Case) -> tuple[float, float]:
    """Return the start of the past that is looked at, and the cut-off."""
    until_s = cut_off_s(case.window[0].date(), case.settings.zone)
    return until_s - case.settings.uncertainty.history_days * DAY_S, until_s


def with_sessions(case: Case, sessions: list[EvSession] | tuple[EvSession, ...]) -> Case:
    return replace(case, fleet=case.fleet.model_copy(update={"ev_sessions": tuple(sessions)}))


def _span_text(case: Case) -> str:
    until = local_text(datetime.fromtimestamp(known_span_s(case)[1], UTC), case.settings.zone)
    days = case.settings.uncertainty.history_days
    return f"in the {days} days up to {until}, the start of the day before delivery"
