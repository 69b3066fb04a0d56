"""The guided method: rank millions of draws by Benders cuts, and solve a stratified sample.

The cuts only decide where the solves go. The estimate rests on true values, each weighted by the
share of the population in its stratum, so a poor cut costs precision and adds no bias.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.estimate.interval import estimate_quantile
from vpp_reserve.estimate.learning import BRIEF, THOROUGH, Learner
from vpp_reserve.estimate.ranking import Population, Ranking, rank, rank_towards_tail
from vpp_reserve.estimate.response import Draws, Outcome, Stream, generator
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
    risk = learner.risk
    size = min(_MOST_DRAWS, _TAIL_DRAWS_PER_SOLVE * samples / risk)
    if size * risk < _FEWEST_TAIL_DRAWS:
        return GivenUp("this reliability would need too many draws to rank")
    size = max(size, min(2**20, 4 * size))
    if early:
        if found := _briefly(learner, samples, risk * size, early):
            return found
        learner.lessons = THOROUGH
        learner.solve_outliers(generator(learner.seed, Stream.LEARNING, len(learner.solved), 1))
    for attempt in range(1, _ATTEMPTS + 1):
        learner.learn()
        if not learner.is_settled:
            continue
        population = Population.of_at_least(size, learner.space, learner.seed, attempt)
        sample = next(
            _ever_finer(learner, rank(population, learner.cuts, risk, learner.map_), samples)
        )
        if _hides_shortfalls(learner, sample):
            return _HIDDEN
        if _strata_error(sample, risk) <= (
            _GOOD_ERROR if attempt < _ATTEMPTS else _ACCEPTABLE_ERROR
        ):
            return sample
    if not learner.is_settled:
        return GivenUp("it kept finding outages that its bounds did not show", True)
    return GivenUp("its bounds predicted new solves badly")


def _briefly(
    learner: Learner, samples: int, most_tail_draws: float, early: EarlyStop
) -> Sample | GivenUp | None:
    """Solve few strata, and halve them until that is enough. None if it takes the full effort."""
    risk, learner.lessons = learner.risk, BRIEF
    learner.learn()
    if not (learner.is_settled and learner.pilot):
        return None
    size = _tail_draws_for(learner, early.tolerance, most_tail_draws) / risk
    ranking = rank_towards_tail(
        learner.pilot, size, _ATTEMPTS + 1, learner.cuts, risk, learner.map_
    )
    for sample in _ever_finer(learner, ranking, early.fewest_strata):
        if _hides_shortfalls(learner, sample):
            return _HIDDEN
        if (error := _strata_error(sample, risk)) == math.inf:
            break
        # With some luck, the full effort would show this much to be safe.
        luck = math.hypot(error, (risk * ranking.effective_size) ** -0.5)
        luck -= _SAFE_ERRORS / math.sqrt(most_tail_draws)
        enough = (1 - early.tolerance) * sample.quantile(min(1.0, risk * (1 + luck)))
        if estimate_quantile(sample, risk).safe >= enough and error <= _ACCEPTABLE_ERROR:
            return sample
        if 2 * len(sample.value) > samples:
            break
    return None


def _tail_draws_for(learner: Learner, tolerance: float, most: float) -> float:
    """Size the population so that, beside one with the `most`, it loses a part of the tolerance."""
    assert learner.pilot is not None
    shares = np.array([learner.risk / 2, min(2 * learner.risk, 1)])
    low, high = learner.pilot.predicted[learner.pilot.place(shares)].clip(min=learner.floor)
    # The share by which the quantile rises if the risk grows by a factor of e.
    spread = 2 * (high - low) / (high + low) / math.log(shares[1] / shares[0]) if high > 0 else 0
    open_errors = tolerance / 4 / max(float(spread), 1e-9) + _SAFE_ERRORS / math.sqrt(most)
    return min(most, max(_FEWEST_TAIL_DRAWS, ((1 + _SAFE_ERRORS) / open_errors) ** 2))


def _hides_shortfalls(learner: Learner, sample: Sample) -> bool:
    quantile, unexpected = (
        sample.quantile(learner.risk),
        _unexpected_shortfalls(sample, learner.risk),
    )
    return bool((sample.bound[unexpected] > quantile).any()) or _has_large_mip_gap(
        learner, quantile
    )


def _strata_error(sample: Sample, risk: float) -> float:
    """Return the strata's standard error as a share of the risk; infinite after a surprise."""
    assert sample.strata is not None
    if len(_unexpected_shortfalls(sample, risk)):
        return math.inf
    quantile = sample.quantile(risk)
    return math.sqrt(sample.strata.variance(sample.value < quantile - 1e-5 * abs(quantile))) / risk


def _ever_finer(learner: Learner, ranking: Ranking, samples: int) -> Iterator[Sample]:
    """Solve a draw from each stratum. Then halve all strata, again and again.

    A draw that has been solved is also a fair one of the half that it lies in.
    """
    ends = _stratum_ends(ranking, _uncertain_band(learner, ranking), learner, samples)
    rng = generator(learner.seed, Stream.STRATA, ranking.population.number)
    solved: dict[int, tuple[Floats, Outcome]] = {}  # by place in the ranking
    while True:
        starts, edges = np.append(0, ends[:-1]), np.append(0, ranking.cumulative[ends - 1])
        if ranking.population.moved:  # then its draws differ in weight
            chosen = ranking.place(rng.uniform(edges[:-1], edges[1:])).clip(starts, ends - 1)
        else:
            chosen = rng.integers(starts, ends)
        chosen[np.searchsorted(ends, list(solved), side="right")] = list(solved)
        if new := [place for place in chosen.tolist() if place not in solved]:
            found = learner.solve(ranking.population.z(ranking.draws[new]))
            solved |= {place: (found.z[n], found.outcome(n)) for n, place in enumerate(new)}
        else:
            return
        z, outcomes = zip(*map(solved.__getitem__, chosen.tolist()), strict=True)
        level = Level.independent(Draws.of(np.array(z), outcomes), np.zeros(len(ends)))
        predicted = ranking.predicted[chosen].clip(min=learner.floor)
        strata = Strata(np.diff(edges), predicted, ranking.effective_size)
        yield Sample((level,), learner.solves, PREDICTED, strata)
        ends = np.union1d(ends, (ranking.place((edges[:-1] + edges[1:]) / 2) + 1).clip(max=ends))


def _uncertain_band(learner: Learner, ranking: Ranking) -> tuple[float, float]:
    """Return the probabilities between which a draw may fall on either side of the quantile."""
    risk = learner.risk
    predicted = float(ranking.predicted[ranking.place(risk)])
    usual, large = np.quantile(
        np.concatenate(learner.prediction_errors[-2:]).clip(min=0), [0.5, 0.85]
    )
    sampling = 4 / math.sqrt(risk * ranking.effective_size)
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
