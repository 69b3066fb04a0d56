"""Turns a weighted sample into a table of quantiles, whose tails run on past the sample."""

import numpy as np
from scipy.special import ndtr

from vpp_reserve.arrays import Floats
from vpp_reserve.case.learnt import SCORES

CHANCES = ndtr(SCORES)

_SEASON_DAYS = 45
_OTHER_SEASONS = 0.25
_HALF_LIFE_DAYS = 365
_TAIL_SHARE = 0.05


def by_age(age_days: Floats) -> Floats:
    """Weigh the past: recent weeks count most, and then the same season of earlier years."""
    apart_days = np.abs((age_days + 182.6) % 365.25 - 182.6)
    season = _OTHER_SEASONS + np.exp(-0.5 * (apart_days / _SEASON_DAYS) ** 2)
    return np.asarray(season * 0.5 ** (age_days / _HALF_LIFE_DAYS))


def chances_of(weights: Floats, spell: float) -> Floats:
    """Return the chance of falling below each value of a sorted sample with these weights.

    Beyond either end, room is left for one `spell` of values that has not been seen yet.
    """
    unseen = (spell - 0.5) * (weights @ weights) / weights.sum()
    return np.asarray((np.cumsum(weights) - weights / 2 + unseen) / (weights.sum() + 2 * unseen))


def quantiles(ordered: Floats, chances: Floats) -> Floats:
    """Tabulate a sorted sample at `SCORES`, with exponential tails like its outermost values."""
    low, high = np.interp([_TAIL_SHARE, 1 - _TAIL_SHARE], chances, ordered)
    below, above = low - ordered[ordered <= low], ordered[ordered >= high] - high
    table = np.interp(CHANCES, chances, ordered)
    table -= below.mean() * np.log(chances[0] / CHANCES).clip(min=0)
    table += above.mean() * np.log((1 - chances[-1]) / CHANCES[::-1]).clip(min=0)
    return np.asarray(table)


def down_to_zero(table: Floats, lowest: float, chance: float) -> Floats:
    """Below the `lowest` value seen, which has this `chance`, make all down to 0 equally likely."""
    return np.where(chance > CHANCES, lowest * CHANCES / chance, table)


def rounded(table: Floats) -> Floats:
    """Round off the last digits, in which processors differ, so that another machine can resume."""
    return table.round(7) + 0.0
