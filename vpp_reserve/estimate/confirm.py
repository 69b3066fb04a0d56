"""Confirms subset simulation's lower limits on independent draws, which hold for any function.

Chains follow a slope, so they can miss a failure that comes all at once. Nothing but about three
independent draws for each unit of risk rules such a failure out.
"""

import math

import numpy as np

from vpp_reserve.estimate.interval import Quantile, estimate_quantile, fewest_draws
from vpp_reserve.estimate.response import Advance, Draws, Map, Space, Stream, evaluate, generator
from vpp_reserve.estimate.sample import Level, Sample

DRAWS_PER_SAMPLE = 30  # the most independent draws, for each sample of a level

_TAIL_DRAWS = 6.5  # the third lowest draw is then safe, and it scatters far less than the lowest
_MOST_NUMBERS = 50_000_000  # all draws are kept, at 8 bytes a coordinate


def confirming_draws(risk: float, samples: int, space: Space) -> int | None:
    """Count the independent draws to take, the first level's among them. None if too many."""
    most = min(DRAWS_PER_SAMPLE * samples, _MOST_NUMBERS // space.width)
    if fewest_draws(risk) > max(samples, most):
        return None
    return max(samples, min(most, math.ceil(_TAIL_DRAWS / risk)))


def independent_sample(
    subset: Sample, count: int, map_: Map, space: Space, seed: int, advance: Advance
) -> Sample:
    """Extend the first level of `subset` to `count` draws. Its `solves` are the new ones."""
    draws = subset.levels[0].draws
    if more := count - len(draws.z):
        z = generator(seed, Stream.CONFIRMATION).standard_normal((more, space.width))
        new = evaluate(space.take(z), map_, advance)
        pairs = zip(vars(draws).values(), vars(new).values(), strict=True)
        draws = Draws(*map(np.concatenate, pairs))
    return Sample((Level.independent(draws, np.zeros(count)),), more, "all draws solved")


def confirmed(found: Quantile, second: Sample, risk: float) -> Quantile:
    """Lower an estimate's limits to those of a `second` sample, and the estimate if it must be."""
    other = estimate_quantile(second, risk)
    value = other.value if found.value > other.interval[1] else found.value
    # Draws that are just enough for a safe value give no two-sided interval.
    other_low = other.interval[0] if math.isfinite(other.interval[0]) else other.safe
    interval = min(found.interval[0], other_low), found.interval[1]
    return Quantile(value, interval, min(found.safe, other.safe))
