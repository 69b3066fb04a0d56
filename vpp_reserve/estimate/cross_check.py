"""Checks subset simulation by Benders cuts, as its chains can miss a sudden failure mode."""

import math
from dataclasses import dataclass

from vpp_reserve.estimate.interval import estimate_quantile
from vpp_reserve.estimate.learning import Learner
from vpp_reserve.estimate.ranking import Population, rank
from vpp_reserve.estimate.response import Stream, generator
from vpp_reserve.estimate.sample import Sample

_TAIL_DRAWS = 400  # ranked draws that are expected below the quantile
_MOST_DRAWS = 2**24
_STANDARD_ERRORS = 3
_NOTABLE_INFEASIBLE = 0.1  # as a share of the risk


@dataclass(frozen=True)
class Objection:
    reason: str
    ceiling: float  # the quantile is surely no higher


def cross_check(sample: Sample, learner: Learner) -> Objection | None:
    """Report if the cuts prove the safe quantity too high, or show unsampled infeasible draws.

    Chains have no slope to follow on a plateau, so there the cuts must show that it is safe.
    """
    risk, safe = learner.risk, estimate_quantile(sample, learner.risk).safe
    is_flat = sample.has_atom_at(safe)
    if is_flat and not learner.prediction_errors:
        learner.learn()
    elif not learner.solved:
        learner.solve_outliers(generator(learner.seed, Stream.LEARNING, 0))
    size = min(_MOST_DRAWS, _TAIL_DRAWS / risk)
    population = Population.of_at_least(size, learner.space, learner.seed, 0)
    ranking = rank(population, learner.cuts, risk, learner.map_)
    expected = risk * population.size
    share = (
        expected + _STANDARD_ERRORS * math.sqrt(expected) + _STANDARD_ERRORS**2
    ) / population.size
    if share >= 1:
        return None
    ceiling = max(learner.floor, float(ranking.predicted[ranking.place(share)]))
    if safe > ceiling * (1 + 1e-3) + 1e-3:
        return Objection("the duals of other draws prove its safe quantity too high", ceiling)
    below = ranking.share_below((safe - 1e-3) / (1 + 1e-3)) * population.size
    if is_flat and below > max(0.0, expected - _STANDARD_ERRORS * math.sqrt(expected)):
        return Objection("its safe quantity lies too near the edge of a step", ceiling)
    if not learner.is_settled:
        return Objection(
            "there are more ways to fail by outages than its check could find", ceiling
        )
    infeasible = ranking.share_below(learner.floor)
    if (
        infeasible > _NOTABLE_INFEASIBLE * risk
        and sample.feasible.all()
        and sample.quantile(risk) > learner.floor
    ):
        reason = (
            f"it met none of the infeasible realisations, which are about {100 * infeasible:.2g}%"
        )
        return Objection(reason, ceiling)
    return None
