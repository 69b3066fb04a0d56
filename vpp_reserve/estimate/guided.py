"""The guided method: rank millions of draws by Benders cuts, and solve a stratified sample.

The cuts only decide where the solves go. The estimate rests on true values, each weighted by the
share of the population in its stratum, so a poor cut costs precision and adds no bias.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.estimate.interval import estimate_quantile
from vpp_reserve.estimate.learning import BRIEF, THOROUGH, Learner
from vpp_reserve.estimate.ranking import Population, Ranking, rank
from vpp_reserve.estimate.response import Stream, generator
from vpp_reserve.estimate.sample import Level, Sample, Strata

PREDICTED = "the bounds predict new solves"
FEWEST_STRATA = 32

_TAIL_DRAWS_PER_SOLVE = 16  # this balances the population's sampling error and the strata's
_MOST_DRAWS = 2**28
_FEWEST_TAIL_DRAWS = 400
_ATTEMPTS = 3
# The strata's standard error, as a share of the risk. Subset simulation's is about 0.25.
_GOOD_ERROR, _ACCEPTABLE_ERROR = 0.08, 0.15
_SAFE_ERRORS = 1.645  # standard errors, by which the safe value lies below the estimate
_WORTH_TRYING = 0.75  # of `samples`; for more strata, the full effort costs hardly more
_PLATEAU_DRAWS = 20  # with this many equal values, g is taken to be flat there
_WIDE_STRATUM = 0.25  # as a share of the risk; no draw of so wide a stratum should fall short


@dataclass(frozen=True)
class GivenUp:
    reason: str
    saw_hidden_failure: bool = False  # one that no cut can show, so no cross-check either


_HIDDEN = GivenUp("the relaxation hides shortfalls that the binaries cause", True)


class EarlyStop(NamedTuple):
    """Lets the method end with fewer solves than `samples`, once more would gain little."""

    tolerance: float  # the share of the quantile that more solves may still add to the safe value
    fewest_strata: int = FEWEST_STRATA


def planned_solves(samples: int, early: EarlyStop | None) -> int:
    lessons, rounds = (BRIEF, 2) if early else (THOROUGH, 3)
    learning = 1 + lessons.first_outliers + rounds * (lessons.tail_draws + lessons.outliers)
    return learning + (early.fewest_strata if early else samples)


def guided_sample(
    learner: Learner, samples: int, early: EarlyStop | None = None
) -> Sample | GivenUp:
    """Learn cuts, rank a population and solve its strata, until the cuts predict well enough."""
    risk, tail_draws = learner.risk, _TAIL_DRAWS_PER_SOLVE * samples
    if min(_MOST_DRAWS * risk, tail_draws) < _FEWEST_TAIL_DRAWS:
        return GivenUp("this reliability would need too many draws to rank")
    if early and (found := _briefly(learner, samples, early)):
        return found
    learner.lessons = THOROUGH
    for attempt in range(1, _ATTEMPTS + 1):
        learner.learn()
        if not learner.is_settled:
            continue
        sample = _solve_strata(learner, _ranking(learner, tail_draws, attempt), samples)
        if _hides_shortfalls(learner, sample):
            return _HIDDEN
        if _strata_error(sample, risk) <= (
            _GOOD_ERROR if attempt < _ATTEMPTS else _ACCEPTABLE_ERROR
        ):
            return sample
    if not learner.is_settled:
        return GivenUp("it kept finding outages that its bounds did not show", True)
    return GivenUp("its bounds predicted new solves badly")


def _briefly(learner: Learner, samples: int, early: EarlyStop) -> Sample | GivenUp | None:
    """Try few strata, and then as many as seem needed. None if it takes the full effort."""
    risk, count, learner.lessons = learner.risk, early.fewest_strata, BRIEF
    learner.learn()
    most_tail_draws = _TAIL_DRAWS_PER_SOLVE * samples
    tail_draws = _tail_draws_for(learner, early.tolerance, most_tail_draws)
    for number in (_ATTEMPTS + 1, _ATTEMPTS + 2):
        if not learner.is_settled or count > samples * _WORTH_TRYING:
            break
        sample = _solve_strata(learner, _ranking(learner, tail_draws, number), count)
        if _hides_shortfalls(learner, sample):
            return _HIDDEN
        if (error := _strata_error(sample, risk)) == math.inf:
            break
        # With some luck, the full effort would show this much to be safe.
        luck = math.hypot(error, tail_draws**-0.5) - _SAFE_ERRORS / math.sqrt(most_tail_draws)
        hoped = sample.quantile(min(1.0, risk * (1 + luck)))
        open_share = 1 - estimate_quantile(sample, risk).safe / hoped if hoped > 0 else 0
        if open_share <= early.tolerance and error <= _ACCEPTABLE_ERROR:
            return sample
        count = math.ceil(count * max(2, 1.2 * open_share / early.tolerance))
        tail_draws = min(most_tail_draws, 2 * tail_draws)
    return None


def _tail_draws_for(learner: Learner, tolerance: float, most: float) -> float:
    """Size the population so that, beside one with the `most`, it loses half the tolerance."""
    assert learner.pilot is not None
    shares = np.array([learner.risk / 2, min(2 * learner.risk, 1)])
    low, high = learner.pilot.predicted[learner.pilot.place(shares)].clip(min=learner.floor)
    # The share by which the quantile rises if the risk grows by a factor of e.
    spread = 2 * (high - low) / (high + low) / math.log(shares[1] / shares[0]) if high > 0 else 0
    open_errors = tolerance / 2 / max(float(spread), 1e-9) + _SAFE_ERRORS / math.sqrt(most)
    return min(most, max(_FEWEST_TAIL_DRAWS, ((1 + _SAFE_ERRORS) / open_errors) ** 2))


def _ranking(learner: Learner, tail_draws: float, number: int) -> Ranking:
    size = min(_MOST_DRAWS, tail_draws / learner.risk)
    size = max(size, min(2**20, 4 * size))
    population = Population.of_at_least(size, learner.space, learner.seed, number)
    return rank(population, learner.cuts, learner.risk, learner.map_)


def _hides_shortfalls(learner: Learner, sample: Sample) -> bool:
    quantile, unexpected = (
        sample.quantile(learner.risk),
        _unexpected_shortfalls(sample, learner.risk),
    )
    return (sample.bound[unexpected] > quantile).any() or _has_large_mip_gap(learner, quantile)


def _strata_error(sample: Sample, risk: float) -> float:
    """Return the strata's standard error as a share of the risk; infinite after a surprise."""
    assert sample.strata is not None
    if len(_unexpected_shortfalls(sample, risk)):
        return math.inf
    quantile = sample.quantile(risk)
    return math.sqrt(sample.strata.variance(sample.value < quantile - 1e-5 * abs(quantile))) / risk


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
