"""Confidence limits of a quantile, by testing the probability below each candidate value."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, bdtrc, gammaincinv

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.estimate.sample import Sample, Strata


@dataclass(frozen=True)
class Quantile:
    """An estimate with its confidence limits. A limit is infinite if the sample is too small."""

    value: float
    interval: tuple[float, float]  # two-sided, 95%
    safe: float  # one-sided, 95%


def estimate_quantile(sample: Sample, risk: float) -> Quantile:
    """Estimate the quantile. Lower limits use the incumbents, and the upper the dual bounds."""
    value = sample.quantile(risk)
    limits: _BinomialLimits | _SubsetLimits | _StratifiedLimits
    if sample.strata:
        limits = _StratifiedLimits(sample, sample.strata, risk)
    else:
        limits = (
            _BinomialLimits(sample, risk)
            if len(sample.levels) == 1
            else _SubsetLimits(sample, risk)
        )
    low, safe = (min(limits.lower(error), value) for error in (0.025, 0.05))
    return Quantile(value, (low, max(limits.upper(0.025), value)), safe)


def fewest_draws(risk: float) -> int:
    """Count the independent draws that a finite safe quantity and upper limit need."""
    return math.ceil(max(math.log(0.05) / math.log1p(-risk), math.log(0.025) / math.log(risk)))


@dataclass(frozen=True)
class _BinomialLimits:
    """Limits from the order statistics of independent draws, exact for any distribution."""

    sample: Sample
    risk: float

    def lower(self, error: float) -> float:
        values = np.sort(self.sample.value)
        passing = np.flatnonzero(bdtr(np.arange(len(values)), len(values), self.risk) <= error)
        return float(values[passing[-1]]) if len(passing) else -math.inf

    def upper(self, error: float) -> float:
        bounds = np.sort(self.sample.bound)
        passing = np.flatnonzero(bdtrc(np.arange(len(bounds)), len(bounds), self.risk) <= error)
        return float(bounds[passing[0]]) if len(passing) else math.inf


@dataclass(frozen=True)
class _StratifiedLimits:
    """Limits for the guided method, from the sampling errors of the population and of the strata.

    A few wide strata can hold much of the probability, so its error is taken as gamma distributed.
    """

    sample: Sample
    strata: Strata
    risk: float

    def lower(self, error: float) -> float:
        """Go down from the quantile until the probability below is surely within the risk."""
        limit = self.sample.quantile(self.risk)
        for value in np.unique(self.sample.value[self.sample.value < limit])[::-1].tolist():
            hit = self.sample.value <= value
            mean, variance = self._moments(hit)
            heaviest = float(self.strata.weight[np.flatnonzero(hit)[-1]])  # allows for one more
            if _gamma_quantile(1 - error, mean + heaviest, variance + heaviest**2) <= self.risk:
                break
            limit = value
        return limit

    def upper(self, error: float) -> float:
        for bound in np.unique(self.sample.bound).tolist():
            if _gamma_quantile(error, *self._moments(self.sample.bound <= bound)) > self.risk:
                return float(bound)
        return math.inf

    def _moments(self, hit: Bools) -> tuple[float, float]:
        mean = float(self.strata.weight[hit].sum())
        return mean, self.strata.variance(hit) + mean * (1 - mean) / self.strata.population


@dataclass(frozen=True)
class _SubsetLimits:
    """Limits for subset simulation, which allow for the correlation of its draws.

    The descendants of one draw of level 0 form a family, and families are independent. Their
    scatter therefore holds all correlation, within chains and between levels. An estimate is a
    sum over few, unequal families, so its limits are those of a weighted Poisson sum (the gamma
    interval of Fay and Feuer, 1997).
    """

    sample: Sample
    risk: float

    def lower(self, error: float) -> float:
        """Return the first value up to which the probability may exceed the risk."""
        for value in self._candidates(self.sample.value):
            mean, variance, family = self._moments(self.sample.value, value)
            if _gamma_quantile(1 - error, mean + family, variance + family**2) > self.risk:
                return value
        return math.inf

    def upper(self, error: float) -> float:
        """Return the first dual bound up to which the probability surely exceeds the risk."""
        for bound in self._candidates(self.sample.bound, self.risk):
            mean, variance, _ = self._moments(self.sample.bound, bound)
            if _gamma_quantile(error, mean, variance) > self.risk:
                return bound
        return math.inf

    def _candidates(self, values: Floats, least_weight: float = 0) -> list[float]:
        """List the distinct values, thinned in a large sample to steps of 0.2% in probability."""
        distinct, place = np.unique(values, return_inverse=True)
        below = np.cumsum(np.bincount(place, self.sample.weight))
        distinct, below = distinct[below > least_weight], below[below > least_weight]
        return list(distinct[np.unique(np.floor(500 * np.log(below)), return_index=True)[1]])

    def _moments(self, values: Floats, limit: float) -> tuple[float, float, float]:
        """Return P(value ≤ limit), its variance, and the weight of the largest family in it."""
        levels = self.sample.levels
        hit = values <= limit
        ancestor = np.concatenate([level.ancestor for level in levels])
        families = np.bincount(ancestor, hit * self.sample.weight, len(levels[0].ancestor))
        mean = float(families.sum())
        variance = float(((families - families.mean()) ** 2).sum())

        # Few surviving families understate their own scatter. Au and Beck's sum is a floor.
        squared_cov = 0.0
        for level, hits in zip(levels, np.split(hit, len(levels)), strict=True):
            if not level.seeds.any() or (hits & ~level.seeds).any():
                squared_cov += level.squared_cov(hits)
                break
            squared_cov += level.squared_cov(level.seeds)
        variance = max(variance, squared_cov * mean**2)
        return mean, variance, float(families.max())


def _gamma_quantile(probability: float, mean: float, variance: float) -> float:
    if variance <= 0:
        return mean
    return float(gammaincinv(mean**2 / variance, probability)) * variance / mean
