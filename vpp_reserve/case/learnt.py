"""What a case has learnt from its past, for its own window. history/ does the learning."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.devices import EvSession

ErrorKind = Literal["generation", "temperature", "load"]

# A learnt distribution is a table of its quantiles at these standard normal scores.
SCORES = np.linspace(-6.5, 6.5, 131)
MEDIAN = len(SCORES) // 2


@dataclass(frozen=True, eq=False)
class LearntError:
    """What may come for one column of the forecast."""

    column: str
    kind: ErrorKind
    days: int  # with both a forecast and an actual value
    values: Floats  # a row for each step of the window, with its quantiles at `SCORES`
    # The past's errors as standard normal scores, up to the cut-off; NaN where there is none.
    # A pool finds the correlation between its cases from them.
    past_scores: Floats
    spacing_s: float  # of `past_scores`
    degrees_of_freedom: int  # of their t copula: the fewer, the more large errors come together
    is_relative: bool  # whether `past_errors` are shares of the forecast, or differences from it
    past_errors: Floats  # their quantiles at `SCORES`, whatever the forecast was
    bias: float  # their mean
    spread: float  # their standard deviation


@dataclass(frozen=True, eq=False)
class LearntSessions:
    """The past sessions that each charger may repeat in the window.

    A charger's *visit* is all its sessions of one past day that touch the window.
    """

    days: int  # of sessions, from which the attendance is learnt
    like_days: tuple[str, ...]  # the dates that the visits are from
    chargers: tuple[str, ...]
    chances: Floats  # of each charger: that it has a visit, at an attendance of 1
    visit_charger: Ints  # rising; a charger's visits are ordered by their time plugged in
    typical: Ints  # the visits of the typical day, which stands for the forecast
    sessions: tuple[EvSession, ...]  # moved to the window's day
    session_visit: Ints
    attendance: Floats  # the quantiles at `SCORES` of a factor on all the chances


@dataclass(frozen=True, eq=False)
class Learnt:
    errors: tuple[LearntError, ...] = ()
    sessions: LearntSessions | None = None
    # In the first window of a day's run: the sessions of all its windows, to draw them together.
    day_sessions: LearntSessions | None = None

    def __bool__(self) -> bool:
        return bool(self.errors or self.sessions)

    @property
    def days(self) -> int:
        """The fewest days that any part rests on."""
        return min(part.days for part in (*self.errors, self.sessions) if part)

    def error_of(self, column: str | None) -> LearntError | None:
        return next((error for error in self.errors if error.column == column), None)


def at_scores(tables: Floats, scores: Floats) -> Floats:
    """Interpolate each row of `tables` at its own entry along the last axis of `scores`."""
    place = (scores.clip(SCORES[0], SCORES[-1]) - SCORES[0]) / (SCORES[1] - SCORES[0])
    left = np.minimum(place.astype(np.intp), len(SCORES) - 2)
    cells = left + len(SCORES) * np.arange(len(tables))
    low = tables.take(cells)
    return np.asarray(low + (place - left) * (tables.take(cells + 1) - low))
