"""The fast path against a plain Pyomo solve, and against the physics."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from support.engine import forecast_z, reserve_function
from support.physics import broken_rules
from support.places import case_folder
from support.plain import plain_costs, plain_reserve_kw
from support.random_cases import random_case, seeds
from vpp_reserve import load_case
from vpp_reserve.solve.effort import DIVE, EXACT
from vpp_reserve.solve.operation import operations


@given(seed=seeds)
@settings(max_examples=60)
def test_reserve_is_the_milps_and_obeys_the_physics(tmp_path_factory, seed):
    case, net, z = random_case(seed, tmp_path_factory.mktemp("case"))
    optimum_kw, compiled = plain_reserve_kw(case, z), reserve_function(case)
    for solver in ("highs", "gurobi"):
        g = compiled.afresh(solver)
        quick, exact = g(z), g.explained(z, EXACT)[0]
        if optimum_kw is None:
            assert quick == exact == (0, 0, False)
            continue
        assert quick.feasible
        assert quick.reserve_kw - 2e-5 <= optimum_kw <= quick.bound_kw + 2e-5
        assert exact.reserve_kw == pytest.approx(optimum_kw, rel=1e-4, abs=2e-5)
        for effort, reserve in ((DIVE, quick), (EXACT, exact)):
            operation = g.operation_at(z, effort)
            assert operation.reserve_kw == pytest.approx(reserve.reserve_kw, abs=1e-6)
            assert broken_rules(case, net, z, operation) == []


def test_the_physics_check_catches_a_store_that_burns_energy():
    case = load_case(
        case_folder("battery"), ["product.direction=down", "product.recovery=within-window"]
    )
    g, z = reserve_function(case), forecast_z(case)
    g.driver.lp.restart(*g.program.bounds_at(z))
    honest = operations(g.driver.lp, g.driver.lp.solve())[0]
    burning = honest.device_p_kw | {("down", "batteries", case.fleet.batteries[0].id, 0): -0.51}
    assert broken_rules(case, None, z, g.operation_at(z)) == []
    broken = broken_rules(case, None, z, replace(honest, device_p_kw=burning))
    assert any("charge at the end" in rule for rule in broken)


@given(seed=seeds)
@settings(max_examples=30)
def test_prices_are_the_milps_costs_and_their_slopes(tmp_path_factory, seed):
    case, _, z = random_case(seed, tmp_path_factory.mktemp("case"))
    g = reserve_function(case)
    reserve_kw, hours = g(z).reserve_kw, case.settings.product.duration_h
    if reserve_kw < 0.1:
        return
    quantities_kw = reserve_kw * np.array([0.31, 0.87])
    cost_at = plain_costs(case, z)
    base = cost_at(0)
    for solver in ("highs", "gurobi"):
        prices = g.cost_afresh(solver)(z, quantities_kw)
        for step, quantity_kw in enumerate(quantities_kw):
            cost = cost_at(quantity_kw)
            average = (cost - base) / (quantity_kw / 1000 * hours)
            found = prices.opportunity[step] + prices.explicit[step]
            assert average - 0.02 <= found <= average + prices.gap[step] + 0.02
            if prices.gap[step] < 1e-6:
                slope = (cost - cost_at(quantity_kw - 1e-3)) / (1e-6 * hours)
                assert prices.marginal[step] == pytest.approx(slope, rel=1e-3, abs=0.02)


@given(seed=seeds)
@settings(max_examples=10)
def test_up_equals_down_when_stores_recover_within_the_window(tmp_path_factory, seed):
    folder = tmp_path_factory.mktemp("case")
    _, _, z = random_case(seed, folder)
    up, down = (
        reserve_function(
            load_case(folder, {"product.direction": way, "product.recovery": "within-window"})
        ).explained(z, EXACT)[0]
        for way in ("up", "down")
    )
    assert up.reserve_kw == pytest.approx(down.reserve_kw, rel=2e-4, abs=2e-5)
