"""The errors of a single real site, for a column that has no history of its own.

tests/benchmarks/typical.py fits the figures and judges them. docs/history.md credits the data.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from vpp_reserve.arrays import Floats
from vpp_reserve.case.learnt import MEDIAN, SCORES, LearntError, TypicalName
from vpp_reserve.uncertainty.history.quantiles import rounded
from vpp_reserve.uncertainty.history.regression import hats

KNOT_SCORES = (-3, -2.5, -2, -1.5, -1, 0, 1, 2, 3)

FAINT = 0.04  # of the rating; forecasts show that much at dusk, or all night, when nothing comes
_NEARLY_NORMAL = 1000  # degrees of freedom


@dataclass(frozen=True)
class Typical:
    """The quantiles of actual / forecast, which are straight between the knots.

    A ratio below 0 only says how soon the line reaches no output at all.
    """

    name: TypicalName
    ratios: dict[float, tuple[float, ...]]  # by forecast, at `KNOT_SCORES`
    autocorrelation: float  # of scores that are an hour apart
    degrees_of_freedom: int
    cut_in: float = 0  # a bad hour that would give less than this share of the rating gives none

    def error(self, column: str, forecast: Floats, step_h: float = 1, days: int = 0) -> LearntError:
        """Tabulate what may come in steps with these forecasts. The median is the forecast."""
        forecast = forecast.clip(0, 1)
        at_knots = hats(forecast, np.array(list(self.ratios))) @ np.array([*self.ratios.values()])
        ratios = at_knots @ _from_knots(self._scores(step_h))
        values = forecast[:, None] * np.minimum.accumulate(ratios[:, ::-1], axis=1)[:, ::-1]
        values[forecast < FAINT, MEDIAN:] = forecast[forecast < FAINT, None]
        bad = values[:, :MEDIAN]
        bad[(bad < self.cut_in) | (forecast[:, None] < FAINT)] = 0
        return LearntError(
            column=column,
            kind="load" if self.name == "load" else "generation",
            days=days,
            values=rounded(values.clip(0, None if self.name == "load" else 1)),
            degrees_of_freedom=self.degrees_of_freedom,
            typical=self.name,
            autocorrelation=self.autocorrelation,
        )

    def _scores(self, step_h: float) -> Floats:
        """The figures are those of an hour. A longer step has more chances of a bad one."""
        chances = 1 + max(0, step_h - 1) * (1 - self.autocorrelation)
        worse = ndtri(ndtr(SCORES) / chances) - SCORES
        return np.asarray(SCORES + (-SCORES).clip(0, 1) * worse)


SOLAR = Typical(
    "solar",
    {
        0.05: (0, 0.03, 0.08, 0.18, 0.41, 1, 2.04, 3.22, 6.84),
        0.8: (0, 0.15, 0.4, 0.64, 0.82, 1, 1.07, 1.08, 1.16),
    },
    autocorrelation=0.75,
    degrees_of_freedom=3,
)
WIND = Typical(
    "wind",
    {
        0.1: (-0.02, -0.02, -0.02, -0.02, 0.1, 1, 1.9, 4.93, 10.25),
        0.3: (-0.03, -0.03, 0.04, 0.23, 0.44, 1, 1.74, 2.37, 2.94),
        0.8: (0, 0.12, 0.28, 0.45, 0.66, 1, 1.22, 1.22, 1.23),
    },
    autocorrelation=0.84,
    degrees_of_freedom=4,
    cut_in=0.03,
)
LOAD = Typical(
    "load",
    {1: (0.58, 0.63, 0.7, 0.77, 0.85, 1, 1.15, 1.42, 1.74)},
    autocorrelation=0.43,
    degrees_of_freedom=6,
)


def normal_error(
    column: str, kind: Literal["temperature", "charge"], forecast: Floats, sd: float, kept: float
) -> LearntError:
    """Tabulate a normal error, whose values an hour apart have the correlation `kept`."""
    values = rounded(forecast[:, None] + sd * SCORES)
    return LearntError(column, kind, 0, values, _NEARLY_NORMAL, typical=kind, autocorrelation=kept)


def typical_of(profile: str) -> Typical:
    """Tell a generator's kind by its profile's name. Wind promises less, so it is the default."""
    return SOLAR if profile.casefold().startswith(("pv", "solar")) else WIND


def _from_knots(scores: Floats) -> Floats:
    """Return the weights of the knots at each of these scores. The outer lines run on."""
    knots = np.array(KNOT_SCORES, dtype=float)
    weights = hats(scores, knots).T
    for end, inner in ((0, 1), (-1, -2)):
        beyond = ((scores - knots[end]) / (knots[end] - knots[inner])).clip(min=0)
        weights[end] += beyond
        weights[inner] -= beyond
    return weights
