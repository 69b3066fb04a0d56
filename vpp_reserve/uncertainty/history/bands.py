"""Lets a vendor's P10 and P90 set the size of an error that has no history of its own.

`tests/benchmarks/typical.py bands` fits the figure below, and judges it.
"""

from dataclasses import replace

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.learnt import MEDIAN, SCORES, LearntError
from vpp_reserve.uncertainty.history.quantiles import rounded

# Bands are too narrow. Their ends are taken to lie at this normal score, and not at 1.28.
BAND_SCORE = 0.9

_TAIL_SCORE = 3  # from here on, a narrow band leaves a generator the typical errors
_OUTWARDS = SCORES[MEDIAN:]


def sized_by_band(error: LearntError, band: Floats, score: float = BAND_SCORE) -> LearntError:
    """Stretch a typical error to a band: a row of P10s and one of P90s, with NaN for none."""
    stretched = _along_scores if error.kind == "generation" else _in_proportion
    values = error.values.copy()
    for row, ends in zip(values, band.T, strict=True):
        median = row[MEDIAN]
        for sign, end in zip((-1, 1), ends.tolist(), strict=True):
            off = sign * (row[MEDIAN::sign] - median)
            if not np.isnan(end) and off.any():
                row[MEDIAN::sign] = median + sign * stretched(
                    off, max(0, sign * (end - median)), score
                )
    if error.kind == "load":  # one that draws does not feed in
        values = np.where(error.values[:, :1] >= 0, values.clip(min=0), values)
    return replace(error, values=rounded(values), has_band=True)


def _in_proportion(off: Floats, wanted: float, score: float) -> Floats:
    return off * (wanted / float(np.interp(score, _OUTWARDS, off)))


def _along_scores(off: Floats, wanted: float, score: float) -> Floats:
    """Move a generator's quantiles along the typical ones, which keep within its range."""
    rising = np.append(True, np.diff(off) > 0)
    found = float(np.interp(wanted, off[rising], _OUTWARDS[rising]))
    shifts = np.interp(
        _OUTWARDS, [0, score, _TAIL_SCORE], [0, found - score, max(0, found - score)]
    )
    return np.interp(_OUTWARDS + shifts, _OUTWARDS, off)
