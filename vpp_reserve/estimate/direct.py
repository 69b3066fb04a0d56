"""Monte Carlo and Latin hypercube sampling."""

from typing import Literal

import numpy as np
from scipy.special import ndtri

from vpp_reserve.arrays import Floats
from vpp_reserve.estimate.response import Advance, Map, Space, Stream, evaluate, generator
from vpp_reserve.estimate.sample import Level, Sample


def direct_sample(
    method: Literal["mc", "lhs"],
    map_: Map,
    space: Space,
    samples: int,
    seed: int,
    advance: Advance,
) -> Sample:
    rng = generator(seed, Stream.DRAWS)
    if method == "lhs":
        z = latin_hypercube(samples, space.width, rng)
    else:
        z = rng.standard_normal((samples, space.width))
    level = Level.independent(evaluate(space.take(z), map_, advance), np.zeros(samples))
    return Sample((level,), samples, "all draws solved")


def latin_hypercube(samples: int, dimension: int, rng: np.random.Generator) -> Floats:
    from scipy.stats import qmc  # slow to import, and workers never need it

    uniform = qmc.LatinHypercube(dimension, rng=rng).random(samples)
    return ndtri(uniform.clip(1e-16, 1 - 1e-16))
