"""The guided method: rank millions of draws by Benders cuts, and solve a stratified sample.

The cuts only decide where the solves go. The estimate rests on true values, each weighted by the
share of the population in its stratum, so a poor cut costs precision and adds no bias.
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

_TAIL_DRAWS_PER_SOLVE = 16  # this balances the population's sampling error and the strata's
_MOST_DRAWS = 2**28
_FEWEST_TAIL_DRAWS = 400
_ATTEMPTS = 3
# The strata's standard error, as a share of the risk. Subset simulation's is about 0.25.
_GOOD_ERROR, _ACCEPTABLE_ERROR = 0.08, 0.15
_PLATEAU_DRAWS = 20  # with this many equal values, g is taken to be flat there
_WIDE_STRATUM = 0.25  # as a share of the risk; no draw of so wide a stratum should fall short


@dataclass(frozen=True)
class GivenUp:
    reason: str
    saw_hidden_failure: bool = False  # one that no cut can show, so no cross-check either


def planned_solves(samples: int) -> int:
    return 1 + FIRST_OUTLIERS + 3 * (TAIL_DRAWS + ROUND_OUTLIERS) + samples


def guided_sample(learner: Learner, samples: int) -> Sample | GivenUp:
    """Learn cuts, rank a population and solve its strata, until the cuts predict well enough."""
    risk = learner.risk
    size = min(_MOST_DRAWS, _TAIL_DRAWS_PER_SOLVE * samples / risk)
    if size * risk < _FEWEST_TAIL_DRAWS:
        return GivenUp("this reliability would need too many draws to rank")
    size = max(size, min(2**20, 4 * size))
    for attempt in range(1, _ATTEMPTS + 1):
        learner.learn()
        if not learner.is_settled:
            continue
        population = Population.of_at_least(size, learner.space, learner.seed, attempt)
        ranking = rank(population, learner.cuts, risk, learner.map_)
        sample = _solve_strata(learner, ranking, samples)
        quantile, unexpected = sample.quantile(risk), _unexpected_shortfalls(sample, risk)
        if (sample.bound[unexpected] > quantile).any() or _has_large_mip_gap(learner, quantile):
            return GivenUp("the relaxation hides shortfalls that the binaries cause", True)
        assert sample.strata is not None
        error = (
            math.sqrt(sample.strata.variance(sample.value < quantile - 1e-5 * abs(quantile))) / risk
        )
        if not len(unexpected) and error <= (
            _GOOD_ERROR if attempt < _ATTEMPTS else _ACCEPTABLE_ERROR
        ):
            return sample
    if not learner.is_settled:
        return GivenUp("it kept finding outages that its bounds did not show", True)
    return GivenUp("its bounds predicted new solves badly")


def _solve_strata(learner: Learner, ranking: Ranking, samples: int) -> Sample:
    ends = _stratum_ends(ranking, _uncertain_band(learner, ranking), learner, samples)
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


def _uncertain_band(learner: Learner, ranking: Ranking) -> tuple[float, float]:
    """Return the probabilities between which a draw may fall on either side of the quantile."""
    risk = learner.risk
    predicted = float(ranking.predicted[ranking.place(risk)])
    usual, large = np.quantile(
        np.concatenate(learner.prediction_errors[-2:]).clip(min=0), [0.5, 0.85]
    )
    sampling = 4 / math.sqrt(risk * ranking.population.size)
    low = min(risk, max(0.4 * risk, ranking.share_below(predicted - usual)))
    high = max(risk, min(3 * risk, ranking.share_below(predicted + large)))
    return low * (1 - sampling), min(1.0, high * (1 + sampling))


def _stratum_ends(
    ranking: Ranking, band: tuple[float, float], learner: Learner, samples: int
) -> Ints:
    """Divide the ranking into strata, narrow within `band` and wider with the distance from it."""
    share = ranking.cumulative
    distance = np.maximum(band[0] - share, share - band[1]).clip(min=0)
    growth = np.minimum(0.1 + 0.04 * distance / learner.risk, 0.5)
    width = (band[1] - band[0]) / 170 + growth * distance
    strata: Floats = np.cumsum(np.diff(share, prepend=0) / width)
    ends = np.searchsorted(strata, np.linspace(0, strata[-1], samples, endpoint=False)[1:]) + 1
    # No stratum mixes draws of unequal weight, or feasible draws with infeasible ones.
    changes = np.flatnonzero(np.diff(ranking.predicted < learner.floor)) + 1
    return np.unique(np.concatenate([ends, changes, [ranking.tail, len(share)]]))


def _unexpected_shortfalls(sample: Sample, risk: float) -> Ints:
    """Find the draws that fell below the quantile in a wide stratum that was ranked above it."""
    assert sample.strata is not None
    quantile, predicted = sample.quantile(risk), sample.strata.predicted
    noise = 1e-5 * abs(quantile) + 1e-6
    below, tied = sample.value < quantile - noise, abs(sample.value - quantile) <= noise
    # On a plateau that no MIP gap undercuts, compare with the relaxation: a cut predicts no more.
    on_plateau = (
        tied.sum() >= _PLATEAU_DRAWS and not (below & (sample.bound > quantile + noise)).any()
    )
    true = sample.bound if on_plateau else sample.value
    overrated = predicted > true + 1e-4 * np.abs(true) + 1e-5
    far_above = (sample.weight > _WIDE_STRATUM * risk) & (np.cumsum(sample.weight) > risk)
    return np.flatnonzero(far_above & (below | (tied & overrated)))


def _has_large_mip_gap(learner: Learner, quantile: float) -> bool:
    """Tell whether a solve fell far short where its relaxation did not, which no cut can show."""
    halfway = (quantile + learner.floor) / 2
    return any(((d.value < halfway) & (d.bound > quantile)).any() for d in learner.solved)
