"""Collects Benders cuts, by solving draws in the predicted tail and extreme draws (outliers)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.estimate.cut_pool import CutPool, outlier_size
from vpp_reserve.estimate.ranking import Guide, Population, Ranking, rank
from vpp_reserve.estimate.response import Advance, Draws, Map, Outcome, Space, Stream, generator

# Makes outliers, given their count and their size in standard deviations; the most useful first.
Outliers = Callable[[int, float, np.random.Generator], Floats]


class Lessons(NamedTuple):
    """How many draws are solved to learn from."""

    first_outliers: int
    tail_draws: int  # in each round, like the next two
    outliers: int
    outage_paths: int


THOROUGH, BRIEF = Lessons(44, 16, 12, 32), Lessons(19, 6, 6, 12)

_CHUNK = 2
_PILOT_TAIL_DRAWS = 200  # draws of the pilot population that are expected below the quantile
_FEWEST_ROUNDS, _MOST_ROUNDS = 2, 6
_CONVERGED_GROWTH = 0.04  # learning ends when a round adds less to the tail, as a share of the risk
_SHRINK_FACTORS = np.linspace(1, 0.2, 17)
_MOST_NUMBERS = 2**23  # in one task, so that the draws of a large fleet fit the memory
_OUTAGE_CUTS = 8  # the most that are learnt in a round
_OUTAGE_REACH = 4.0  # the most standard deviations by which a path lowers the units' coordinates
_HALVINGS = 6
_SURPRISE = 0.005  # as a share of the quantile


@dataclass
class Learner:
    map_: Map
    outliers: Outliers
    space: Space
    risk: float
    seed: int
    floor: float  # the least that g can be
    advance: Advance
    units: range = range(0)  # the coordinates of z that make a unit fail when they are low
    lessons: Lessons = THOROUGH
    is_settled: bool = True  # else the last round still found outages that matter
    solved: list[Draws] = field(default_factory=list)
    prediction_errors: list[Floats] = field(default_factory=list)  # of each round's tail draws
    pilot: Ranking | None = None  # by the cuts of the last round
    _pool: CutPool = field(default_factory=CutPool)
    _outage_solves: int = 0

    @property
    def solves(self) -> int:
        return sum(len(draws.z) for draws in self.solved) + self._outage_solves

    @property
    def cuts(self) -> Floats:
        return self._pool.rows

    def solve(self, z: Floats) -> Draws:
        outcomes, cuts = self._solve_only(z)
        self._pool.add(cuts)
        self.solved.append(Draws.of(z, outcomes))
        return self.solved[-1]

    def _solve_only(self, z: Floats) -> tuple[list[Outcome], list[Floats]]:
        outcomes, cuts = [], []
        for part in self.map_(
            _solve_with_cuts, [z[i : i + _CHUNK] for i in range(0, len(z), _CHUNK)]
        ):
            outcomes += [outcome for outcome, _ in part]
            cuts += [cut for _, cut in part]
            self.advance(len(part))
        return outcomes, cuts

    def solve_outliers(self, rng: np.random.Generator) -> None:
        outliers = self.outliers(self.lessons.first_outliers, outlier_size(self.risk), rng)
        self.solve(np.vstack([np.zeros(self.space.dimension), outliers]))

    def learn(self) -> None:
        """Add cuts in rounds, until they move hardly any more pilot draws below the quantile."""
        rng = generator(self.seed, Stream.LEARNING, len(self.solved))
        if not self.solved:
            self.solve_outliers(rng)
        population = Population.of_at_least(_PILOT_TAIL_DRAWS / self.risk, self.space, self.seed, 0)
        pilot, count = rank(population, self.cuts, self.risk, self.map_), self.lessons.tail_draws
        for done in range(1, _MOST_ROUNDS + 1):
            quantile = max(self.floor, float(pilot.predicted[pilot.place(self.risk)]))
            shares = self.risk * 0.3 * 20 ** ((np.arange(count) + rng.uniform()) / count)
            tail = pilot.place(shares)
            found = self.solve(
                np.vstack(
                    [population.z(pilot.draws[tail]), *self._barely_safe_outliers(quantile, rng)]
                )
            )
            self.prediction_errors.append(
                pilot.predicted[tail].clip(min=self.floor) - found.value[:count]
            )

            just_below = quantile - 1e-5 * abs(quantile)
            before = pilot.share_below(just_below)
            self.is_settled = not self._learn_outages(pilot, quantile)
            if not self.is_settled:  # where one such set of outages matters, more may
                self.lessons = self.lessons._replace(outage_paths=THOROUGH.outage_paths)
            pilot = self.pilot = rank(population, self.cuts, self.risk, self.map_)
            if (
                done >= _FEWEST_ROUNDS
                and pilot.share_below(just_below) - before <= _CONVERGED_GROWTH * self.risk
            ):
                self.is_settled = True
                return

    def _barely_safe_outliers(self, quantile: float, rng: np.random.Generator) -> list[Floats]:
        """Shrink outliers until the cuts call them safe, to find a limit that another one hides."""
        candidates = rng.permutation(
            self.outliers(10 * THOROUGH.outliers, outlier_size(self.risk), rng)
        )
        at_once = max(1, _MOST_NUMBERS // (len(_SHRINK_FACTORS) * self.space.dimension))
        task, found = partial(_predict, bounds=self.cuts), list[Floats]()
        for first in range(0, len(candidates), at_once):
            paths = candidates[first : first + at_once, None] * _SHRINK_FACTORS[:, None]
            (predicted,) = self.map_(task, [ndtr(paths.reshape(-1, self.space.dimension))])
            safe = predicted.reshape(len(paths), -1) >= quantile - 1e-5 * abs(quantile)
            found += [path[ok.argmax()] for path, ok in zip(paths, safe, strict=True) if ok.any()]
            if len(found) >= self.lessons.outliers:
                break
        return found[: self.lessons.outliers]

    def _learn_outages(self, pilot: Ranking, quantile: float) -> bool:
        """Look for sets of failed units that the cuts wrongly call safe, and tell if one was found.

        Where one unit stands in for another, only the loss of both shows, and no slope leads there.
        So draws lose ever more units for as long as the cuts allow, and are then solved.
        """
        if not self.units or quantile <= self.floor:
            return False
        rng = generator(self.seed, Stream.OUTAGES, len(self.solved))
        places = pilot.place(self.risk ** rng.uniform(size=self.lessons.outage_paths))
        starts, step = pilot.population.z(pilot.draws[places]), np.zeros(self.space.dimension)
        step[self.units] = -_OUTAGE_REACH
        least, predict = quantile - _SURPRISE * abs(quantile), partial(_predict, bounds=self.cuts)

        def seems_safe(z: Floats) -> Bools:
            (predicted,) = self.map_(predict, [ndtr(z)])
            return predicted >= quantile - 1e-5 * abs(quantile)

        def solved(z: Floats) -> tuple[Bools, list[Floats]]:
            outcomes, cuts = self._solve_only(z)
            self._outage_solves += len(z)
            return np.array([bound >= least for _, bound, _ in outcomes], dtype=bool), cuts

        ends, _ = bisect_draws(starts, starts + step, seems_safe)
        is_new = (ends != starts).any(axis=1)
        starts, ends = starts[is_new], ends[is_new]
        if not len(wrong := np.flatnonzero(~solved(ends)[0])[:_OUTAGE_CUTS]):
            return False
        # The cut of a draw with more outages than it takes says little about the likely ones.
        _, fewest = bisect_draws(starts[wrong], ends[wrong], lambda z: solved(z)[0])
        self._pool.add(solved(fewest)[1])
        return True


def bisect_draws(
    good: Floats, bad: Floats, is_good: Callable[[Floats], Bools]
) -> tuple[Floats, Floats]:
    """Bisect between each pair of draws, and return those on either side of the change."""
    for _ in range(_HALVINGS):
        middle = (good + bad) / 2
        passes = is_good(middle)[:, None]
        good, bad = np.where(passes, middle, good), np.where(passes, bad, middle)
    return good, bad


def _solve_with_cuts(guide: Guide, chunk: Floats) -> list[tuple[Outcome, Floats]]:
    return [guide.solve_with_cut(z) for z in chunk]


def _predict(guide: Guide, uniform: Floats, bounds: Floats) -> Floats:
    return guide.predict(bounds, uniform)
