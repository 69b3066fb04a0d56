import numpy as np
import pytest

from support.fcrd_programs import cvar_optimum, milp_optimum, printed_also_x, short_share
from vpp_reserve.fcrd.methods import FITTED, oracle
from vpp_reserve.fcrd.problem import BidProblem
from vpp_reserve.fcrd.rules import sample_bound


def random_problem(seed, most=40, *, has_ties=None):
    """Half of them have ties and zeros, as a small fleet's flexibility does."""
    random = np.random.default_rng(seed)
    size = int(random.integers(1, most))
    flex_kw = random.gamma(3, random.uniform(0.3, 10, (3, 1)), (3, size))
    flex_kw *= random.lognormal(0, random.uniform(0, 0.5), size)
    if seed % 2 if has_ties is None else has_ties:
        flex_kw = 3.6 * np.floor(flex_kw / 3.6)
    weights = (1, 1) if seed % 3 == 0 else tuple(random.lognormal(0, 1.5, 2))
    epsilon = random.choice([0.1, 0.1, 0.05, 0.25, 0.5])
    return BidProblem(flex_kw, weights, epsilon, random.choice([0.2, 0.2, 0.2, 0, 0.7]))


def worth(method, problem):
    return np.dot(problem.weights, FITTED[method](problem))


def test_exact_equals_the_milp_and_the_other_methods_do_not():
    problems = [random_problem(seed) for seed in range(120)]
    optima = pytest.approx([milp_optimum(p) for p in problems], rel=1e-5, abs=1e-4)
    assert [worth("exact", p) for p in problems] == optima
    assert [worth("also-x", p) for p in problems] != optima


def test_exact_is_never_beaten_and_only_naive_breaks_the_rule():
    breaks = dict.fromkeys(FITTED, 0)
    for problem in (random_problem(seed, most=600) for seed in range(120)):
        bids = {name: method(problem) for name, method in FITTED.items()}
        for name, bid in bids.items():
            assert min(bid) >= 0
            breaks[name] += short_share(problem, bid) > problem.epsilon
        for name in ("also-x", "cvar"):
            assert np.dot(problem.weights, np.subtract(bids["exact"], bids[name])) >= -1e-6
    assert [name for name in breaks if breaks[name]] == ["naive"]


def test_cvar_equals_the_printed_program():
    for problem in (random_problem(seed, most=200) for seed in range(40)):
        assert worth("cvar", problem) == pytest.approx(cvar_optimum(problem), abs=1e-5)


def test_also_x_equals_the_printed_algorithm():
    """Without ties, so that each relaxation has one optimum."""
    for problem in (random_problem(seed, most=200, has_ties=False) for seed in range(25)):
        printed = np.dot(problem.weights, printed_also_x(problem))
        assert worth("also-x", problem) == pytest.approx(printed, rel=1e-4)


def test_the_oracle_is_the_optimum_without_a_budget():
    for problem in map(random_problem, range(30)):
        bid = oracle(problem.flex_kw[:, None], np.array([problem.weights]), problem.buffer)[0]
        strict = BidProblem(problem.flex_kw, problem.weights, 0, problem.buffer)
        assert short_share(problem, bid) == 0
        assert np.dot(problem.weights, bid) == pytest.approx(milp_optimum(strict), abs=1e-4)


@pytest.mark.parametrize("method", FITTED)
def test_no_flexibility_gives_no_bid_and_no_budget_gives_the_minimum(method):
    assert FITTED[method](BidProblem(np.zeros((3, 60)))) == (0, 0)
    flex_kw = np.array([[10.0, 30], [50, 20], [40, 25]])
    assert FITTED[method](BidProblem(flex_kw, epsilon=0)) == pytest.approx((6, 20))


def test_the_budget_and_the_sample_bound():
    assert BidProblem(np.zeros((3, 100)), epsilon=0.29).budget == 29
    assert sample_bound(0.1) == 216
