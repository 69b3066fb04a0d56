"""One column's forecast and actual values, as they were known at the cut-off."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vpp_reserve.case.forecast import ACTUAL, KNOWN_AT, Forecast, partners
from vpp_reserve.case.learnt import ErrorKind
from vpp_reserve.uncertainty.history.errors import DAY_S
from vpp_reserve.uncertainty.history.spells import Spells, find_spells, without

_OUT_OF_SEASON_DAYS = 45


@dataclass(frozen=True, eq=False)
class KnownColumn:
    name: str
    measured: Forecast  # the column and its actual values, perhaps with gaps in place of spells
    spells: list[Spells]  # as they could have been found at the cut-off
    cut_off_s: float

    @classmethod
    def of(
        cls, series: Forecast, name: str, kind: ErrorKind, span_s: tuple[float, float], mends: bool
    ) -> "KnownColumn":
        """Take the rows that lie within the span. `mends` makes gaps of the unmeasured spells."""
        since_s, cut_off_s = span_s
        rows = slice(
            series.start_s.searchsorted(since_s), series.end_s.searchsorted(cut_off_s, "right")
        )
        columns = {x: own[rows] for x, own in series.only(partners(name)).columns.items()}
        if name + KNOWN_AT in series.columns:
            is_later = series.columns[name + KNOWN_AT][rows] > cut_off_s
            columns[name + ACTUAL] = np.where(is_later, np.nan, columns[name + ACTUAL])
        known = Forecast(series.start_s[rows], series.end_s[rows], columns)
        spells = find_spells(known, name, kind)
        return cls(name, without(known, spells) if mends else known, spells, cut_off_s)

    @cached_property
    def age_days(self) -> float:
        """The days from the last measured value to the cut-off; 0 without any."""
        ends_s = self.measured.end_s[np.isfinite(self.measured.columns[self.name + ACTUAL])]
        return float(self.cut_off_s - ends_s[-1]) / DAY_S if len(ends_s) else 0

    @property
    def is_out_of_season(self) -> bool:
        return self.age_days > _OUT_OF_SEASON_DAYS

    @cached_property
    def bias(self) -> float:
        """The actual sum over the forecast sum, less 1; 0 without a positive forecast."""
        forecast, actual = (self.measured.columns[x] for x in (self.name, self.name + ACTUAL))
        both = np.isfinite(forecast + actual)
        foreseen = forecast[both].sum()
        return float(actual[both].sum() / foreseen - 1) if foreseen > 0 else 0
