from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from support.responses import KNOWN, linear
from vpp_reserve.estimate.direct import direct_sample, latin_hypercube
from vpp_reserve.estimate.interval import estimate_quantile, fewest_draws
from vpp_reserve.estimate.refine import refine, tail_gap


def sample_of(known, samples, seed=0, method="mc"):
    return direct_sample(method, known.map, known.space, samples, seed, lambda _: None)


def coverage(known, method, true):
    found = [estimate_quantile(sample_of(known, 500, s, method), 0.02) for s in range(200)]
    return np.mean([low <= true <= high for low, high in (q.interval for q in found)])


@pytest.mark.parametrize("method", ["mc", "lhs"])
@pytest.mark.parametrize("name", ["linear-2", "steps"])
def test_intervals_cover_the_quantile_and_not_a_wrong_one(method, name):
    known = KNOWN[name]
    assert coverage(known, method, known.quantile(0.02)) >= 0.93
    assert coverage(known, method, known.quantile(0.1)) < 0.5


def test_a_latin_hypercube_has_one_draw_in_each_stratum():
    strata = np.floor(50 * ndtr(latin_hypercube(50, 3, np.random.default_rng(0))))
    assert (np.arange(50) == np.sort(strata, axis=0).T).all()


def test_the_fewest_draws_are_just_enough_for_a_safe_quantity():
    assert fewest_draws(1e-3) == 2995
    assert estimate_quantile(sample_of(linear(1), 2994), 1e-3).safe == -np.inf
    sample = sample_of(linear(1), 2995)
    assert estimate_quantile(sample, 1e-3).safe == sample.value.min()


class MilpResponse:
    """The hint is worth nothing, or all."""

    def __init__(self, known, hints_help):
        self.known, self.hints_help = known, hints_help

    def solve_milp(self, z):
        return self.known(z), np.zeros(1, int)

    def solve_with_hints(self, z, hints):
        return self.known(z) if self.hints_help else (0, np.inf, True)

    def map(self, task, items):
        return (task(self, item) for item in items)


@pytest.mark.parametrize(("hints_help", "most_branched"), [(False, 60), (True, 4)])
def test_refining_the_straddling_draws_gives_the_quantile_of_refining_all(
    hints_help, most_branched
):
    known = linear(2)
    exact = sample_of(known, 2000)
    draws = exact.levels[0].draws
    loose = replace(draws, value=draws.value - 0.1 * abs(draws.z[:, 0]), bound=draws.value + 0.05)
    sample = replace(exact, levels=(replace(exact.levels[0], draws=loose),))
    refined, count = refine(
        sample, 0.01, MilpResponse(known, hints_help).map, 200, 4, lambda _: None
    )
    assert sample.quantile(0.01) < refined.quantile(0.01) == exact.quantile(0.01)
    assert count <= most_branched
    assert tail_gap(refined, 0.01) < tail_gap(sample, 0.01)
