"""The guided method's 95% limits hold as often as they say, on functions that cost no solve."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import binom, skewnorm

from vpp_reserve.estimate import interval
from vpp_reserve.estimate.guided import EarlyStop, GivenUp, guided_sample
from vpp_reserve.estimate.learning import Learner
from vpp_reserve.estimate.response import Space

RISK, SEEDS = 0.05, 400
# 365 runs. A true 95% limit misses this once in 1,000 times, and an 88% limit 97 times in 100.
FEWEST_HOLDING = binom.ppf(1e-3, SEEDS, 0.95)


@dataclass
class Blurred:
    """g = 10 + z₀ − blur × |z₁|, of which the cuts know only the first term."""

    blur: float

    def solve_with_cut(self, z):
        value = 10 + z[0] - self.blur * abs(z[1])
        return (value, value, True), np.zeros(1)

    def predict(self, cuts, uniform):
        return 10 + ndtri(uniform[:, 0])

    @property
    def quantile(self):
        return skewnorm.ppf(RISK, -self.blur, 10, np.hypot(1, self.blur))


class RareLimit:
    """g = min(10 + z₀, 28 + 10 z₁). A solve's cut is the term that binds, as its number."""

    def solve_with_cut(self, z):
        terms = 10 + z[0], max(0, 28 + 10 * z[1])
        return (min(terms), min(terms), True), np.array([float(np.argmin(terms))])

    def predict(self, cuts, uniform):
        terms = np.array([10, 28]) + np.array([1, 10]) * ndtri(uniform)
        return terms[:, cuts[:, 0].astype(int)].min(axis=1).clip(min=0)

    @property
    def quantile(self):
        return brentq(lambda q: 1 - ndtr(10 - q) * ndtr((28 - q) / 10) - RISK, 0, 10)


def sample_of(g, seed, risk=RISK, early=None):
    def outliers(count, reach, rng):
        return reach * rng.uniform(-1, 1, (count, 2))

    def map_(task, items):
        return [task(g, item) for item in items]

    return guided_sample(
        Learner(map_, outliers, Space(2), risk, seed, 0, lambda _: None),
        256 if early else 100,
        early,
    )


def holding(samples, true):
    """In how many runs the safe quantity is safe, and in how many the interval covers."""
    found = [interval.estimate_quantile(sample, RISK) for sample in samples]
    safe = sum(q.safe <= true for q in found)
    return safe, sum(q.interval[0] <= true <= q.interval[1] for q in found)


@pytest.mark.parametrize(
    "g",
    [
        pytest.param(Blurred(0), id="exact cuts"),
        pytest.param(Blurred(0.1), id="poor cuts"),
        pytest.param(RareLimit(), id="rare limit"),
    ],
)
def test_the_limits_hold_and_narrower_ones_do_not(g, monkeypatch):
    samples = [sample_of(g, seed) for seed in range(SEEDS)]
    errors = np.array([sample.quantile(RISK) - g.quantile for sample in samples])
    assert abs(errors.mean()) < 0.5 * errors.std()
    assert min(holding(samples, g.quantile)) >= FEWEST_HOLDING

    # The control: limits that are half as far from the estimate, so a safe quantity of about 80%.
    gamma_quantile = interval._gamma_quantile
    monkeypatch.setattr(
        interval, "_gamma_quantile", lambda p, mean, variance: gamma_quantile(p, mean, variance / 4)
    )
    assert max(holding(samples, g.quantile)) < FEWEST_HOLDING


class TwoWays:
    """g = min(10 + z₀, 10.8 − z₀). A seventh of the tail lies opposite to the rest."""

    def solve_with_cut(self, z):
        value = min(10 + z[0], 10.8 - z[0])
        return (value, value, True), np.zeros(1)

    def predict(self, cuts, uniform):
        return np.minimum(10 + ndtri(uniform[:, 0]), 10.8 - ndtri(uniform[:, 0]))


@pytest.mark.parametrize(
    ("g", "true"),
    [
        pytest.param(Blurred(0.02), skewnorm.ppf(0.02, -0.02, 10, np.hypot(1, 0.02)), id="one way"),
        pytest.param(
            TwoWays(), brentq(lambda q: ndtr(q - 10) + ndtr(q - 10.8) - 0.02, 0, 10), id="two ways"
        ),
    ],
)
def test_a_method_that_stops_early_is_safe_and_near(g, true):
    samples = [sample_of(g, seed, 0.02, EarlyStop(0.005)) for seed in range(SEEDS)]
    found = [interval.estimate_quantile(sample, 0.02) for sample in samples]
    assert np.median([sample.solves for sample in samples]) < 120
    assert sum(q.safe <= true for q in found) >= FEWEST_HOLDING
    assert min(q.safe for q in found) > 0.985 * true
    assert sum(q.value <= true for q in found) < FEWEST_HOLDING  # the control: without a margin


def test_true_solves_correct_what_the_cuts_miss():
    _, covering = holding([sample_of(Blurred(0.1), seed) for seed in range(60)], 10 + ndtri(RISK))
    assert covering < 6


def test_cuts_that_predict_badly_are_given_up():
    assert isinstance(sample_of(Blurred(3), 0), GivenUp)
