"""Lets a vendor's P10 and P90 set the size of an error that has no history of its own."""

from dataclasses import dataclass, replace

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.learnt import MEDIAN, SCORES, LearntError
from vpp_reserve.uncertainty.history.quantiles import rounded

_TAIL_SCORE = 3  # from here on, a narrow band leaves a generator the typical errors
_OUTWARDS = SCORES[MEDIAN:]


@dataclass(frozen=True)
class BandRule:
    """How far a band can be trusted. `tests/benchmarks/typical.py bands` fits and judges it."""

    score: float  # the normal score at which its ends really lie; a true P10 would lie at 1.28
    weight: float  # how far a generator's error moves from the typical size to the band's

    def sized(self, error: LearntError, band: Floats) -> LearntError:
        """Stretch a typical error to a band: a row of P10s and one of P90s, with NaN for none."""
        stretched = self._along_scores if error.kind == "generation" else self._in_proportion
        values = error.values.copy()
        for row, ends in zip(values, band.T, strict=True):
            median = row[MEDIAN]
            for sign, end in zip((-1, 1), ends.tolist(), strict=True):
                off = sign * (row[MEDIAN::sign] - median)
                if not np.isnan(end) and off.any():
                    row[MEDIAN::sign] = median + sign * stretched(
                        off, max(0, sign * (end - median))
                    )
        if error.kind == "load":  # one that draws does not feed in
            draws = np.fmin(values[:, MEDIAN], band[0])[:, None] >= 0
            values = np.where(draws, values.clip(min=0), values)
        return replace(error, values=rounded(values), has_band=True)

    def _in_proportion(self, off: Floats, wanted: float) -> Floats:
        return off * (wanted / float(np.interp(self.score, _OUTWARDS, off)))

    def _along_scores(self, off: Floats, wanted: float) -> Floats:
        """Move a generator's quantiles along the typical ones, which keep within its range."""
        rising = np.append(True, np.diff(off) > 0)
        found = float(np.interp(wanted, off[rising], _OUTWARDS[rising]))
        shift = max(-self.score, self.weight * (found - self.score))
        shifts = np.interp(_OUTWARDS, [0, self.score, _TAIL_SCORE], [0, shift, max(0, shift)])
        return np.interp(_OUTWARDS + shifts, _OUTWARDS, off)


USUAL_BAND = BandRule(score=1.1, weight=0.5)
