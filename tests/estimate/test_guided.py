import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.special import ndtr, ndtri

from support.engine import quantile_of, reserve_function
from support.places import case_folder
from support.random_cases import random_case, seeds
from support.runs import assert_same_run
from support.traps import TRAPS, infeasible_absence, infeasible_load
from vpp_reserve import assess, load_case, read_run
from vpp_reserve.solve.driver import Reserve
from vpp_reserve.solve.sum import Sum


def finds_the_trap(case, true_kw):
    """Six runs show only a missed trap. test_guided_coverage.py holds the limits to their 95%."""
    g = reserve_function(case)
    runs = [quantile_of(g, method="guided", samples=100, seed=seed) for seed in range(6)]
    assert {found.method for _, found in runs} == {"guided"}
    errors = np.array([quantile.value / true_kw - 1 for quantile, _ in runs])
    highest_kw = max(quantile.safe for quantile, _ in runs)
    return np.sqrt(np.mean(errors**2)) <= 0.005 and highest_kw <= 1.005 * true_kw


@pytest.mark.parametrize("trap", TRAPS)
def test_traps_are_found(tmp_path, trap):
    assert finds_the_trap(*trap(tmp_path))


def test_without_the_search_for_unseen_limits_a_trap_works(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "vpp_reserve.reserve.stages.quantile.draw_outliers",
        lambda uncertainty, count, *_, briefly: np.zeros((count, uncertainty.dimension)),
    )
    assert not finds_the_trap(*infeasible_load(tmp_path))


@given(seed=seeds)
@settings(max_examples=15)
def test_each_solves_cut_is_tight_there_and_holds_elsewhere(tmp_path_factory, seed):
    case, _, z = random_case(seed, tmp_path_factory.mktemp("case"))
    compiled = reserve_function(case)
    for solver in ("highs", "gurobi"):
        g = compiled.afresh(solver)
        draws = 1.5 * np.random.default_rng(seed).standard_normal((8, len(z)))
        reserves, cuts = zip(*map(g.solve_with_cut, draws), strict=True)
        predicted = g.predict(np.array(cuts), ndtr(draws))
        true = [reserve.bound_kw if reserve.feasible else -1 for reserve in reserves]
        assert predicted == pytest.approx(true, abs=0.05)  # errors are interpolated on a grid


def test_a_run_falls_back_to_subset_simulation_and_says_so(monkeypatch):
    monkeypatch.setattr(Sum, "predict", lambda g, _, uniform: 60 + uniform[:, 1])
    found = assess(
        case_folder("pv-only"), method="guided", samples=100, workers=1, curve=False
    ).summary
    assert found.method == "subset"
    assert "fell back to subset simulation" in found.warnings[0]
    assert found.solves > 2800
    assert found.q_max_kw == pytest.approx(37.407, rel=0.03)


def test_a_zero_and_its_infeasible_share(tmp_path):
    infeasible_load(tmp_path)
    overrides = {"uncertainty.load_sd": 0.2}
    found = assess(tmp_path, overrides=overrides, method="guided", samples=100, workers=1).summary
    assert (found.q_max_kw, found.method) == (0, "guided")
    assert found.infeasible_share == pytest.approx(ndtr(ndtri(5e-4) * 0.1075 / 0.2), rel=0.25)
    assert "line 0 cannot be met" in found.zero_reason


def test_few_solves_put_a_feeder_in_its_known_range():
    case = load_case(case_folder("feeder97"), ["product.start=2024-04-15T00:00:00"])
    quantile, found = quantile_of(reserve_function(case), method="guided", samples=100)
    assert 41.87 * 0.9975 <= quantile.value <= 41.98 * 1.0025
    assert found.sample.solves <= 300


def test_workers_give_the_same_answer_and_its_weights_are_stored(tmp_path):
    case, _ = infeasible_absence(tmp_path / "case")
    options = {"method": "guided", "samples": 100, "solver": "highs", "curve": False}
    run = assess(case, tmp_path / "run", workers=2, **options)
    stored = read_run(tmp_path / "run")
    assert_same_run(stored, assess(case, workers=1, **options))
    np.testing.assert_array_equal(stored.sample.weight, run.sample.weight)


def test_a_plateau_below_its_relaxation_is_no_reason_to_give_up():
    g = reserve_function(load_case(case_folder("battery"), ["product.duration_h=2"]))
    quantile, found = quantile_of(g, method="guided", samples=100, branching=False)
    assert (found.method, quantile.safe) == ("guided", g(np.zeros(4)).reserve_kw)
    assert quantile.interval[1] > quantile.safe


def test_few_solves_still_give_a_close_safe_quantity():
    g = reserve_function(load_case(case_folder("pv-only")))
    assert quantile_of(g, method="guided", samples=100)[0].safe > 0.995 * 37.407


@pytest.mark.parametrize(("share", "true_kw"), [(0.0005, 36.59), (0.002, 0)])
def test_subset_simulation_does_not_promise_what_its_chains_missed(
    tmp_path, monkeypatch, share, true_kw
):
    """A formula takes the solver's place in the chains. The cuts are real."""
    g = reserve_function(infeasible_load(tmp_path, share)[0])
    overload = -ndtri(share)

    def formula(_, z):
        sun_kw = max(0, 50 * (1 + 0.0815 * z[0]))
        return Reserve(sun_kw, sun_kw, True) if z[2] < overload else Reserve(0, 0, False)

    for z in itertools.product([-4, 0, 2], [-1], [0, overload - 0.01, overload + 0.01], [1]):
        assert formula(g, z) == pytest.approx(g(np.array(z)), abs=1e-4)
    monkeypatch.setattr(Sum, "__call__", formula)
    runs = [quantile_of(g, method="subset", seed=seed, branching=False) for seed in range(8)]
    assert sum(quantile.safe <= true_kw for quantile, _ in runs) >= 6
    corrected = [found for _, found in runs if found.method == "guided"]
    assert corrected
    assert "subset simulation was set aside" in corrected[0].warnings[0]
