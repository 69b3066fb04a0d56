"""Subset simulation (Au and Beck, 2001). The Metropolis step of its chains is in chain.py."""

import math
from dataclasses import replace

import numpy as np

from vpp_reserve.estimate.chain import Chain, Point, Rank, Walk, run_chain
from vpp_reserve.estimate.interval import estimate_quantile
from vpp_reserve.estimate.response import Advance, Draws, Map, Space, Stream, evaluate, generator
from vpp_reserve.estimate.sample import ROUNDING, Level, Sample

FEWEST_SAMPLES = 100
SEED_SHARE = 0.1  # the conditional probability of each level, p₀ in the paper

RESOLVED = "the levels resolve the reliability"
AT_FLOOR = "the lowest possible value is likelier than the risk"
CAPPED = "extra levels found no value below the interval"

_EXTRA_LEVELS = 2
_WIDE_PLATEAU = 0.3  # the probability that g equals the threshold
_FIRST_WIDTH = 0.8
_TARGET_ACCEPTANCE = 0.5  # each level accepts less than the last, so this gives about 0.4


def subset_sample(
    map_: Map,
    space: Space,
    risk: float,
    samples: int,
    seed: int,
    advance: Advance,
    *,
    floor: float = -math.inf,
    seed_share: float = SEED_SHARE,
) -> Sample:
    """Add levels until they reach the `risk` quantile. `floor` is the least that g can be."""
    rng = generator(seed, Stream.DRAWS)
    draws = evaluate(space.take(rng.standard_normal((samples, space.width))), map_, advance)
    sample = Sample((Level.independent(draws, rng.uniform(size=samples)),), samples, RESOLVED)
    planned = level_count(risk, samples, seed_share)
    while len(sample.levels) < planned or not _reaches_below_interval(sample, risk, floor):
        if len(sample.levels) == planned + _EXTRA_LEVELS:
            return replace(sample, stop_reason=CAPPED)
        parent, threshold = _choose_seeds(sample.levels[-1], _seed_count(samples, seed_share))
        if (parent.draws.bound[parent.seeds] <= floor).all():
            return replace(sample, stop_reason=AT_FLOOR)
        sample = _add_level(sample, parent, threshold, map_, seed, advance)
    return sample


def level_count(risk: float, samples: int, seed_share: float = SEED_SHARE) -> int:
    share = _seed_count(samples, seed_share) / samples
    return max(1, math.ceil(math.log(risk) / math.log(share) - 1000 * ROUNDING))


def planned_draws(risk: float, samples: int) -> int:
    return samples + (level_count(risk, samples) - 1) * (samples - _seed_count(samples, SEED_SHARE))


def _seed_count(samples: int, seed_share: float) -> int:
    return math.floor(samples * seed_share + ROUNDING)


def _reaches_below_interval(sample: Sample, risk: float, floor: float) -> bool:
    """Tell whether a draw lies below the interval. If none does, lower values may be missing."""
    lowest = sample.value.min()
    return bool(lowest <= floor or lowest < estimate_quantile(sample, risk).interval[0])


def _choose_seeds(level: Level, count: int) -> tuple[Level, Rank]:
    """Mark the lowest draws as seeds. The next draw is the threshold, so they are unbiased."""
    order = np.lexsort((level.tie, level.draws.value))
    seeds = np.zeros(len(order), dtype=bool)
    seeds[order[:count]] = True
    threshold = float(level.draws.value[order[count]]), float(level.tie[order[count]])
    return replace(level, seeds=seeds), threshold


def _proposal_width(parent: Level) -> float:
    """Adapt the proposal's width to the acceptance rate of the level before."""
    if math.isnan(parent.acceptance):
        return _FIRST_WIDTH
    return min(1.5, parent.proposal_width * math.exp(2 * (parent.acceptance - _TARGET_ACCEPTANCE)))


def _add_level(
    sample: Sample, parent: Level, threshold: Rank, map_: Map, seed: int, advance: Advance
) -> Sample:
    starts, samples = np.flatnonzero(parent.seeds), len(parent.seeds)
    lengths = np.bincount(np.arange(samples) % len(starts))
    width = _proposal_width(parent)
    plateau_probability = sample.weight[sample.value == threshold[0]].sum()
    chains = [
        Chain(
            Point(parent.draws.z[i], parent.draws.outcome(int(i)), float(parent.tie[i])),
            int(length),
            threshold,
            width,
            bool(plateau_probability > _WIDE_PLATEAU),
            generator(seed, Stream.CHAIN, len(sample.levels), k),
        )
        for k, (i, length) in enumerate(zip(starts, lengths, strict=True))
    ]
    walks = []
    for walk in map_(run_chain, chains):
        walks.append(Walk(*walk))
        advance(len(walks[-1].z) - 1)
    outcomes = [outcome for walk in walks for outcome in walk.outcomes]
    solves = sum(walk.solves for walk in walks)
    accepted = [step for walk in walks for step in walk.accepted]
    level = Level(
        draws=Draws.of(np.vstack([walk.z for walk in walks]), outcomes),
        probability=parent.probability * len(starts) / samples,
        tie=np.concatenate([walk.ties for walk in walks]),
        chain=np.repeat(np.arange(len(starts)), lengths),
        ancestor=np.repeat(parent.ancestor[starts], lengths),
        seeds=np.zeros(samples, dtype=bool),
        threshold=threshold[0],
        proposal_width=width,
        acceptance=sum(accepted) / len(accepted) if accepted else math.nan,
    )
    return replace(
        sample, levels=(*sample.levels[:-1], parent, level), solves=sample.solves + solves
    )
