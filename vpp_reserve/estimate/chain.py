"""The Metropolis step of subset simulation: Au and Beck's modified Metropolis algorithm."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.estimate.response import Outcome, Response, checked

# A value of g and its tie-breaker: a further coordinate, uniform on (0, 1), to order equal values.
Rank = tuple[float, float]

_SWEEPS = 4  # Metropolis steps of each coordinate between two solves


@dataclass(frozen=True)
class Point:
    z: Floats
    outcome: Outcome
    tie: float


@dataclass(frozen=True)
class Chain:
    start: Point
    length: int
    threshold: Rank
    width: float  # the standard deviation of the proposal
    on_wide_plateau: bool  # g equals the threshold with a high probability
    rng: np.random.Generator


class Walk(NamedTuple):
    """The states that a chain visited, as plain data so that a checkpoint can store them."""

    z: Floats
    outcomes: list[Outcome]
    ties: list[float]
    solves: int
    accepted: list[bool]  # for each Metropolis step that was solved


def run_chain(response: Response, chain: Chain) -> Walk:
    """Run one Markov chain: propose a candidate, and accept it if g stays below the threshold."""
    points, solves, accepted = [chain.start], 0, []
    limit, tie_limit = chain.threshold
    for _ in range(chain.length - 1):
        z, outcome, tie = points[-1].z, points[-1].outcome, points[-1].tie
        # A plateau has no slope to follow, so a fresh draw is the best way to find its edge.
        # The choice rests on the tie-breaker alone, which keeps the move in z reversible.
        is_fresh = chain.on_wide_plateau and tie <= tie_limit
        candidate = (
            chain.rng.standard_normal(len(z)) if is_fresh else propose(z, chain.width, chain.rng)
        )
        if (candidate != z).any():
            trial = checked(response, candidate)
            inside = (trial[0], tie) <= chain.threshold
            solves += 1
            accepted += [] if is_fresh else [inside]
            if inside:
                z, outcome = candidate, trial
        # Given z, the tie-breaker can be drawn exactly, and that costs no solve.
        points.append(
            Point(z, outcome, chain.rng.uniform(0, tie_limit if outcome[0] == limit else 1))
        )
    outcomes, ties = [p.outcome for p in points], [p.tie for p in points]
    return Walk(np.array([p.z for p in points]), outcomes, ties, solves, accepted)


def propose(z: Floats, width: float, rng: np.random.Generator) -> Floats:
    """Propose a candidate by Metropolis steps on the standard normal density φ of each coordinate.

    A move is accepted with probability min(1, φ(new) / φ(old)). After one step, the coordinate that
    matters has often not moved and the solve is wasted. Several short steps move them all.
    """
    steps = width / math.sqrt(_SWEEPS) * rng.standard_normal((_SWEEPS, len(z)))
    for step, minus_log_u in zip(steps, rng.exponential(size=steps.shape), strict=True):
        candidate = z + step
        z = np.where(candidate**2 - z**2 < 2 * minus_log_u, candidate, z)
    return z
