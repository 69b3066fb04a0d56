"""The guided method: rank millions of draws by learnt bounds, and solve a stratified sample.

The bounds only decide where the solves go. The estimate rests on true values, each weighted by the
share of the population in its stratum, so a poor bound costs precision and adds no bias.
"""

import math
from dataclasses import dataclass

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.estimate.learning import FIRST_OUTLIERS, ROUND_OUTLIERS, TAIL_DRAWS, Learner
from vpp_reserve.estimate.ranking import Population, Ranking, rank
from vpp_reserve.estimate.response import Stream, generator
from vpp_reserve.estimate.sample import Level, Sample, Strata

PREDICTED = "the bounds predict new solves"

_HITS_PER_SOLVE = 16  # draws below the quantile; this balances the two errors
_MOST_DRAWS = 2**28
_FEWEST_HITS = 400
_ATTEMPTS = 3
# The correction's standard error, as a share of the risk. Subset simulation's is about 0.25.
_GOOD, _ACCEPTABLE = 0.08, 0.15
_PLATEAU = 20  # draws that tie
_HEAVY = 0.25  # of the risk: a stratum in which no draw was expected to fall short


@dataclass(frozen=True)
class GivenUp:
    reason: str


def planned_solves(samples: int) -> int:
    return 1 + FIRST_OUTLIERS + 3 * (TAIL_DRAWS + ROUND_OUTLIERS) + samples


def guided_sample(learner: Learner, samples: int) -> Sample | GivenUp:
    risk = learner.risk
    size = min(_MOST_DRAWS, _HITS_PER_SOLVE * samples / risk)
    if size * risk < _FEWEST_HITS:
        return GivenUp("this reliability would need too many draws to rank")
    size = max(size, min(2**20, 4 * size))
    for attempt in range(1, _ATTEMPTS + 1):
        learner.learn()
        population = Population.of_at_least(size, learner.space, learner.seed, attempt)
        ranking = rank(population, learner.bounds, risk, learner.map_)
        sample = _solve_strata(learner, ranking, samples)
        quantile, surprises = sample.quantile(risk), _surprises(sample, risk)
        if (sample.bound[surprises] > quantile).any() or _has_integer_cliff(learner, quantile):
            return GivenUp("the relaxation hides shortfalls that the binaries cause")
        assert sample.strata is not None
        error = (
            math.sqrt(sample.strata.variance(sample.value < quantile - 1e-5 * abs(quantile))) / risk
        )
        if not len(surprises) and error <= (_GOOD if attempt < _ATTEMPTS else _ACCEPTABLE):
            return sample
    return GivenUp("its bounds predicted new solves badly")


def _solve_strata(learner: Learner, ranking: Ranking, samples: int) -> Sample:
    ends = _stratum_ends(ranking, _band(learner, ranking), learner, samples)
    rng = generator(learner.seed, Stream.STRATA, ranking.population.number)
    chosen = rng.integers(np.concatenate([[0], ends[:-1]]), ends)
    draws = learner.solve(ranking.population.z(ranking.draws[chosen]))
    weight = np.diff(ranking.cumulative[ends - 1], prepend=0)
    strata = Strata(
        weight, ranking.predicted[chosen].clip(min=learner.floor), ranking.population.size
    )
    return Sample(
        (Level.independent(draws, np.zeros(len(ends))),), learner.solves, PREDICTED, strata
    )


def _band(learner: Learner, ranking: Ranking) -> tuple[float, float]:
    """The probabilities between which a draw may fall on either side of the quantile."""
    risk = learner.risk
    predicted = float(ranking.predicted[ranking.place(risk)])
    usual, large = np.quantile(np.concatenate(learner.misses[-2:]).clip(min=0), [0.5, 0.85])
    sampling = 4 / math.sqrt(risk * ranking.population.size)
    low = min(risk, max(0.4 * risk, ranking.share_below(predicted - usual)))
    high = max(risk, min(3 * risk, ranking.share_below(predicted + large)))
    return low * (1 - sampling), min(1.0, high * (1 + sampling))


def _stratum_ends(
    ranking: Ranking, band: tuple[float, float], learner: Learner, samples: int
) -> Ints:
    """Strata are narrow within the band, and widen with the distance from it."""
    share = ranking.cumulative
    distance = np.maximum(band[0] - share, share - band[1]).clip(min=0)
    growth = np.minimum(0.1 + 0.04 * distance / learner.risk, 0.5)
    width = (band[1] - band[0]) / 170 + growth * distance
    strata: Floats = np.cumsum(np.diff(share, prepend=0) / width)
    ends = np.searchsorted(strata, np.linspace(0, strata[-1], samples, endpoint=False)[1:]) + 1
    # No stratum mixes draws of unequal weight, or feasible draws with infeasible ones.
    changes = np.flatnonzero(np.diff(ranking.predicted < learner.floor)) + 1
    return np.unique(np.concatenate([ends, changes, [ranking.tail, len(share)]]))


def _surprises(sample: Sample, risk: float) -> Ints:
    """Draws that fell short in a wide stratum, where none was expected to."""
    assert sample.strata is not None
    quantile, predicted = sample.quantile(risk), sample.strata.predicted
    noise = 1e-5 * abs(quantile) + 1e-6
    below, tied = sample.value < quantile - noise, abs(sample.value - quantile) <= noise
    # On a plateau that the binaries never undercut, a tie with a gap above it is no shortfall.
    on_plateau = tied.sum() >= _PLATEAU and not (below & (sample.bound > quantile + noise)).any()
    true = sample.bound if on_plateau else sample.value
    overrated = predicted > true + 1e-4 * np.abs(true) + 1e-5
    far_above = (sample.weight > _HEAVY * risk) & (np.cumsum(sample.weight) > risk)
    return np.flatnonzero(far_above & (below | (tied & overrated)))


def _has_integer_cliff(learner: Learner, quantile: float) -> bool:
    """Whether a solve fell far short where its own relaxation did not. No bound can learn that."""
    halfway = (quantile + learner.floor) / 2
    return any(((d.value < halfway) & (d.bound > quantile)).any() for d in learner.solved)
