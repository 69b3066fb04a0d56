"""Learns how far a column's large errors come together, as the degrees of freedom of a t copula."""

import numpy as np
from scipy.special import gammaln, ndtr, stdtrit

from vpp_reserve.arrays import Floats
from vpp_reserve.case.learnt import SCORES

_CHOICES = (100, 20, 10, 6, 4, 3)  # the first is as good as a Gaussian copula
_FEWEST_PAIRS = 50
_MOST_CORRELATION = 0.999


def degrees_of_freedom(scores: Floats, lag: int) -> int:
    """Choose by maximum likelihood, on the pairs of past normal scores that are `lag` apart."""
    pairs = np.array([scores[:-lag], scores[lag:]])
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if pairs.shape[1] < _FEWEST_PAIRS or not pairs.std(axis=1).all():
        return _CHOICES[0]
    correlation = float(np.corrcoef(pairs)[0, 1].clip(-_MOST_CORRELATION, _MOST_CORRELATION))
    return max(_CHOICES, key=lambda freedom: _log_likelihood(pairs, correlation, freedom))


def _log_likelihood(pairs: Floats, correlation: float, freedom: int) -> float:
    t = np.sinh(np.interp(pairs, SCORES, np.arcsinh(stdtrit(freedom, ndtr(SCORES)))))
    distance = (t[0] ** 2 - 2 * correlation * t[0] * t[1] + t[1] ** 2) / (1 - correlation**2)
    together = -(freedom + 2) / 2 * np.log1p(distance / freedom)
    apart = -(freedom + 1) / 2 * np.log1p(t**2 / freedom).sum(axis=0)
    constant = gammaln(freedom / 2 + 1) + gammaln(freedom / 2) - 2 * gammaln((freedom + 1) / 2)
    return float(constant + (together - apart).mean())
