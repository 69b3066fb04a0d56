"""The figures that a run has learnt from history, as summary.json has them."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from vpp_reserve.case.learnt import SCORES, ErrorKind, LearntError, LearntSessions
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.settings import UncertaintySettings
from vpp_reserve.runs.record import Record
from vpp_reserve.uncertainty.copula import correlations

TAILS = (0.001, 0.01, 0.99, 0.999)
ERROR_HEADER = ("Past error", "Days", "Bias", "Spread", "0.1%", "1%", "99%", "99.9%", "1 h apart")

SIZE_KEYS = {
    "generation": "generation_sd",
    "temperature": "temperature_sd_k",
    "load": "load_sd",
    "charge": "soc_sd",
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


def _past_error(name: str, error: LearntError, stated: UncertaintySettings) -> PastError:
    is_comparable = error.is_relative or error.kind in ("temperature", "charge")
    return PastError(
        column=name,
        kind=error.kind,
        days=error.days,
        is_relative=error.is_relative,
        bias=error.bias,
        spread=error.spread,
        tails=tuple(np.interp(ndtri(TAILS), SCORES, error.past_errors).round(6).tolist()),
        autocorrelation=round(
            float(correlations([replace(error, foretold=None)], 3600, 2)[0, 1]), 4
        ),
        stated_spread=getattr(stated, SIZE_KEYS[error.kind]) if is_comparable else None,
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
