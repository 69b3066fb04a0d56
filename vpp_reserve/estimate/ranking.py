"""Ordering a large population of draws by what the learnt bounds predict."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.estimate.response import Map, Outcome, Space, Stream, generator
from vpp_reserve.tasks import saved_as

_CHUNK = 2**16  # a unit of work
_BATCH = 2**11  # fits a processor's cache
_BULK = 2**12  # draws that stand for all those outside the tail
_TAIL_RISKS = 8


class Guide(Protocol):
    """A response whose every solve also gives an upper bound for all other draws."""

    def solve_with_cut(self, z: Floats) -> tuple[Outcome, Floats]: ...

    def predict(self, bounds: Floats, uniform: Floats) -> Floats:
        """The least of the `bounds`, for draws given as Φ(z)."""


@dataclass(frozen=True)
class Population:
    """Never stored: any of its draws can be made again from its number."""

    space: Space
    size: int
    seed: int
    number: int

    @classmethod
    def of_at_least(cls, size: float, space: Space, seed: int, number: int) -> "Population":
        unit = _CHUNK if size > _CHUNK else _BULK
        return cls(space, unit * math.ceil(size / unit), seed, number)

    def uniform(self, first: int, count: int) -> Floats:
        rng = generator(self.seed, Stream.POPULATION, self.number)
        rng.bit_generator.advance(first * self.space.width)  # type: ignore[attr-defined]
        return self.space.take(rng.random((count, self.space.width)))

    def z(self, draws: Ints) -> Floats:
        return ndtri(np.vstack([self.uniform(draw, 1) for draw in draws.tolist()]).clip(min=1e-17))


@dataclass(frozen=True, eq=False)
class Ranking:
    """The whole tail, lowest first; then a sample of the other draws, lowest first."""

    population: Population
    draws: Ints
    predicted: Floats
    cumulative: Floats  # the probability up to and including each
    tail: int

    def place(self, probability: Floats | float) -> Ints:
        return np.searchsorted(self.cumulative, probability).clip(max=len(self.draws) - 1)

    def share_below(self, limit: float) -> float:
        return float(np.diff(self.cumulative, prepend=0)[self.predicted < limit].sum())


def rank(population: Population, bounds: Floats, risk: float, map_: Map) -> Ranking:
    chunk = min(_CHUNK, population.size)
    keep = min(chunk, math.ceil(_TAIL_RISKS * (risk * chunk + 1)))
    task = partial(
        _lowest_predictions, population=population, bounds=bounds, chunk=chunk, keep=keep
    )
    parts = list(map_(task, range(0, population.size, chunk)))

    draws, predicted = (np.concatenate([part[i][:keep] for part in parts]) for i in (0, 1))
    order = np.lexsort((draws, predicted))
    bulk, bulk_predicted = (array[keep:] for array in parts[0])
    bulk_weight = (1 - len(draws) / population.size) / max(1, len(bulk))
    weight = np.repeat([1 / population.size, bulk_weight], [len(draws), len(bulk)])
    return Ranking(
        population,
        np.concatenate([draws[order], bulk]),
        np.concatenate([predicted[order], bulk_predicted]),
        np.cumsum(weight) / weight.sum(),
        len(draws),
    )


@saved_as("lowest predictions")
def _lowest_predictions(
    guide: Guide, first: int, population: Population, bounds: Floats, chunk: int, keep: int
) -> tuple[Ints, Floats]:
    """The first chunk adds an even sample of its other draws. Ties go by the draws' numbers."""
    batches = (population.uniform(start, _BATCH) for start in range(first, first + chunk, _BATCH))
    predicted = np.concatenate([guide.predict(bounds, uniform) for uniform in batches])
    if first == 0:
        order, step = np.argsort(predicted, kind="stable"), chunk // _BULK
        chosen = np.concatenate([order[:keep], order[keep + step // 2 :: step]])
    else:
        candidates = np.flatnonzero(predicted <= np.partition(predicted, keep - 1)[keep - 1])
        chosen = candidates[np.argsort(predicted[candidates], kind="stable")[:keep]]
    return first + chosen, predicted[chosen]
