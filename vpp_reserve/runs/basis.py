"""What a promise rests on: the figures learnt from history, and the notes that go with them."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from vpp_reserve.case.case import Case
from vpp_reserve.case.forecast import ACTUAL
from vpp_reserve.case.learnt import SCORES, ErrorKind, LearntError, LearntSessions
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.settings import FEWEST_HISTORY_DAYS, UncertaintySettings
from vpp_reserve.errors import listed
from vpp_reserve.runs.record import Record
from vpp_reserve.uncertainty.copula import correlations
from vpp_reserve.uncertainty.realisation import learnt_in_use, stated_in_use

PAPERS_ERRORS = (
    "the stated errors are the paper's defaults, which were far too small on real PV data. "
    'Put in your own, or set uncertainty.errors = "auto" for your history or a typical site'
)
TAILS = (0.001, 0.01, 0.99, 0.999)
ERROR_HEADER = ("Past error", "Days", "Bias", "Spread", "0.1%", "1%", "99%", "99.9%", "1 h apart")

_SIZES = {"generation": "generation_sd", "temperature": "temperature_sd_k", "load": "load_sd"}
_WORDS = {
    "generation_sd": "error of generation without actual values is",
    "temperature_sd_k": "error of the temperature is",
    "load_sd": "error of loads without actual values is",
    "ev_disruption_max": "absences of listed cars are",
}


class PastError(Record):
    """A column's past errors, whatever its forecast was, beside the stated size."""

    column: str
    kind: ErrorKind
    days: int
    is_relative: bool  # shares of the forecast; else differences, in the column's unit
    bias: float
    spread: float  # the standard deviation
    tails: tuple[float, ...]  # the quantiles at 0.1%, 1%, 99% and 99.9%
    autocorrelation: float  # between errors an hour apart
    stated_spread: float | None  # None if the stated error is of another form

    @property
    def rows(self) -> list[tuple[str, ...]]:
        """Format the figures under `ERROR_HEADER`, with a second row for the stated error."""
        figures = self._text(self.bias), self._text(self.spread, ""), *map(self._text, self.tails)
        rows = [(self.column, f"{self.days:,}", *figures, f"{self.autocorrelation:.2f}")]
        if (spread := self.stated_spread) is not None:
            tails = map(self._text, spread * ndtri(TAILS))
            rows.append(("as stated", "", self._text(0, ""), self._text(spread, ""), *tails, ""))
        return rows

    def _text(self, error: float, sign: str = "+") -> str:
        if self.is_relative:
            return f"{error:{sign}.1%}"
        return f"{error:{sign}.1f} K" if self.kind == "temperature" else f"{error:{sign}.3g}"


class PastSessions(Record):
    """The sessions that a case's window draws from."""

    case: str
    days: int
    like_days: tuple[str, ...]
    chargers: int  # that were used in the window's hours on any of those
    expected_chargers: float  # in use, at the median attendance
    attendance: tuple[float, float, float]  # its quantiles at 1%, 10% and 50%

    def __str__(self) -> str:
        rare, low, _ = self.attendance
        return (
            f"each of {self.chargers:,} chargers repeats one of {len(self.like_days)} like days, "
            f"from {self.like_days[0]} to {self.like_days[-1]}, and {self.expected_chargers:.1f} "
            f"are usually in use. Over {self.days:,} days, the attendance was below {low:.0%} on "
            f"one in 10, and is taken to be below {rare:.0%} on one in 100"
        )


class History(Record):
    """What was learnt, as summary.json has it."""

    days: int  # the fewest that any part rests on
    errors: tuple[PastError, ...]
    sessions: tuple[PastSessions, ...]

    @classmethod
    def of(cls, pool: Pool) -> "History | None":
        errors = tuple(
            _past_error(pool.qualified(place, error.column), error, case.settings.uncertainty)
            for place, case in enumerate(pool.members)
            for error in case.learnt.own_errors
        )
        sessions = tuple(
            _past_sessions(label, case.learnt.sessions)
            for label, case in zip(pool.labels, pool.members, strict=True)
            if case.learnt.sessions
        )
        days = [case.learnt.days for case in pool.members if case.learnt.days]
        return cls(days=min(days), errors=errors, sessions=sessions) if days else None


def notes_on(pools: Sequence[Pool]) -> tuple[str, ...]:
    """Say what the uncertainty of these windows rests on."""
    cases = [case for pool in pools for case in pool.members]
    days = [case.learnt.days for case in cases if case.learnt.days]
    return (*([days_note(min(days), min(days))] if days else []), *stated_notes(cases))


def stated_notes(cases: Sequence[Case]) -> tuple[str, ...]:
    """Say which errors are typical, which are stated beside learnt ones, or are the paper's."""
    keys = {key for case in cases for key in stated_in_use(case)}
    if not any(case.learnt.days for case in cases):
        keys = set()
    notes = [f"the {_WORDS[key]} as stated, and not learnt" for key in _WORDS if key in keys]
    if any(map(_has_papers_errors, cases)):
        notes.append(PAPERS_ERRORS)
    notes += [
        f'{key} is not used, as history takes its place; uncertainty.errors = "stated" uses it'
        for key in dict.fromkeys(key for case in cases for key in _overruled(case))
    ]
    return (*_typical_notes(cases), *notes)


def _overruled(case: Case) -> list[str]:
    """List the sizes that the case states in vain, without having asked for its history."""
    if case.settings.uncertainty.errors != "auto":
        return []
    keys = [_SIZES[error.kind] for error in learnt_in_use(case) if not error.typical]
    used_or_unsaid = {*stated_in_use(case), *(k.split(".")[1] for k in case.settings.defaulted)}
    return [key for key in keys if key not in used_or_unsaid]


def typical_in(cases: Sequence[Case]) -> list[LearntError]:
    """List the typical errors on which these cases' promises rest, once for each column."""
    errors = {e.column: e for case in cases for e in learnt_in_use(case) if e.typical}
    return [errors[column] for column in sorted(errors)]


def _typical_notes(cases: Sequence[Case]) -> Iterator[str]:
    if errors := [error for error in typical_in(cases) if error.kind == "generation"]:
        first = errors[0]
        so_far = f" (it has {first.days})" if first.days else ""
        sites = listed([f"{error.column} ({error.typical})" for error in errors], 3)
        yield (
            f"a typical site's errors stand in for those of {sites}, and leave little to promise "
            f"beyond 99%. {FEWEST_HISTORY_DAYS} days of {first.column}{ACTUAL}{so_far} let it "
            "learn its own: real PV then promised up to twice as much at 90%, and six times at 99%"
        )


def _has_papers_errors(case: Case) -> bool:
    """Whether a case that learns no errors rests on a forecast error of the default size."""
    given, defaults = case.settings.uncertainty, UncertaintySettings()
    keys = set(stated_in_use(case)) & set(_SIZES.values())
    return given.errors == "stated" and any(getattr(given, k) == getattr(defaults, k) for k in keys)


def days_note(fewest: int, most: int) -> str:
    # With no bad day among n, 95% confidence leaves a risk of 1 − 0.05^(1/n).
    confirmed = math.floor(1000 * 0.05 ** (1 / most)) / 10
    days = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    return (
        f"the fit rests on {days} days of history, which cannot confirm a reliability beyond "
        f"{confirmed:g}%. Past the worst that was seen, its tails are an assumption"
    )


def _past_error(name: str, error: LearntError, stated: UncertaintySettings) -> PastError:
    is_comparable = error.is_relative or error.kind == "temperature"
    return PastError(
        column=name,
        kind=error.kind,
        days=error.days,
        is_relative=error.is_relative,
        bias=error.bias,
        spread=error.spread,
        tails=tuple(np.interp(ndtri(TAILS), SCORES, error.past_errors).round(6).tolist()),
        autocorrelation=round(float(correlations([error], 3600, 2)[0, 1]), 4),
        stated_spread=getattr(stated, _SIZES[error.kind]) if is_comparable else None,
    )


def _past_sessions(label: str, learnt: LearntSessions) -> PastSessions:
    rare, low, median = np.interp(ndtri([0.01, 0.1, 0.5]), SCORES, learnt.attendance).round(4)
    return PastSessions(
        case=label,
        days=learnt.days,
        like_days=learnt.like_days,
        chargers=len(learnt.chargers),
        expected_chargers=round(float((median * learnt.chances).clip(max=1).sum()), 2),
        attendance=(rare, low, median),
    )
