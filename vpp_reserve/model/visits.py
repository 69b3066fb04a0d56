"""Sessions from history: which past visit each charger repeats, from one standard normal each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.learnt import LearntSessions, at_scores

_NEVER, _ALWAYS = 1e-6, 1 - 1e-6  # every charger can be drawn either way, as the forecast needs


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

    def drawn(self, disruption: Floats, uniform: Floats) -> tuple[Bools, Ints]:
        """Tell which chargers are used, and which visit each then repeats, given their Φ(z)."""
        unused = (1 - uniform) / self._chances(disruption)
        from_last = np.minimum(unused * self._counts, self._counts - 1).astype(np.int64)
        return unused < 1, self._firsts + self._counts - 1 - from_last

    @property
    def typical_z(self) -> Floats:
        """The chargers' coordinates that repeat the typical day, with no disruption."""
        chances, visits = self._chances(np.zeros(1)), self.learnt.typical
        uniform, own = (1 - chances) / 2, self.learnt.visit_charger[visits]
        place = (visits - self._firsts[own] + 0.5) / self._counts[own]
        uniform[own] = 1 - (1 - place) * chances[own]
        return np.asarray(ndtri(uniform))

    def _chances(self, disruption: Floats) -> Floats:
        chances = self.attendance(disruption) * self.learnt.chances
        return np.minimum(np.maximum(chances, _NEVER), _ALWAYS)
