"""Functions of z whose quantiles are known, and how well an estimator finds them."""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from vpp_reserve.estimate import subset
from vpp_reserve.estimate.interval import estimate_quantile
from vpp_reserve.estimate.response import Space
from vpp_reserve.estimate.subset import subset_sample


@dataclass(frozen=True)
class Known:
    dimension: int
    value: Any
    quantile: Any  # of the risk

    def __call__(self, z):
        value = float(self.value(z))
        return value, value, True

    @property
    def space(self):
        return Space(self.dimension)

    def map(self, task, items):
        return (task(self, item) for item in items)


def linear(dimension):
    return Known(dimension, lambda z: 10 + z.sum() / dimension**0.5, lambda risk: 10 + ndtri(risk))


def _two_modes_quantile(risk):
    return 10 + brentq(lambda x: 1 - (1 - ndtr(x)) * (1 - ndtr(x / 1.05)) - risk, -9, 0)


KNOWN = {
    "linear-1": linear(1),
    "linear-2": linear(2),
    "linear-200": linear(200),
    # 99.3% of all draws tie at the top.
    "plateau": Known(3, lambda z: min(10 + z[0], 7.55), lambda risk: min(10 + ndtri(risk), 7.55)),
    "steps": Known(
        3,
        lambda z: np.floor(4 * (10 + z[0])) / 4,
        lambda risk: np.floor(4 * (10 + ndtri(risk))) / 4,
    ),
    "two-modes": Known(4, lambda z: 10 + min(z[0], -1.05 * z[1]), _two_modes_quantile),
}


@dataclass(frozen=True)
class Score:
    bias: float
    deviation: float
    coverage: float
    safety: float

    @property
    def passes(self):
        return abs(self.bias) <= 0.4 * self.deviation and min(self.coverage, self.safety) >= 0.9


def score_subset(known, *, risk=1e-3, samples=1000, seeds=100, **options):
    true = known.quantile(risk)
    sample = partial(subset_sample, known.map, known.space, risk, samples, **options)
    estimate = lru_cache(1)(estimate_quantile)  # the sampler has just asked for the same limits
    with patch.object(subset, "estimate_quantile", estimate):
        found = [estimate(sample(seed, lambda _: None), risk) for seed in range(seeds)]
    errors = np.array([quantile.value - true for quantile in found])
    return Score(
        bias=errors.mean(),
        deviation=errors.std(),
        coverage=np.mean([q.interval[0] <= true <= q.interval[1] for q in found]),
        safety=np.mean([q.safe <= true for q in found]),
    )
