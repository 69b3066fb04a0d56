"""Sessions from history: which past visit each charger repeats, from one standard normal each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.learnt import LearntSessions, at_scores

# No chance is quite 0 or 1, so that a finite z can give each charger its typical day.
_NEVER, _ALWAYS = 1e-6, 1 - 1e-6


@dataclass(frozen=True, eq=False)
class Visits:
    """A higher coordinate gives a charger a longer visit. A higher disruption makes all rarer."""

    learnt: LearntSessions

    @cached_property
    def _counts(self) -> Ints:
        return np.bincount(self.learnt.visit_charger, minlength=len(self.learnt.chargers))

    @cached_property
    def _firsts(self) -> Ints:
        return np.cumsum(self._counts) - self._counts

    def attendance(self, disruption: Floats) -> Floats:
        """Return the attendance, given the disruption's z along a last axis of length 1."""
        return at_scores(self.learnt.attendance[None], -disruption)

    def mark(self, disruption: Floats, uniform: Floats, marks: NDArray[Any]) -> None:
        """Set `marks[visit, draw]` to 1 where a visit is repeated, given Φ(z) of the chargers.

        Millions of draws pass through here, so it works in place and in single precision.
        """
        assert marks.flags.c_contiguous, "reshape would copy it, and the marks would be lost"
        unused = np.subtract(1, uniform.T, out=np.empty(uniform.shape[::-1], np.float32))
        unused /= self._chances(disruption).T
        is_used, counts = unused < 1, self._counts[:, None].astype(np.float32)
        unused *= counts
        cells = np.minimum(unused, counts - 1, out=unused).astype(np.int32)  # from the last visit
        cells *= -len(uniform)
        cells += ((self._firsts + self._counts - 1) * len(uniform)).astype(np.int32)[:, None]
        cells += np.arange(len(uniform), dtype=np.int32)
        marks.reshape(-1)[cells] = is_used

    @property
    def typical_z(self) -> Floats:
        """The chargers' coordinates that repeat the typical day, with no disruption."""
        chances, visits = self._chances(np.zeros(1)).astype(float), self.learnt.typical
        uniform, own = (1 - chances) / 2, self.learnt.visit_charger[visits]
        place = (visits - self._firsts[own] + 0.5) / self._counts[own]
        uniform[own] = 1 - (1 - place) * chances[own]
        return np.asarray(ndtri(uniform))

    def _chances(self, disruption: Floats) -> NDArray[np.float32]:
        attendance = self.attendance(disruption).T.astype(np.float32)
        chances = np.multiply.outer(self.learnt.chances.astype(np.float32), attendance[0])
        return np.asarray(chances.clip(_NEVER, _ALWAYS, out=chances).T)
