"""Errors that vary over the window, an error in the price, and an exact share of absent cars."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy.special import ndtr, ndtri
from scipy.stats import multivariate_normal

from support.cases import write_case
from support.certain import SERIAL, cars
from support.engine import cost_function, quantile_of, reserve_function
from support.physics import broken_rules
from support.places import case_folder
from support.plain import plain_costs
from support.random_cases import random_case, seeds
from vpp_reserve import assess, load_case, read_run, verify
from vpp_reserve.case.pool import Pool
from vpp_reserve.uncertainty.realisation import Uncertainty

PV = [{"id": "pv", "p_kw": 100, "profile": "pv"}]
EXACT = {"uncertainty.ev_disruption_rule": "exact"}


def test_errors_keep_their_size_and_lose_their_correlation_by_the_hour(tmp_path):
    write_case(tmp_path, generators=PV, product={"duration_h": 3, "step_min": 30})
    uncertainty = Uncertainty.of(
        Pool.of(load_case(tmp_path, {"uncertainty.autocorrelation": 0.64}))
    )
    each = [uncertainty.realise(z) for z in np.eye(uncertainty.dimension)]
    loadings = np.array(
        [[*(x.load_factor - 1) / 0.1075, *x.temperature_shift_k / 1.5] for x in each]
    )
    lags = np.abs(np.subtract.outer(range(6), range(6)))
    assert loadings.T @ loadings == pytest.approx(np.kron(np.eye(2), 0.8**lags))


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_the_quantile_of_sun_is_that_of_its_worst_step(tmp_path, correlation):
    write_case(tmp_path, generators=PV, product={"duration_h": 4})
    g = reserve_function(load_case(tmp_path, {"uncertainty.autocorrelation": correlation}))
    quantile, found = quantile_of(g, 0.01, method="guided")
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    errors = multivariate_normal(cov=float(correlation) ** lags, seed=0)
    risk = 1 - errors.cdf([(1 - quantile.value / 50) / 0.0815] * 4)
    assert (found.method, risk) == ("guided", pytest.approx(0.01, rel=0.06))
    assert quantile.interval[1] < 50 * (1 + 0.0815 * ndtri(0.01))  # the control: one shared error


@given(seed=seeds)
@settings(max_examples=15)
def test_varying_errors_obey_the_physics(tmp_path_factory, seed):
    _, net, _ = random_case(seed, folder := tmp_path_factory.mktemp("case"))
    case = load_case(folder, {"uncertainty.autocorrelation": 0.5})
    g = reserve_function(case)
    z = 1.5 * np.random.default_rng(seed).standard_normal(g.program.uncertainty.dimension)
    if g(z).feasible and (operation := g.operation_at(z)):
        assert broken_rules(case, net, z, operation) == []


@given(seed=seeds)
@settings(max_examples=12)
def test_a_price_error_is_another_forecast_of_the_price(tmp_path_factory, seed):
    case, _, z = random_case(seed, folder := tmp_path_factory.mktemp("case"), steps_min=[60])
    if (reserve_kw := reserve_function(case)(z).reserve_kw) < 0.1:
        return
    product, forecast = case.settings.product, pd.read_csv(folder / "forecast.csv")
    error = np.random.default_rng(seed).normal(0, 60, product.steps)
    forecast.loc[12 : 11 + product.steps, "price_per_mwh"] += error
    forecast.to_csv(folder / "forecast.csv", index=False)
    moved, held_kw = load_case(folder), np.array([0.6 * reserve_kw])
    cost_at = plain_costs(moved, z)
    rise = cost_at(held_kw[0]) - cost_at(0)
    average = 1000 * rise / (held_kw[0] * product.duration_h)
    for solver in ("highs", "gurobi"):
        cost = cost_function(case, solver)
        before, prices, after = cost(z, held_kw), cost(z, held_kw, error), cost(z, held_kw)
        found = prices.opportunity[0] + prices.explicit[0]
        assert average - 0.02 <= found <= average + prices.gap[0] + 0.02
        np.testing.assert_equal(tuple(before), tuple(after))


def test_a_price_error_moves_the_curve_and_not_the_quantity(tmp_path):
    case = write_case(tmp_path / "case", generators=PV, product={"reliability": 0.9})
    quick, few = SERIAL | {"method": "lhs", "samples": 100}, {"supply_curve.steps": 2}
    plain = assess(case, overrides=few, **quick)
    assess(case, tmp_path / "run", overrides=few | {"uncertainty.price_sd_per_mwh": 20}, **quick)
    run = read_run(tmp_path / "run")
    assert run.summary.q_max_kw == plain.summary.q_max_kw
    assert plain.curve.price_per_mw_h[0] == pytest.approx(100)
    assert run.curve.price_per_mw_h[0] == pytest.approx(100 + 20 * ndtri(0.9), abs=1)
    assert run.priced.marginal_per_mw_h[:, 0] == pytest.approx(
        100 + run.priced.price_error_per_mwh[:, 0]
    )


def test_exactly_the_disrupted_share_of_each_case_is_absent(tmp_path):
    members = [
        load_case(write_case(tmp_path / str(n), ev_sessions=cars(n)), EXACT) for n in (20, 30)
    ]
    uncertainty = Uncertainty.of(Pool(tuple(members)))
    uniform = np.random.default_rng(0).uniform(size=(5000, uncertainty.dimension))
    absent = uncertainty.absent(uniform)
    for own in (absent[:, :20], absent[:, 20:]):
        assert (own.sum(axis=1) == np.round(0.2 * uniform[:, 3] * own.shape[1])).all()
    assert absent.mean(axis=0) == pytest.approx(0.1, abs=0.02)
    assert uncertainty.realise(np.zeros(uncertainty.dimension)).visits.all()


def test_the_exact_rule_promises_more_than_independent_cars_can_keep(tmp_path):
    """Of 21 cars at most round(0.2 × 21) = 4 are absent, in a sixth of the draws."""
    run = assess(
        case_folder("ev-only"), tmp_path, overrides=EXACT, method="guided", curve=False, **SERIAL
    )
    assert (run.summary.q_max_kw, run.summary.q_safe_kw, run.summary.method) == (85, 85, "guided")
    assert "Remove this key to bid" in run.summary.unfit_for_bid[0]
    assert verify(tmp_path, samples=500, workers=1).shortfalls == 0
    independent = Uncertainty.of(Pool.of(load_case(case_folder("ev-only"))))
    draws = ndtr(np.random.default_rng(0).standard_normal((1000, independent.dimension)))
    assert (independent.absent(draws).sum(axis=1) > 4).mean() > 0.05


def test_a_pool_shares_its_varying_errors(tmp_path):
    product = {"duration_h": 2, "reliability": 0.9}
    case = write_case(tmp_path, generators=PV, product=product)
    changes = {"uncertainty.autocorrelation": 0, "uncertainty.price_sd_per_mwh": 9}
    options = SERIAL | {
        "method": "lhs",
        "samples": 50,
        "overrides": changes | {"supply_curve.samples": 3},
    }
    one, two = assess(case, **options), assess([case, case], **options)
    assert two.summary.q_max_kw == pytest.approx(2 * one.summary.q_max_kw)
    assert two.curve.price_per_mw_h[0] == pytest.approx(one.curve.price_per_mw_h[0])
    assert one.curve.price_per_mw_h[0] != pytest.approx(100)
