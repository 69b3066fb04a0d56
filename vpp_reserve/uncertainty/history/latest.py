"""Draws a column's coming errors given its latest ones, as the t copula joins them.

Given some values of a multivariate t, the rest is again one: with another centre, less scatter
where they are correlated, and more of it if those values were large.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from vpp_reserve.arrays import Floats
from vpp_reserve.case.learnt import LearntError, at_scores
from vpp_reserve.uncertainty.copula import correlations
from vpp_reserve.uncertainty.history.quantiles import CHANCES, rounded

_MOST_USED, _APART_S = 3, 3600  # errors that are nearer together say much the same
_REACH_S = 12 * 3600  # an error tells nothing of a window that begins later than this after it
_LONGEST_LAG_S = 36 * 3600
_CLEAR_SCORE = 1  # from here on, an error lies clearly on one side
_MOST_SCORE, _MOST_FORETOLD, _RIDGE = 3.5, 0.98, 0.01


def given_latest(
    error: LearntError, scores: Floats, spacing_s: float, ahead_s: Floats
) -> LearntError:
    """`scores` end at the cut-off, with NaN in gaps. `ahead_s` has the steps' middles after it."""
    foretold = np.zeros((len(ahead_s), _MOST_USED))
    ago_s, seen = _latest(scores, spacing_s, _REACH_S - ahead_s[0])
    if not len(seen):
        return replace(error, foretold=foretold)
    lags_s = spacing_s * np.arange(
        math.ceil(min(ahead_s[-1] + ago_s[-1], _LONGEST_LAG_S) / spacing_s) + 1
    )
    by_lag = correlations([error], spacing_s, len(lags_s))[0]
    among = np.interp(np.abs(ago_s - ago_s[:, None]), lags_s, by_lag)
    strengths, vectors = np.linalg.eigh(among)
    whitening = (vectors / np.sqrt(strengths.clip(min=_RIDGE))) @ vectors.T
    loadings = np.interp(ahead_s[:, None] + ago_s, lags_s, by_lag, right=0) @ whitening
    sizes = np.linalg.norm(loadings, axis=1, keepdims=True)
    foretold[:, : len(seen)] = loadings = loadings / (sizes / _MOST_FORETOLD).clip(min=1)

    before, after = error.degrees_of_freedom, error.degrees_of_freedom + len(seen)
    known = whitening @ stdtrit(before, ndtr(seen.clip(-_MOST_SCORE, _MOST_SCORE)))
    scales = np.sqrt((1 - (loadings**2).sum(axis=1)) * (before + known @ known) / after)
    t = loadings @ known + scales * stdtrit(after, CHANCES)[:, None]
    # In theory, a dull morning can narrow the far tail by more than it lowers it. We rely on none
    # of that: on the side where the last error lay, no quantile comes nearer.
    side, usual = np.sign(seen[0]), stdtrit(before, CHANCES)[:, None]
    t += side * min(1, abs(seen[0]) / _CLEAR_SCORE) * (side * (usual - t)).clip(min=0)
    values = at_scores(error.values, -np.sign(t) * ndtri(stdtr(before, -np.abs(t)))).T
    return replace(
        error, values=rounded(values), degrees_of_freedom=after, foretold=rounded(foretold)
    )


def scores_in(tables: Floats, came: Floats) -> Floats:
    """Find the normal score of what came in each row of quantiles; NaN if it tells nothing."""
    found = np.full(len(came), np.nan)
    for place, (table, value) in enumerate(zip(tables, came.tolist(), strict=True)):
        if not math.isnan(value) and table[0] < table[len(table) // 2]:
            # Where the table is flat, as at no output, a value has the middle of those chances.
            chances = np.interp([value - 1e-9, value + 1e-9], table, CHANCES)
            found[place] = ndtri(chances.mean())
    return found


def _latest(scores: Floats, spacing_s: float, within_s: float) -> tuple[Floats, Floats]:
    """Pick a few of the last scores, newest first. Also return how long ago their middles were."""
    newest_first, picked = scores[::-1], list[int]()
    for place in np.flatnonzero(np.isfinite(newest_first[: max(0, int(within_s // spacing_s))])):
        if not picked or (place - picked[-1]) * spacing_s >= _APART_S:
            picked.append(int(place))
    picked = picked[:_MOST_USED]
    return (np.array(picked) + 0.5) * spacing_s, newest_first[picked]
