"""What a control room knows of one case: its forecast, and what has come so far."""

from dataclasses import dataclass, replace

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.day import with_product
from vpp_reserve.case.forecast import ACTUAL, BAND, CHANGE, PRICE, Forecast

STEP_MIN = 15
STEP_H = STEP_MIN / 60
# Generation may fall before a trade can answer, so only this share of its forecast is counted on.
_COUNTED_ON = 0.7


@dataclass(frozen=True, eq=False)
class Outlook:
    case: Case  # with the day as its window, in quarter hours, and the cars that really come
    expected: dict[str, Floats]  # by column and step
    came: Forecast  # the columns of actual values

    @classmethod
    def of(cls, case: Case, came: Forecast) -> "Outlook":
        case = with_product(case, step_min=STEP_MIN)
        names = (x for x in case.forecast.columns if not x.removesuffix(CHANGE).endswith(BAND))
        return cls(case, {name: case.per_step(name) for name in names}, came.within(case.edges_s))

    def ahead(self, steps: range) -> Forecast:
        """Forecast these steps, as at the start of the first."""
        edges_s, columns = self.case.edges_s[steps.start : steps.stop + 1], {}
        for name, expected in self.expected.items():
            columns[name] = values = expected[steps.start : steps.stop].copy()
            if name == PRICE or name.endswith(CHANGE) or name + ACTUAL not in self.came.columns:
                continue
            now = self._row_at(name, edges_s[:1])[0]
            if self.case.forecast.is_level(name):
                values += now - values[0]
            elif any(generator.profile == name for generator in self.case.fleet.generators):
                values *= _COUNTED_ON * (min(1, now / values[0]) if values[0] > 0 else 1)
            values[0] = now
        return Forecast(edges_s[:-1], edges_s[1:], columns)

    def at(self, name: str | None, times_s: Floats) -> Floats:
        """Return what really came at these times; the forecast, if that is all there is."""
        if name is None:
            return np.ones(len(times_s))
        if name + ACTUAL in self.came.columns:
            return self._row_at(name, times_s)
        return self.expected[name][np.searchsorted(self.case.edges_s, times_s, "right") - 1]

    @property
    def prices_per_mwh(self) -> Floats:
        """The energy prices that came, by step; 0 for a case without any."""
        if PRICE + ACTUAL in self.came.columns:
            return self.came.step_means(PRICE + ACTUAL, self.case.edges_s)
        return self.expected.get(PRICE, np.zeros(self.case.settings.product.steps))

    def _row_at(self, name: str, times_s: Floats) -> Floats:
        # A level is read at its row's start, as its change within the row is known only later.
        rows = replace(self.came, columns={name: self.came.columns[name + ACTUAL]})
        return rows.at(name, times_s)
