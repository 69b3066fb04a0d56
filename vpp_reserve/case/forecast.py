"""The forecast as a series of rows, and its values in the steps of a window."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from vpp_reserve.arrays import Floats, Ints

TEMPERATURE = "temperature_c"
PRICE = "price_per_mwh"
BASELINE = "baseline_kw"
ACTUAL = "_actual"  # ends the name of the column that has what came for a forecast
BAND = ("_p10", "_p90")  # these end the names of a vendor's band around a forecast
# A state of charge is given at each row's start. Its column has a partner, whose name ends so.
CHANGE = " (change per hour)"
KNOWN_AT = " (known at)"  # likewise: when an actual value that is interpolated can be known

_INSTANT_S = 1e-3


def partners(name: str) -> list[str]:
    """Name a forecast's column, that of what came, and those of its band."""
    return [name + end for end in ("", ACTUAL, *BAND)]


@dataclass(frozen=True, eq=False)
class Forecast:
    """Columns of values over time, with NaN for an empty cell.

    Row i holds from `start_s[i]` to `end_s[i]`, in seconds since 1970.
    """

    start_s: Floats
    end_s: Floats
    columns: Mapping[str, Floats]

    def __post_init__(self) -> None:
        for array in (self.start_s, self.end_s, *self.columns.values()):
            array.flags.writeable = False

    def rows_within(self, edges_s: Floats) -> Ints:
        return np.flatnonzero((self.end_s > edges_s[0]) & (self.start_s < edges_s[-1]))

    def within(self, edges_s: Floats) -> "Forecast":
        rows = self.rows_within(edges_s)
        columns = {name: values[rows] for name, values in self.columns.items()}
        return Forecast(self.start_s[rows], self.end_s[rows], columns)

    def only(self, names: Collection[str]) -> "Forecast":
        columns = {name: values for name, values in self.columns.items() if name in names}
        return Forecast(self.start_s, self.end_s, columns)

    def gaps(self, edges_s: Floats) -> list[tuple[float, float]]:
        """List the stretches of the window that no row covers."""
        rows = self.rows_within(edges_s)
        covered_to = [edges_s[0], *self.end_s[rows]]
        resumes_at = [*self.start_s[rows], edges_s[-1]]
        return [(a, b) for a, b in zip(covered_to, resumes_at, strict=True) if b - a > _INSTANT_S]

    def cut_at(self, edges_s: Floats) -> "Forecast":
        """Keep what lies in the window, and split the rows that span an edge of a step."""
        inside = self.within(edges_s)
        cuts_s = np.union1d(edges_s, inside.start_s.clip(min=edges_s[0]))
        cuts_s = cuts_s[np.append(True, np.diff(cuts_s) > _INSTANT_S)]
        columns = {name: inside.step_lows(name, cuts_s) for name in self.columns}
        columns |= {name: inside.at(name, cuts_s[:-1]) for name in columns if self.is_level(name)}
        return Forecast(cuts_s[:-1], cuts_s[1:], columns)

    def is_level(self, name: str) -> bool:
        """Whether the column is a state of charge, which is linear within each row."""
        return name + CHANGE in self.columns

    def at(self, name: str, times_s: Floats) -> Floats:
        """Return a column's value at these times."""
        rows = (np.searchsorted(self.start_s, times_s + _INSTANT_S) - 1).clip(min=0)
        if not self.is_level(name):
            return np.asarray(self.columns[name][rows])
        since_h = (times_s - self.start_s[rows]) / 3600
        return np.asarray(self.columns[name][rows] + self.columns[name + CHANGE][rows] * since_h)

    def step_lows(self, name: str, edges_s: Floats) -> Floats:
        """Return the lowest row of each step; NaN if it has none, or an empty one."""
        firsts = np.searchsorted(self.end_s, edges_s[:-1] + _INSTANT_S, side="right")
        ends = np.searchsorted(self.start_s, edges_s[1:] - _INSTANT_S)
        values = np.append(self.columns[name], np.nan)
        lows = np.minimum.reduceat(values, np.column_stack([firsts, ends]).ravel())[::2]
        return np.where(ends > firsts, lows, np.nan)

    def step_means(self, name: str, edges_s: Floats) -> Floats:
        rows = self.rows_within(edges_s)
        starts = np.maximum(self.start_s[rows], edges_s[:-1, None])
        overlap_s = (np.minimum(self.end_s[rows], edges_s[1:, None]) - starts).clip(min=0)
        weights = overlap_s / overlap_s.sum(axis=1, keepdims=True)
        means: Floats = (weights * self.columns[name][rows]).sum(axis=1)
        return means
