"""A second look at another method's result, for ways to fail that its draws did not meet."""

import math

from vpp_reserve.estimate.learning import Learner
from vpp_reserve.estimate.ranking import Population, rank
from vpp_reserve.estimate.response import Stream, generator

_HITS = 400
_MOST_DRAWS = 2**23
_SURE = 3  # standard errors


def proven_ceiling(learner: Learner) -> float:
    """A value that the quantile surely does not exceed, from the bounds of the outliers alone."""
    size = _HITS / learner.risk
    share = learner.risk * (1 + _SURE / math.sqrt(_HITS))
    if size > _MOST_DRAWS or share >= 1:
        return math.inf
    learner.solve_outliers(generator(learner.seed, Stream.LEARNING, 0))
    population = Population.of_at_least(size, learner.dimension, learner.seed, 0)
    ranking = rank(population, learner.bounds, learner.risk, learner.map_)
    return max(learner.floor, float(ranking.predicted[ranking.place(share)]))
