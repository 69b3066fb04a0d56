"""Estimates cheaply what each member of a pool could bid alone, for comparison."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.estimate.methods import Sampled
from vpp_reserve.estimate.ranking import Population, rank
from vpp_reserve.estimate.response import Map, Space
from vpp_reserve.estimate.subset import FEWEST_SAMPLES
from vpp_reserve.parallel.executor import SerialExecutor
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.quantile import sample_reserve
from vpp_reserve.runs.ac import AcCheck
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.run import Member
from vpp_reserve.solve.sum import Sum

_PILOT_HITS, _HITS = 200, 1600  # draws below the quantile
_MOST_DRAWS = 2**26
_AROUND = np.geomspace(0.5, 2, 16)  # where the member is solved, in units of the risk


def compare_members(
    g: Sum,
    found: Sampled,
    checks: Sequence[AcCheck | None],
    risk: float,
    seed: int,
    map_: Map,
    progress: Progress,
) -> tuple[Member, ...]:
    """Estimate what each member could bid alone. A pool of one gives an empty result.

    `map_` runs on `g`, and `found` is the pool's own sample, whose cuts serve again.
    """
    if len(g.groups) == 1:
        return ()
    distinct = list(dict.fromkeys(g.groups))
    own = [None] * len(g.groups) if found.cuts is None else g.split_cuts(found.cuts)
    items = [(place, own[place]) for place in map(g.groups.index, distinct)]
    figures_kw = {}
    with progress.stage("each case by itself", len(items)) as advance:
        alone_kw = map_(partial(_standalone_kw, risk=risk, seed=seed), items)
        for member, q_max_kw in zip(distinct, alone_kw, strict=True):
            figures_kw[member] = {"q_max_kw": q_max_kw}
            advance(1)
    at_forecast_kw = map_(_forecast_kw, [place for place, _ in items])
    for member, forecast_kw in zip(distinct, at_forecast_kw, strict=True):
        figures_kw[member]["forecast_kw"] = forecast_kw
    each = zip(g.pool.labels, g.groups, checks, strict=True)
    return tuple(Member(name=name, ac=ac, **figures_kw[member]) for name, member, ac in each)


def _forecast_kw(g: Sum, place: int) -> float:
    member = g.alone(place)
    return member(member.uncertainty.forecast).reserve_kw


def _standalone_kw(g: Sum, item: tuple[int, Floats | None], risk: float, seed: int) -> float:
    place, cuts = item
    member, executor = g.alone(place), SerialExecutor()
    executor.share(member)
    if cuts is not None:
        return _from_cuts(member, cuts, risk, seed, executor.map)
    options, quiet = Options("guided", FEWEST_SAMPLES, seed, branching=False), Progress(quiet=True)
    found = sample_reserve(executor.map, member.uncertainty, risk, options, quiet)
    return found.sample.quantile(risk)


def _from_cuts(g: Sum, cuts: Floats, risk: float, seed: int, map_: Map) -> float:
    """Estimate a member's quantile from the pool's cuts, and a few solves in its own tail.

    A limit that the cuts still miss leaves this too high, and so the pool's gain too low.
    """

    def population(hits: int, number: int) -> Population:
        size = min(_MOST_DRAWS, hits / min(risk, 1 - risk))
        return Population.of_at_least(size, Space(g.uncertainty.dimension), seed, number)

    pilot = rank(population(_PILOT_HITS, 0), np.unique(cuts, axis=0), risk, map_)
    draws = pilot.population.z(pilot.draws[pilot.place(risk * _AROUND)])
    solved, learnt = zip(*map(g.solve_with_cut, draws), strict=True)
    ranking = rank(population(_HITS, 1), np.unique([*cuts, *learnt], axis=0), risk, map_)
    gap_kw = np.median([found.gap_kw for found in solved])
    # Predictions have single precision.
    return max(0.0, round(float(ranking.predicted[ranking.place(risk)] - gap_kw), 3))
