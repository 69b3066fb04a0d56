"""Estimates the chance that bids pass the operator's P90 audit, by resampling whole days."""

from collections.abc import Callable

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.fcrd.rules import Rules, audited_share, passes

FEWEST_DAYS = 14
FOLDS = 5

_AUDITS = 4000
_BLOCK_DAYS = (1, 7)  # of the block bootstrap: weather and holidays last longer than a day
_BISECTIONS = 7
# The known days both choose the bids and test them. On generated fleets the test is then only as
# precise as a plain mean of 70% to 85% as many days, so each day counts for less than one.
_EFFECTIVE_SAMPLE_SHARE = 2 / 3


class Audits:
    """Simulated P90 audits, each a weighting of the known days, shared by all bids that are tried.

    The known days are themselves a sample. So each audit first draws how common each of them truly
    is (a Bayesian bootstrap), and then draws its own days.
    """

    def __init__(self, days: int, rules: Rules, seed: int) -> None:
        random = np.random.default_rng([seed, days])
        self._epsilon, self._weights = rules.epsilon, {}
        for block in (block for block in _BLOCK_DAYS if block <= rules.audit_days):
            blocks = rules.audit_days // block
            frequencies = random.dirichlet(np.full(days, _EFFECTIVE_SAMPLE_SHARE / block), _AUDITS)
            self._weights[block] = random.multinomial(blocks, frequencies) / blocks

    def pass_chance(self, daily_totals: Floats) -> float:
        """Return the lower of the chances of passing, with days drawn singly and by the week.

        `daily_totals` is 2 × days: each day's hours overbid, and its hours with a bid.
        """
        chances = []
        for block, weights in self._weights.items():
            totals = np.sum([np.roll(daily_totals, -day, axis=1) for day in range(block)], axis=0)
            chances.append(float(passes(audited_share(totals @ weights.T), self._epsilon).mean()))
        return min(chances)


def backed_off(
    pass_chance: Callable[[float], float], epsilon: float, confidence: float
) -> float | None:
    """Bisect for the largest share, up to `epsilon`, whose bids pass with the given confidence.

    Return None if even a share of 0 does not.
    """
    if pass_chance(epsilon) >= confidence:
        return epsilon
    low, high = 0.0, epsilon
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if pass_chance(middle) >= confidence else (low, middle)
    return low if low or pass_chance(0) >= confidence else None
