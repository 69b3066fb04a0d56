"""Sorts a large population of draws by the value that Benders cuts predict, without solving."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.estimate.response import Map, Outcome, Space, Stream, generator

_CHUNK = 2**16  # draws in one task
_BATCH = 2**11  # draws that fit a processor's cache
_MOST_NUMBERS = 2**23  # in a batch, so that the draws of a large fleet fit the memory
_BULK = 2**12  # draws that stand for all those outside the tail
_TAIL_RISKS = 8  # the tail that is kept whole has this many times the risk
_UNMOVED_EVERY = 4  # so that no draw of a moved population weighs more than this
_MOST_AIMED_AT = 400  # of the pilot's tail
_NOTABLE_ERRORS = 4  # standard errors, by which the tail's centre must be off in a coordinate
_WORTH_MOVING, _MOST_KEPT = 2, 2**20


class Guide(Protocol):
    """A function g whose every solve also gives a Benders cut: an upper bound on g for all z."""

    def solve_with_cut(self, z: Floats) -> tuple[Outcome, Floats]: ...

    def predict(self, cuts: Floats, uniform: Floats, /) -> Floats:
        """Evaluate the lowest of the cuts at each draw, which is given as Φ(z)."""


@dataclass(frozen=True)
class Population:
    """A set of draws too large to store. Each is generated again from its index when needed."""

    space: Space
    size: int
    seed: int
    number: int
    # For importance sampling: the coordinates in which most draws are moved, and by how much.
    moved: tuple[int, ...] = ()
    shift: tuple[float, ...] = ()

    @classmethod
    def of_at_least(cls, size: float, space: Space, seed: int, number: int) -> "Population":
        unit = _CHUNK if size > _CHUNK else _BULK
        return cls(space, unit * math.ceil(size / unit), seed, number)

    def batches(self, first: int, count: int) -> Iterator[Floats]:
        """Yield Φ(z) of `count` draws from the `first`, as rows. Each batch overwrites the last."""
        width, rng = self.space.width, generator(self.seed, Stream.POPULATION, self.number)
        rng.bit_generator.advance(first * width)  # type: ignore[attr-defined]
        batch = np.empty((min(count, _BATCH, math.ceil(_MOST_NUMBERS / width)), width))
        for done in range(0, count, len(batch)):
            uniform = self.space.take(rng.random(out=batch[: count - done]))
            if self.moved:
                rows = np.flatnonzero((first + done + np.arange(len(uniform))) % _UNMOVED_EVERY)
                cells = np.ix_(rows, np.array(self.moved))
                uniform[cells] = ndtr(ndtri(uniform[cells]) + self.shift)
            yield uniform

    def weights(self, z: Floats) -> Floats:
        """How much likelier draws are in truth than here, given their `moved` coordinates."""
        shift, unmoved = np.array(self.shift), 1 / _UNMOVED_EVERY
        return np.asarray(1 / (unmoved + (1 - unmoved) * np.exp(z @ shift - shift @ shift / 2)))

    def z(self, draws: Ints) -> Floats:
        uniform = [next(self.batches(draw, 1)) for draw in draws.tolist()]
        return ndtri(np.vstack(uniform).clip(min=1e-17))


@dataclass(frozen=True, eq=False)
class Ranking:
    """Draws in order of their predicted value: all of the tail, then a sample of the others."""

    population: Population
    draws: Ints
    predicted: Floats
    cumulative: Floats  # the probability up to and including each
    tail: int  # how many of the draws are the tail
    effective_size: int  # of a plain population that would place the quantile as well

    def place(self, probability: Floats | float) -> Ints:
        return np.searchsorted(self.cumulative, probability).clip(max=len(self.draws) - 1)

    def share_below(self, limit: float) -> float:
        return float(np.diff(self.cumulative, prepend=0)[self.predicted < limit].sum())


def rank(population: Population, cuts: Floats, risk: float, map_: Map) -> Ranking:
    chunk = min(_CHUNK, population.size)
    keep = min(chunk, math.ceil(_TAIL_RISKS * (risk * chunk + 1)))
    task = partial(_lowest_predictions, population=population, bounds=cuts, chunk=chunk, keep=keep)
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
        population.size,
    )


def rank_towards_tail(
    pilot: Ranking, size: float, number: int, cuts: Floats, risk: float, map_: Map
) -> Ranking:
    """Rank a population that is worth `size` plain draws, by moving it to the pilot's tail.

    The pilot's own tail shows what that gains, so a second way to fail cannot be overlooked.
    """
    plain = Population.of_at_least(size, pilot.population.space, pilot.population.seed, number)
    z = pilot.population.z(pilot.draws[: min(int(pilot.place(risk)), _MOST_AIMED_AT) + 1])
    centre = z.mean(axis=0).round(2)
    moved = np.flatnonzero(np.abs(centre) > _NOTABLE_ERRORS / math.sqrt(len(z)))
    aimed = replace(plain, moved=tuple(moved.tolist()), shift=tuple(centre[moved].tolist()))
    # One more draw of the largest weight stands for the ways to fail that the pilot has not met.
    gain = _gain(np.append(aimed.weights(z[:, moved]), _UNMOVED_EVERY).mean(), risk)
    if gain < _WORTH_MOVING or size / gain > _MOST_KEPT or risk * _TAIL_RISKS >= 1:
        return rank(plain, cuts, risk, map_)
    aimed = replace(aimed, size=_BULK * math.ceil(size / gain / _BULK))
    task = partial(_weighted_predictions, population=aimed, bounds=cuts)
    predicted, weight = np.hstack(list(map_(task, range(0, aimed.size, _CHUNK))))
    draws = np.argsort(predicted, kind="stable")
    weight = weight[draws] / aimed.size
    below, tail = np.searchsorted(weight.cumsum(), [risk, _TAIL_RISKS * risk]).clip(
        1, len(draws) - 1
    )
    weight[tail:] *= (1 - weight[:tail].sum()) / weight[tail:].sum()
    seen = _gain(aimed.size * weight[:below] @ weight[:below] / weight[:below].sum(), risk)
    effective_size = round(aimed.size * min(gain, seen))
    return Ranking(aimed, draws, predicted[draws], weight.cumsum(), int(tail), effective_size)


def _gain(mean_weight: float, risk: float) -> float:
    """By what factor the variance of the tail's probability falls, given its true mean weight."""
    return (1 - risk) / max(float(mean_weight) - risk, 1e-3)


def _weighted_predictions(
    guide: Guide, first: int, population: Population, bounds: Floats
) -> Floats:
    found = [
        (guide.predict(bounds, uniform), population.weights(ndtri(uniform[:, population.moved])))
        for uniform in population.batches(first, min(_CHUNK, population.size - first))
    ]
    return np.hstack(found)


def _lowest_predictions(
    guide: Guide, first: int, population: Population, bounds: Floats, chunk: int, keep: int
) -> tuple[Ints, Floats]:
    """Return the indices and predictions of a chunk's `keep` lowest draws by the cuts `bounds`."""
    batches = population.batches(first, chunk)
    predicted = np.concatenate([guide.predict(bounds, uniform) for uniform in batches])
    if first == 0:  # the first chunk adds an even sample of its other draws
        order, step = np.argsort(predicted, kind="stable"), chunk // _BULK
        chosen = np.concatenate([order[:keep], order[keep + step // 2 :: step]])
    else:
        candidates = np.flatnonzero(predicted <= np.partition(predicted, keep - 1)[keep - 1])
        chosen = candidates[np.argsort(predicted[candidates], kind="stable")[:keep]]
    return first + chosen, predicted[chosen]
