"""Finds the spells in which a column's actual values were not measured."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.forecast import ACTUAL, Forecast
from vpp_reserve.case.learnt import HOME_KINDS, ErrorKind

SpellKind = Literal["copied", "stuck", "out"]

_GOOD_FORECAST = 0.05  # none comes nearer than this share of its value, row after row
_LEAST_EVIDENCE, _PROOF = 0.1, 7  # decades of odds against chance: of a match, and of a spell
_NEAR, _TOO_OFTEN = 5, 5  # in last digits; matches may be this many times as common as such misses
_FEWEST_MATCHES = 24
_BRIEF_H, _DAY_H, _LONG_H = 6, 24, 72
_FAINT, _TOP = 0.05, 0.97  # of the peak
_MANY_RUNS, _UNUSUAL = 20, 4  # a spell is this many times as long as a value usually stands


@dataclass(frozen=True, eq=False)
class Spells:
    """The rows of one column that are doubtful in one way."""

    column: str
    kind: SpellKind
    start_s: Floats
    end_s: Floats

    @property
    def are_gaps(self) -> bool:
        """No power at all may be a real outage, and to leave it out would raise the promise."""
        return self.kind != "out"


def find_spells(series: Forecast, column: str, kind: ErrorKind) -> list[Spells]:
    forecast, actual = series.columns[column], series.columns[column + ACTUAL]
    rows = np.flatnonzero(np.isfinite(forecast + actual))
    if len(rows) < 2:
        return []
    forecast, actual = forecast[rows], actual[rows]
    copied = _copied(forecast, actual)
    still = _still(forecast, actual, (series.end_s - series.start_s)[rows] / 3600, kind) & ~copied
    still &= kind not in HOME_KINDS  # a battery can stay empty for weeks
    out = still & (actual == _at_rest(forecast, actual, kind))
    found: dict[SpellKind, Bools] = {"copied": copied, "stuck": still & ~out, "out": out}
    return [
        Spells(column, name, series.start_s[rows[marks]], series.end_s[rows[marks]])
        for name, marks in found.items()
        if marks.any()
    ]


def without(series: Forecast, found: list[Spells]) -> Forecast:
    """Empty the actual values in the spells that are gaps."""
    columns = dict(series.columns)
    for spells in (spells for spells in found if spells.are_gaps):
        name = spells.column + ACTUAL
        columns[name] = np.where(np.isin(series.start_s, spells.start_s), np.nan, columns[name])
    return Forecast(series.start_s, series.end_s, columns)


def _copied(forecast: Floats, actual: Floats) -> Bools:
    """Mark the rows that equal the forecast to more digits, or for longer, than chance allows."""
    digit = max(_last_digit(forecast), _last_digit(actual))
    off = np.abs(actual - forecast) / digit
    same = off < 0.501
    # A match says nothing at night, at the rating, or where it only repeats the row above.
    is_new = np.append(True, np.diff(actual) != 0) & (actual != 0) & (actual < actual.max())
    odds = np.log10((_GOOD_FORECAST * np.abs(actual) / digit).clip(min=10**_LEAST_EVIDENCE))
    run = _runs(same)
    copied = same & (np.bincount(run, odds * is_new)[run] >= _PROOF)
    # Single rows that were filled in show as too many matches for the number of near misses.
    telling = (odds >= 1) & (actual < actual.max()) & ~copied
    matches = (telling & is_new & same).sum()
    by_chance = (telling & is_new & ~same & (off < _NEAR + 0.5)).sum() / (2 * _NEAR)
    if matches > _FEWEST_MATCHES + _TOO_OFTEN * by_chance:
        copied |= telling & same
    return np.asarray(copied)


def _still(forecast: Floats, actual: Floats, hours: Floats, kind: ErrorKind) -> Bools:
    """Mark the rows in which the value stands still, though it should have moved."""
    run = _runs(actual)
    firsts = np.flatnonzero(np.append(True, np.diff(run)))
    value, lasts_h, digit = actual[firsts], np.bincount(run, hours), _last_digit(actual)
    low, high = np.minimum.reduceat(forecast, firsts), np.maximum.reduceat(forecast, firsts)
    if len(firsts) < _MANY_RUNS:  # too few values to show how they are rounded
        digit, usual_h = 0, 0.0
    else:
        usual_h = float(np.median(lasts_h))
    peak = max(np.abs(forecast).max(), 1e-9)
    should_move = high - low > max(3 * digit, 0.1 * peak)
    needed_h = np.where(high - low > max(10 * digit, 0.1 * peak), _BRIEF_H, _DAY_H)
    if kind == "temperature":
        needed_h = needed_h.clip(min=2 * _BRIEF_H)
    else:
        # Calm, night and an outage can last. So can the rating, but not through a night.
        is_top = (value >= _TOP * actual.max()) & (kind == "generation")
        needed_h[is_top] = np.where(low > 0, _LONG_H, 3 * _BRIEF_H)[is_top]
        is_faint = np.abs(value) < _FAINT * peak
        needed_h[is_faint] = _LONG_H
        should_move &= ~is_top | (low < value / 2)
        should_move &= ~is_faint | (high > 4 * _FAINT * peak)
    # Whatever the forecast did, a value that moves in most rows does not rest for days.
    is_restless = 0 < usual_h <= float(np.median(hours))
    is_between = (np.abs(value) >= _FAINT * peak) & (value < _TOP * actual.max())
    rests = is_restless & (lasts_h >= _LONG_H) & (is_between | (np.ptp(forecast) == 0))
    stands = should_move & (lasts_h >= np.maximum(needed_h, _UNUSUAL * usual_h))
    return np.asarray(stands | rests)[run]


def _at_rest(forecast: Floats, actual: Floats, kind: ErrorKind) -> Floats:
    """For each row, what a sound meter shows of no power: 0, or less, or what it does at night."""
    if kind == "temperature":
        return np.full(len(actual), np.nan)
    at_night = np.median(actual[forecast <= 0]) if (forecast <= 0).any() else 0.0
    at_night = at_night if abs(at_night) < _FAINT * forecast.max() else 0.0
    is_off = (actual == at_night) | ((actual < 0) & (kind == "generation"))
    return np.where(is_off, actual, 0.0)


def _runs(values: Floats | Bools) -> Ints:
    """Number the runs of equal values."""
    return np.concatenate([[0], np.cumsum(values[1:] != values[:-1])])


def _last_digit(values: Floats) -> float:
    """Estimate the step to which the values are rounded."""
    gaps = np.diff(np.unique(values.round(9)))
    return float(gaps.min()) if len(gaps) else 1e-9
