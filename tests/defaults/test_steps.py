"""A safe quantity is safe also where the reserve, or a user's function, fails all at once."""

import numpy as np
import pandapower as pp
import pytest
from scipy.special import ndtri
from scipy.stats import binom

from support.cases import write_case
from support.engine import quantile_of, reserve_function
from support.networks import empty_net
from support.places import case_folder
from vpp_reserve import assess, estimate_quantile, load_case
from vpp_reserve.estimate import methods
from vpp_reserve.estimate.guided import GivenUp
from vpp_reserve.estimate.learning import Learner
from vpp_reserve.reserve import own_function

EDGE = -ndtri(0.0105)  # each function below is 0 a little more often than 99% allows
SUDDEN = {
    "plateau": lambda z: 0 if z[0] < -EDGE else 10,
    "low plateau": lambda z: 0 if z[0] < -EDGE else 5 if z[0] < -1 else 10,
    "beside the slope": lambda z: 0 if z[1] < -EDGE else 10 + z[0],
    "against the slope": lambda z: 0 if z[0] > EDGE else 10 + z[0],
}


def is_seldom(unsafe):
    """A limit that holds in 95% of runs fails this once in 1,000 times."""
    return sum(unsafe) <= binom.isf(1e-3, len(unsafe), 0.05)


def unsafe_seeds(function, seeds=100, samples=100, **options):
    options |= {"samples": samples, "workers": 1}
    found = [estimate_quantile(function, 2, 0.99, seed=s, **options) for s in range(seeds)]
    assert not any(each.warnings for each in found)
    return [each.safe > 0 for each in found]


@pytest.mark.parametrize("name", SUDDEN)
def test_a_function_that_fails_all_at_once(name):
    assert is_seldom(unsafe_seeds(SUDDEN[name]))


def test_without_the_independent_draws_it_is_missed(monkeypatch):
    monkeypatch.setattr(own_function, "confirmed", lambda found, *_: found)
    assert not is_seldom(unsafe_seeds(SUDDEN["against the slope"]))


@pytest.mark.parametrize("method", ["mc", "lhs"])
def test_direct_sampling_is_safe_at_a_step_with_the_fewest_draws(method):
    assert is_seldom(unsafe_seeds(SUDDEN["plateau"], samples=299, method=method))


def test_estimate_quantile_step():
    def step(z):
        return 0.0 if z[0] < -3 else 10.0

    missed_before = (0, 3, 13, 17, 23, 26)
    found = [estimate_quantile(step, 1, 0.999, seed=seed, workers=1) for seed in missed_before]
    assert [(each.safe, each.interval[0]) for each in found] == [(0, 0)] * 6


def batteries(folder, availabilities, net=None):
    """Batteries of 100 kW. On a network, each bus has two."""
    rows = [
        {"id": f"b{i}", "p_kw": 100, "e_kwh": 2000, "availability": availability}
        | ({} if net is None else {"bus": 1 + i // 2})
        for i, availability in enumerate(availabilities)
    ]
    write_case(folder, net=net, batteries=rows, product={"endurance_min": 60})
    return reserve_function(load_case(folder, ["format=2"]))


@pytest.mark.parametrize(("risk", "true_kw"), [(0.001, 100), (0.01, 100), (0.025, 200)])
def test_two_batteries_give_the_step_that_the_reliability_lies_on(tmp_path, risk, true_kw):
    quantile, found = quantile_of(batteries(tmp_path, [0.99, 0.99]), risk)
    assert (quantile.safe, quantile.value) == pytest.approx((true_kw, true_kw))
    assert (found.method, found.warnings) == ("guided", ())


@pytest.mark.parametrize(
    "options",
    [{"samples": 100}, {"method": "subset", "samples": 100, "confirms_few_samples": True}],
)
def test_the_safe_quantity_keeps_below_the_edge_of_a_step_and_the_estimate_does_not(
    tmp_path, options
):
    g = batteries(tmp_path, [0.95, 0.95])  # one or both fail in 9.75% of draws
    found = [quantile_of(g, 0.0974, seed=seed, **options)[0] for seed in range(40)]
    assert is_seldom([quantile.safe > 101 for quantile in found])
    assert not is_seldom([quantile.value > 101 for quantile in found])


def test_subset_simulation_hands_over_at_the_edge_of_a_step(tmp_path):
    g = batteries(tmp_path, [0.99, 0.99])
    runs = [quantile_of(g, 0.0196, method="subset", seed=seed) for seed in range(10)]
    assert max(quantile.safe for quantile, _ in runs) == pytest.approx(100)
    assert any("edge of a step" in "".join(found.warnings) for _, found in runs)


def test_outages_that_matter_only_together_are_found(tmp_path, monkeypatch):
    """Each of eight lines of 60 kW needs one of its two batteries. One has none in 1.15%."""
    net = empty_net()
    pp.create_buses(net, 9, 0.4)
    pp.create_ext_grid(net, 0)
    for bus in range(1, 9):
        pp.create_line_from_parameters(net, 0, bus, 0.001, 0.01, 0.01, 0, 60 / (400 * 3**0.5))
    g = batteries(tmp_path, [0.962] * 16, net)

    def safe_kw():
        return [quantile_of(g, 0.01, samples=100, seed=seed)[0].safe for seed in range(4)]

    assert safe_kw() == pytest.approx([420] * 4, abs=0.1)
    monkeypatch.setattr(Learner, "_learn_outages", lambda *_: False)
    assert max(safe_kw()) > 479


def test_where_the_cuts_fail_plain_draws_confirm_or_nothing_is_safe(tmp_path, monkeypatch):
    monkeypatch.setattr(methods, "guided_sample", lambda *_: GivenUp("of a test", True))
    g = batteries(tmp_path, [0.999, 0.999])
    quantile, found = quantile_of(g, 1e-3)
    assert (len(found.second.value), quantile.safe) == (6500, pytest.approx(100))
    monkeypatch.setattr(methods, "cross_check", lambda *_: None)
    quantile, found = quantile_of(g, 1e-5)
    assert quantile.safe == 0 < quantile.value
    assert "use the method mc" in found.warnings[-1]


def test_few_samples_are_confirmed_and_only_the_paper_leaves_it_at_a_warning():
    def run(assumptions, seed):
        overrides = {"assumptions": assumptions, "uncertainty.errors": "stated"}
        options = {"method": "subset", "samples": 100, "curve": False, "workers": 1}
        overrides |= {"product.reliability": 0.99}
        return assess(case_folder("pv-only"), overrides=overrides, seed=seed, **options).summary

    real, paper = ([run(name, seed) for seed in range(12)] for name in ("real", "paper"))
    true_kw = 50 * (1 + 0.0815 * ndtri(0.01))
    assert is_seldom([summary.q_safe_kw > true_kw for summary in real])
    lower_kw = np.array([b.q_safe_kw - a.q_safe_kw for a, b in zip(real, paper, strict=True)])
    assert lower_kw.min() >= 0 < lower_kw.max()
    assert (real[0].method, real[0].warnings) == ("subset", ())
    assert "fewer than 1000" in paper[0].warnings[0]
