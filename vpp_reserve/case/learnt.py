"""What a case has learnt for its own window, from its past or from that of other sites.

history/ does the learning.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.devices import EvSession

# The last two are a home battery's state of charge, and its change per hour.
ErrorKind = Literal["generation", "temperature", "load", "charge", "charging"]
TypicalName = Literal["solar", "wind", "load", "temperature", "charge"]
HOME_KINDS = ("charge", "charging")

# In place of a column: the typical error of loads, a factor on all that have no error of their own.
OTHER_LOADS = "loads without history"

# A learnt distribution is a table of its quantiles at these standard normal scores.
SCORES = np.linspace(-6.5, 6.5, 131)
MEDIAN = len(SCORES) // 2


@dataclass(frozen=True, eq=False)
class LearntError:
    """What may come for one column of the forecast. A typical error has no past."""

    column: str
    kind: ErrorKind
    days: int  # with both a forecast and an actual value
    values: Floats  # a row for each step of the window, with its quantiles at `SCORES`
    degrees_of_freedom: int  # of its t copula: the fewer, the more large errors come together
    # The past's errors as standard normal scores, up to the cut-off; NaN where there is none.
    # A pool finds the correlation between its cases from them.
    past_scores: Floats = field(default_factory=lambda: np.zeros(0))
    spacing_s: float = 3600  # of `past_scores`
    is_relative: bool = True  # whether `past_errors` are shares of the forecast, or differences
    past_errors: Floats = field(default_factory=lambda: np.zeros(0))  # their quantiles at `SCORES`
    bias: float = 0  # their mean
    spread: float = 0  # their standard deviation
    typical: TypicalName | None = None  # the kind of site, if the error is not the column's own
    autocorrelation: float | None = None  # of a typical error's scores that are an hour apart
    # If it is drawn given the latest errors: each step's correlation with those, made independent.
    foretold: Floats | None = None
    has_band: bool | None = None  # True if a vendor's band has set its size

    @classmethod
    def end_to_end(cls, windows: Sequence["LearntError"]) -> "LearntError":
        whole = replace(windows[0], values=np.vstack([error.values for error in windows]))
        foretold = [error.foretold for error in windows if error.foretold is not None]
        return replace(
            whole, foretold=np.vstack(foretold) if len(foretold) == len(windows) else None
        )

    @property
    def moves_median(self) -> bool:
        """Whether its median can differ from the forecast."""
        return not self.typical or self.foretold is not None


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
    def own_errors(self) -> tuple[LearntError, ...]:
        """The errors that come from the case's own history."""
        return tuple(error for error in self.errors if not error.typical)

    @property
    def days(self) -> int:
        """The fewest days of the case's own history that any part rests on; 0 if none does."""
        return min((part.days for part in (*self.own_errors, self.sessions) if part), default=0)

    def error_of(self, column: str | None) -> LearntError | None:
        return next((error for error in self.errors if error.column == column), None)


def at_scores(tables: Floats, scores: Floats) -> Floats:
    """Interpolate each row of `tables` at its own entry along the last axis of `scores`."""
    place = (scores.clip(SCORES[0], SCORES[-1]) - SCORES[0]) / (SCORES[1] - SCORES[0])
    left = np.minimum(place.astype(np.intp), len(SCORES) - 2)
    cells = left + len(SCORES) * np.arange(len(tables))
    low = tables.take(cells)
    return np.asarray(low + (place - left) * (tables.take(cells + 1) - low))
