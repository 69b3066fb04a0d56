"""Collects Benders cuts, by solving draws in the predicted tail and extreme draws (outliers)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from vpp_reserve.arrays import Floats
from vpp_reserve.estimate.ranking import Guide, Population, rank
from vpp_reserve.estimate.response import Advance, Draws, Map, Outcome, Space, Stream, generator
from vpp_reserve.tasks import saved_as

# Makes outliers, given their count and their size in standard deviations; the most useful first.
Outliers = Callable[[int, float, np.random.Generator], Floats]

FIRST_OUTLIERS = 44
TAIL_DRAWS, ROUND_OUTLIERS = 16, 12

_CHUNK = 4
_PILOT_TAIL_DRAWS = 200  # draws of the pilot population that are expected below the quantile
_FEWEST_ROUNDS, _MOST_ROUNDS = 2, 6
_CONVERGED_GROWTH = 0.04  # learning ends when a round adds less to the tail, as a share of the risk
_OUTLIER_MARGIN = 1.3  # outliers lie this many standard deviations past the quantile
_SHRINK_FACTORS = np.linspace(1, 0.2, 17)
_MOST_NUMBERS = 2**23  # in one task, so that the draws of a large fleet fit the memory


@dataclass
class Learner:
    map_: Map
    outliers: Outliers
    space: Space
    risk: float
    seed: int
    floor: float  # the least that g can be
    advance: Advance
    solved: list[Draws] = field(default_factory=list)
    prediction_errors: list[Floats] = field(default_factory=list)  # of each round's tail draws
    _cuts: list[Floats] = field(default_factory=list)

    @property
    def solves(self) -> int:
        return sum(len(draws.z) for draws in self.solved)

    @property
    def cuts(self) -> Floats:
        return np.unique(np.array(self._cuts).round(9), axis=0)

    def solve(self, z: Floats) -> Draws:
        outcomes = []
        for part in self.map_(
            _solve_with_cuts, [z[i : i + _CHUNK] for i in range(0, len(z), _CHUNK)]
        ):
            outcomes += [outcome for outcome, _ in part]
            self._cuts += [cut for _, cut in part]
            self.advance(len(part))
        self.solved.append(Draws.of(z, outcomes))
        return self.solved[-1]

    def solve_outliers(self, rng: np.random.Generator) -> None:
        forecast = np.zeros(self.space.dimension)
        self.solve(np.vstack([forecast, self.outliers(FIRST_OUTLIERS, self._outlier_size, rng)]))

    def learn(self) -> None:
        """Add cuts in rounds, until they move hardly any more pilot draws below the quantile."""
        rng = generator(self.seed, Stream.LEARNING, len(self.solved))
        if not self.solved:
            self.solve_outliers(rng)
        population = Population.of_at_least(_PILOT_TAIL_DRAWS / self.risk, self.space, self.seed, 0)
        pilot = rank(population, self.cuts, self.risk, self.map_)
        for done in range(1, _MOST_ROUNDS + 1):
            quantile = max(self.floor, float(pilot.predicted[pilot.place(self.risk)]))
            shares = self.risk * 0.3 * 20 ** ((np.arange(TAIL_DRAWS) + rng.uniform()) / TAIL_DRAWS)
            tail = pilot.place(shares)
            found = self.solve(
                np.vstack(
                    [population.z(pilot.draws[tail]), *self._barely_safe_outliers(quantile, rng)]
                )
            )
            self.prediction_errors.append(
                pilot.predicted[tail].clip(min=self.floor) - found.value[:TAIL_DRAWS]
            )

            just_below = quantile - 1e-5 * abs(quantile)
            before = pilot.share_below(just_below)
            pilot = rank(population, self.cuts, self.risk, self.map_)
            if (
                done >= _FEWEST_ROUNDS
                and pilot.share_below(just_below) - before <= _CONVERGED_GROWTH * self.risk
            ):
                return

    @property
    def _outlier_size(self) -> float:
        return max(0.0, -float(ndtri(self.risk))) + _OUTLIER_MARGIN

    def _barely_safe_outliers(self, quantile: float, rng: np.random.Generator) -> list[Floats]:
        """Shrink outliers until the cuts call them safe, to find a limit that another one hides."""
        candidates = rng.permutation(self.outliers(10 * ROUND_OUTLIERS, self._outlier_size, rng))
        at_once = max(1, _MOST_NUMBERS // (len(_SHRINK_FACTORS) * self.space.dimension))
        task, found = partial(_predict, bounds=self.cuts), list[Floats]()
        for first in range(0, len(candidates), at_once):
            paths = candidates[first : first + at_once, None] * _SHRINK_FACTORS[:, None]
            (predicted,) = self.map_(task, [ndtr(paths.reshape(-1, self.space.dimension))])
            safe = predicted.reshape(len(paths), -1) >= quantile - 1e-5 * abs(quantile)
            found += [path[ok.argmax()] for path, ok in zip(paths, safe, strict=True) if ok.any()]
            if len(found) >= ROUND_OUTLIERS:
                break
        return found[:ROUND_OUTLIERS]


@saved_as("values and cuts")
def _solve_with_cuts(guide: Guide, chunk: Floats) -> list[tuple[Outcome, Floats]]:
    return [guide.solve_with_cut(z) for z in chunk]


@saved_as("predictions")
def _predict(guide: Guide, uniform: Floats, bounds: Floats) -> Floats:
    return guide.predict(bounds, uniform)
