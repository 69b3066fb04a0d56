"""The draws of a population in which each cut is lowest. Only those can decide a baseline."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.estimate.ranking import Population
from vpp_reserve.estimate.response import Map
from vpp_reserve.solve.group import Group

_CHUNK = 2**16  # draws in one task
_KEPT_RISKS = 1.25  # the draws that are kept for each cut, in units of the risk
_SINGLE_PRECISION = 1e-5  # of features
_NOISE_KW = 1e-6


class Proposal(NamedTuple):
    """A baseline, and the quantity that the cuts allow on it. That is negative if none holds."""

    baseline_kw: Floats
    quantity_kw: float


@dataclass(frozen=True, eq=False)
class Tails:
    """Cuts weight × q ≤ slopes @ b + offset, each with its lowest offsets in rising order."""

    population: Population
    risk: float
    weights: Floats
    slopes: Floats
    offsets: Floats  # a row for each cut
    draws: Ints  # whose offsets they are

    @classmethod
    def of(
        cls, cuts: Floats, steps: int, population: Population, risk: float, map_: Map
    ) -> "Tails":
        chunk = min(_CHUNK, population.size)
        kept = min(population.size, math.ceil(_KEPT_RISKS * risk * population.size) + 2)
        expected = kept * chunk / population.size
        keep = min(chunk, kept, math.ceil(expected + 4 * math.sqrt(expected)) + 2)
        constants, varying = cuts[:, 1 + steps], cuts[:, 2 + steps :]
        task = partial(_lowest, population=population, varying=varying, chunk=chunk, keep=keep)
        parts = list(map_(task, range(0, population.size, chunk)))
        draws, moves = map(np.hstack, zip(*parts, strict=True))
        order = np.argsort(moves, axis=1, kind="stable")[:, :kept]
        moves = np.take_along_axis(moves, order, axis=1)
        # Many draws can tie at the very edge of a cut, so stay clear of their rounding.
        margins = _SINGLE_PRECISION * np.abs(moves)
        offsets, lowest = constants[:, None] + moves - margins, np.take_along_axis(draws, order, 1)
        # But a unit that fails cancels its own term. The idle baseline must stay on such an edge.
        offsets[np.abs(offsets + margins) <= margins] = 0
        return cls(population, risk, cuts[:, 0], cuts[:, 1 : 1 + steps], offsets, lowest)

    def joined(self, more: "Tails") -> "Tails":
        names = ("weights", "slopes", "offsets", "draws")
        arrays = (np.concatenate([getattr(self, name), getattr(more, name)]) for name in names)
        return Tails(self.population, self.risk, *arrays)

    @property
    def allowed(self) -> float:
        """The number of draws that may fall short."""
        return self.risk * self.population.size

    @cached_property
    def numbers(self) -> Ints:
        """`draws`, numbered from 0 without gaps."""
        return np.unique(self.draws, return_inverse=True)[1].reshape(self.draws.shape)

    def room_kw(self, proposal: Proposal) -> Floats:
        """Return how far each of `draws` is from breaking its cut."""
        shift_kw = self.slopes @ proposal.baseline_kw - self.weights * proposal.quantity_kw
        return np.asarray(self.offsets + shift_kw[:, None] + _NOISE_KW)

    def failing(self, proposal: Proposal, cuts: Bools | None = None) -> Bools:
        """Mark the draws, by their `numbers`, in which the proposal breaks any of these cuts."""
        breaks = self.room_kw(proposal) < 0
        if cuts is not None:
            breaks &= cuts[:, None]
        return np.bincount(self.numbers[breaks], minlength=self.numbers.max() + 1) > 0

    def risks_spent(self, proposal: Proposal, cuts: Bools | None = None) -> float:
        return float(self.failing(proposal, cuts).sum()) / self.allowed

    def quantile_kw(self, baseline_kw: Floats) -> float:
        """Predict the reliable quantity on a baseline; negative if too few draws can keep it."""
        room_kw = self.room_kw(Proposal(baseline_kw, 0))
        values_kw = np.where(self.weights[:, None] > 0, room_kw, np.where(room_kw < 0, -1, np.inf))
        lowest_kw = np.full(self.numbers.max() + 1, np.inf)
        np.minimum.at(lowest_kw, self.numbers, values_kw)
        return float(np.sort(lowest_kw)[min(int(self.allowed), len(lowest_kw) - 1)]) - _NOISE_KW


def _lowest(
    group: Group, first: int, population: Population, varying: Floats, chunk: int, keep: int
) -> tuple[Ints, Floats]:
    """Return, for each cut, the draws of a chunk that move it lowest, and how far they do."""
    weights, moves = varying.astype(np.float32), np.empty((len(varying), chunk), dtype=np.float32)
    done = 0
    for uniform in population.batches(first, chunk):
        moves[:, done : (done := done + len(uniform))] = weights @ group.features(uniform)[1:]
    # Of draws that tie, every cut and every processor must take the same: the first.
    chosen = []
    for row in moves:
        edge = np.partition(row, keep - 1)[keep - 1]
        chosen.append(np.append(np.flatnonzero(row < edge), np.flatnonzero(row == edge))[:keep])
    return first + np.array(chosen), np.take_along_axis(moves, np.array(chosen), 1).astype(float)
