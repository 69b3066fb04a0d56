"""Large cases in parts: never more than the whole, and split only where next to nothing is lost."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import assume, given, settings
from scipy.special import ndtr

from support import engine
from support.cases import write_case
from support.certain import CERTAIN
from support.engine import OneProgram
from support.fleets import batteries, sessions, write_fleet
from support.networks import empty_net
from support.physics import broken_rules
from support.plain import plain_reserve_kw
from support.random_cases import random_case, seeds
from vpp_reserve import assess, load_case, solve_forecast
from vpp_reserve.solve import group
from vpp_reserve.solve.blocks import Blocks
from vpp_reserve.solve.driver import Driver
from vpp_reserve.solve.effort import BRANCH, EXACT
from vpp_reserve.solve.group import Group
from vpp_reserve.solve.merit_order import MeritOrder
from vpp_reserve.solve.operation import operations


def in_parts(whole, count):
    driver = Driver(whole.program, whole.solver, 2)
    return OneProgram(whole.problem, Group(driver, Blocks(whole.program).dealt(count)))


def joint_operation(whole, g, z):
    x = g.group.joined_solution(z, [part.maximise(own) for part, own in g.group.draws(z)]).x
    whole.driver.lp.restart(*whole.program.bounds_at(z))
    return operations(whole.driver.lp, x)[0]


@given(seed=seeds)
@settings(max_examples=20)
def test_parts_obey_the_physics_together_and_their_bounds_hold(tmp_path_factory, seed):
    case, net, z = random_case(seed, tmp_path_factory.mktemp("case"), endurance=bool(seed % 2))
    whole = engine.reserve_function(case)
    assume(Blocks(whole.program).count > 1)
    g, optimum_kw = in_parts(whole, 2), plain_reserve_kw(case, z)
    found = g.explained(z, EXACT).reserve
    if optimum_kw is None:
        assert found == g(z) == (0, 0, False)
        return
    assert found.reserve_kw - 2e-5 <= optimum_kw <= found.bound_kw + 2e-5
    operation = joint_operation(whole, g, z)
    assert operation.reserve_kw == pytest.approx(g(z).reserve_kw, abs=1e-5)
    assert broken_rules(case, net, z, operation) == []

    draws = np.vstack([z, np.random.default_rng(seed).standard_normal((3, len(z)))])
    predicted_kw = g.predict(g.solve_with_cut(z)[1][None], ndtr(draws)).clip(min=0)
    assert (predicted_kw >= [g(draw).reserve_kw * 0.999 - 0.01 for draw in draws]).all()


def test_a_case_whose_devices_need_each_other_stays_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(group, "_PART_COLUMNS", 4)
    shifts = {f"at{hour}": [float(t == hour) for t in range(24)] for hour in (12, 13, 14)}
    for profiles, parts in ((shifts, 1), (["pv"] * 3, 3)):
        generators = [{"id": n, "p_kw": 10, "profile": name} for n, name in enumerate(profiles)]
        folder = write_case(
            tmp_path / str(parts), forecast=shifts, product={"duration_h": 3}, generators=generators
        )
        whole = engine.reserve_function(load_case(folder))
        g, z = whole.in_parts_if_it_pays(), whole.program.forecast
        assert len(g.group.drivers) == parts
        assert g(z).reserve_kw == whole(z).reserve_kw > 0
        assert in_parts(whole, 3).loss_share(z) == pytest.approx(float(parts == 1))


def test_a_few_batteries_that_charge_against_each_other_stay_together(tmp_path, monkeypatch):
    monkeypatch.setattr(group, "_PART_COLUMNS", 30)
    product, rows = {"duration_h": 4, "direction": "down"}, batteries(3, p_kw=5, e_kwh=10)
    whole = engine.reserve_function(load_case(write_fleet(tmp_path, product, batteries=rows)))
    z, apart = whole.program.forecast, in_parts(whole, 3)
    assert apart.loss_share(z) < 0.001
    assert apart(z).reserve_kw < 0.99 * whole(z).reserve_kw
    assert whole.in_parts_if_it_pays()(z) == whole(z)
    # What the parts cannot deliver is not proven short.
    needed_kw = whole(z).reserve_kw
    assert apart.solve_milp(z)[0].bound_kw < needed_kw
    assert apart.decide(z, needed_kw).bound_kw >= needed_kw


def test_one_line_that_cannot_be_kept_leaves_no_reserve_at_all(tmp_path):
    net = empty_net()
    root, *buses = pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, root)
    for bus in buses:
        pp.create_line_from_parameters(net, root, bus, 0.01, 0.1, 0.1, 0, max_i_ka=0.1)
    generators = [{"id": bus, "bus": bus, "p_kw": 5} for bus in buses]
    loads = [{"id": "large", "bus": buses[0], "p_kw": 60}]
    case = load_case(write_case(tmp_path, net=net, generators=generators, loads=loads))
    g = in_parts(engine.reserve_function(case), 2)
    usual, high_load = np.zeros(4), np.array([0, 0, 5.0, 0])
    assert g(usual).reserve_kw == 10
    reserve, cut = g.solve_with_cut(high_load)
    assert reserve == g(high_load) == g.explained(high_load).reserve == (0, 0, False)
    assert np.sign(g.predict(cut[None], ndtr([usual, high_load]))).tolist() == [1, -1]
    cost = MeritOrder(g, BRANCH)
    assert [np.isnan(cost(z, np.ones(1)).marginal[0]) for z in (usual, high_load)] == [False, True]


def test_a_run_in_parts_is_that_of_the_whole_on_any_workers(tmp_path, monkeypatch, caplog):
    prices = {"price_per_mwh": 60 + 5.0 * np.arange(24)}
    cars = [car | {"arrival": "2024-04-15T09:00"} for car in sessions(90)]
    case = write_fleet(tmp_path, ev_sessions=cars, forecast=prices)
    few = {"product.reliability": 0.9, "supply_curve.samples": 6}
    options = {"method": "guided", "samples": 100, "solver": "highs", "overrides": few}
    whole = assess(case, workers=1, **options)
    monkeypatch.setattr(group, "_PART_COLUMNS", 500)
    with caplog.at_level("INFO"):
        one, two = (assess(case, workers=workers, **options) for workers in (1, 2))
    assert "solved in 3 parts" in caplog.text
    assert one.summary.q_max_ci_kw == two.summary.q_max_ci_kw
    assert one.curve.equals(two.curve)
    assert one.summary.q_max_kw == pytest.approx(whole.summary.q_max_kw, rel=2e-3)
    # Parts' steps are merged as a pool's are, which can move a rise in price one step earlier.
    parted, exact = (run.curve.average_price_per_mw_h.to_numpy() for run in (one, whole))
    assert (parted >= exact * 0.998).all()
    assert (parted[:-1] <= exact[1:] * 1.002).all()


def test_the_bound_holds_for_the_whole_and_the_curve_reaches_the_quantity(tmp_path, monkeypatch):
    case = write_fleet(tmp_path, batteries=batteries(9))
    exact = solve_forecast(case, exact=True, solver="highs")
    monkeypatch.setattr(group, "_PART_COLUMNS", 160)
    monkeypatch.setattr(group, "_ENOUGH_PARTNERS", 3)
    found = solve_forecast(case, solver="highs")
    assert found.reserve_kw < exact.reserve_kw < found.bound_kw
    run = assess(case, method="guided", samples=100, solver="highs", workers=1)
    assert run.summary.q_max_kw == found.reserve_kw
    assert len(run.curve) == 20


def test_a_sample_of_the_parts_prices_the_whole_fleet(tmp_path, monkeypatch, caplog):
    prices = {"price_per_mwh": 60 + 5.0 * np.arange(24)}
    cars = [car | {"arrival": "2024-04-15T09:00"} for car in sessions(160)]
    case = write_fleet(tmp_path, ev_sessions=cars, forecast=prices)
    options = {"method": "guided", "samples": 100, "solver": "highs", "workers": 1}
    options["overrides"] = CERTAIN | {"supply_curve.steps": 8}
    monkeypatch.setattr(group, "_PART_COLUMNS", 700)
    every = assess(case, **options)
    monkeypatch.setattr(group, "_SAMPLED_DEVICES", 80)
    with caplog.at_level("INFO"):
        sampled = assess(case, **options)
    assert "of which one in 2 is priced" in caplog.text
    assert sampled.summary.q_safe_kw == every.summary.q_safe_kw
    assert sampled.curve.quantity_kw.equals(every.curve.quantity_kw)
    averages = (run.curve.average_price_per_mw_h.to_numpy() for run in (sampled, every))
    assert next(averages) == pytest.approx(next(averages), rel=0.05, abs=0.5)
    gains_kw = (run.summary.gains[0].gain_kw for run in (sampled, every))
    assert next(gains_kw) == pytest.approx(next(gains_kw), rel=0.05)


@pytest.mark.parametrize(("large_kw", "sun", "stride"), [(10, 0.5, 3), (2000, 0.5, 1), (10, 0, 1)])
def test_no_sample_is_priced_where_one_unit_stands_out(
    tmp_path, monkeypatch, large_kw, sun, stride
):
    roofs = [{"id": f"pv{n}", "p_kw": 5 + n / 30, "profile": "pv"} for n in range(300)]
    generators = [*roofs, {"id": "engine", "p_kw": large_kw, "cost_per_mwh": 400}]
    case = load_case(write_case(tmp_path, generators=generators, forecast={"pv": sun}))
    monkeypatch.setattr(group, "_PART_COLUMNS", 150)
    monkeypatch.setattr(group, "_SAMPLED_DEVICES", 100)
    whole = engine.reserve_function(case)
    assert whole.in_parts_if_it_pays().group.stride == stride


def test_only_some_parts_are_branched_and_the_bound_still_holds(tmp_path, monkeypatch):
    whole = engine.reserve_function(load_case(write_fleet(tmp_path, batteries=batteries(9))))
    z = whole.program.forecast
    every = in_parts(whole, 3).solve_milp(z)[0]
    monkeypatch.setattr("vpp_reserve.solve.sum._MOST_BRANCHED", 1)
    g = in_parts(whole, 3)
    some, hint = g.solve_milp(z)
    assert g(z).reserve_kw <= some.reserve_kw <= every.reserve_kw <= some.bound_kw
    ends = np.cumsum([part.continuous for part in g.group.parts])
    assert len(set(np.searchsorted(ends, hint, "right"))) == 1
