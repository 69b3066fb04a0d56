"""The chance of passing an audit, judged by resampling whole days."""

from collections.abc import Callable

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.fcrd.rules import Rules, audited_share, passes

FEWEST_DAYS = 14
FOLDS = 5

_AUDITS = 4000
_RUNS_OF_DAYS = (1, 7)  # weather and holidays last longer than a day
_HALVINGS = 7
# The known days both choose the bids and judge them. On generated fleets the judgement then errs as
# much as a plain mean of 70% to 85% as many days would, so each day counts for less than one.
_DAY_WORTH = 2 / 3


class Audits:
    """Imagined audits, each a weighting of the known days. They serve every bid that is tried.

    The known days are themselves a sample. So each audit first draws how common each of them truly
    is (a Bayesian bootstrap), and then draws its own days.
    """

    def __init__(self, days: int, rules: Rules, seed: int) -> None:
        random = np.random.default_rng([seed, days])
        self._epsilon, self._weights = rules.epsilon, {}
        for run in (run for run in _RUNS_OF_DAYS if run <= rules.audit_days):
            runs = rules.audit_days // run
            truths = random.dirichlet(np.full(days, _DAY_WORTH / run), _AUDITS)
            self._weights[run] = random.multinomial(runs, truths) / runs

    def pass_chance(self, daily_totals: Floats) -> float:
        """The lower of the chances with days drawn singly and a week at a time."""
        chances = []
        for run, weights in self._weights.items():
            totals = np.sum([np.roll(daily_totals, -day, axis=1) for day in range(run)], axis=0)
            chances.append(float(passes(audited_share(totals @ weights.T), self._epsilon).mean()))
        return min(chances)


def backed_off(
    pass_chance: Callable[[float], float], epsilon: float, confidence: float
) -> float | None:
    """The largest share found at which to fit. None if even 0 does not give the confidence."""
    if pass_chance(epsilon) >= confidence:
        return epsilon
    low, high = 0.0, epsilon
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if pass_chance(middle) >= confidence else (low, middle)
    return low if low or pass_chance(0) >= confidence else None
