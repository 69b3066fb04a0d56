"""An estimator's solved draws, by level of subset simulation and as one weighted sample."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.estimate.response import Draws

# 1 − 0.999 is not quite 0.001, and a sum of weights is not exact either.
ROUNDING = 1e-9

_ATOM_DRAWS = 5


@dataclass(frozen=True, eq=False)
class Level:
    """A level of subset simulation: draws of z given that g is below a threshold (none at 0)."""

    draws: Draws
    probability: float  # that g is below the threshold
    tie: Floats  # orders equal values
    chain: Ints  # draws of one chain are adjacent, in the order that they were visited
    ancestor: Ints  # the draw of level 0 that each descends from
    seeds: Bools  # the draws at which the next level's chains start
    threshold: float = math.inf  # no value in the region is higher
    proposal_width: float = math.nan
    acceptance: float = math.nan

    @classmethod
    def independent(cls, draws: Draws, tie: Floats) -> "Level":
        each = np.arange(len(tie))
        return cls(draws, 1.0, tie, each, each, np.zeros(len(tie), dtype=bool))

    def chain_correlation(self, hit: Bools) -> float:
        """Compute Au and Beck's γ: correlation within chains multiplies the variance by 1 + γ."""
        share = hit.mean()
        if share in (0, 1):
            return 0.0
        deviations = np.bincount(self.chain, hit - share)
        return max(0.0, float((deviations**2).sum() / (len(hit) * share * (1 - share))) - 1)

    def squared_cov(self, hit: Bools) -> float:
        """Estimate the squared coefficient of variation of the share `hit` in this level."""
        share = max(hit.mean(), 1 / len(hit))
        return float((1 - share) / (share * len(hit)) * (1 + self.chain_correlation(hit)))


@dataclass(frozen=True, eq=False)
class Strata:
    """The guided method's strata: the probability of each, and its solved draw's prediction."""

    weight: Floats
    predicted: Floats
    population: int  # the number of ranked draws

    def variance(self, hit: Bools) -> float:
        """Estimate the variance of the `hit` strata's total weight, by successive differences."""
        differs = np.pad(np.diff(hit), 1, mode="edge").astype(float)
        return float(self.weight**2 @ (differs[:-1] + differs[1:]) / 4)


@dataclass(frozen=True, eq=False)
class Sample:
    """All levels as one weighted sample. A chain's seed weighs nothing: the next level has it."""

    levels: tuple[Level, ...]
    solves: int
    stop_reason: str
    strata: Strata | None = None  # of the only level, for the guided method

    @cached_property
    def weight(self) -> Floats:
        if self.strata:
            return self.strata.weight
        return np.concatenate([~x.seeds * x.probability / len(x.seeds) for x in self.levels])

    @cached_property
    def value(self) -> Floats:
        return np.concatenate([level.draws.value for level in self.levels])

    @cached_property
    def bound(self) -> Floats:
        return np.concatenate([level.draws.bound for level in self.levels])

    @cached_property
    def feasible(self) -> Bools:
        return np.concatenate([level.draws.feasible for level in self.levels])

    def z(self, i: int) -> Floats:
        level, place = divmod(i, len(self.levels[0].tie))
        z: Floats = self.levels[level].draws.z[place]
        return z

    def quantile(self, risk: float) -> float:
        """Return the largest q for which the values below q weigh at most `risk`."""
        return float(self.value[self.around(risk, 0)[0]])

    def bound_quantile(self, risk: float) -> float:
        """Return the quantile of the dual bounds, which no better solutions could exceed."""
        return float(self.bound[self._around(self.bound, risk, 0)[0]])

    def has_atom_at(self, value: float) -> bool:
        """Tell whether g is flat at `value`: several distinct draws give it, but for noise."""
        equal = np.flatnonzero(np.isclose(self.value, value, rtol=1e-6, atol=0))
        return len({self.z(i).tobytes() for i in equal.tolist()}) >= _ATOM_DRAWS

    def near(self, risk: float, count: int) -> list[Floats]:
        """Return z of up to `count` distinct draws, from the quantile upwards."""
        near = self.around(risk, 20 * count)
        draws = (self.z(i) for i in near[self.value[near] >= self.quantile(risk)].tolist())
        return list({z.tobytes(): z for z in draws}.values())[:count]

    def around(self, risk: float, reach: int) -> Ints:
        """Return the indices of the draw at the quantile and of up to `reach` on either side."""
        return self._around(self.value, risk, reach)

    def _around(self, values: Floats, risk: float, reach: int) -> Ints:
        order = np.flatnonzero(self.weight)
        order = order[np.argsort(values[order], kind="stable")]
        place = np.searchsorted(np.cumsum(self.weight[order]), risk * (1 + ROUNDING), side="right")
        middle = min(int(place), len(order) - 1)
        return order[max(0, middle - reach) : middle + reach + 1]
