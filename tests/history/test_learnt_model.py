"""What is learnt moves only bounds, and the cuts on them are exact."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from support.cases import write_case
from support.certain import SERIAL
from support.engine import assert_same_bounds, cost_function, forecast_z, reserve_function
from support.past import DAY, ERRORS, PV, SESSIONS, odd_sessions, past_case, scores, series
from vpp_reserve import assess, load_case
from vpp_reserve.case.learnt import Learnt
from vpp_reserve.solve.effort import EXACT
from vpp_reserve.solve.visit_cuts import VisitCuts
from vpp_reserve.uncertainty.history.past import with_sessions

PUMP = {"id": "hp", "p_kw": 2.2, "cop": 3, "r_k_per_kw": 3, "c_kwh_per_k": 2}
VARYING = {"uncertainty.autocorrelation": 0.7}


@pytest.fixture(scope="module")
def cars(tmp_path_factory):
    forecast = series(40)
    forecast["price_per_mwh"] = 100 + 40 * np.sin(np.arange(len(forecast)))
    return past_case(tmp_path_factory.mktemp("cars"), forecast, odd_sessions())


def as_listed(case, g, z):
    """The case with just the sessions that z draws."""
    learnt, visits = case.learnt.sessions, g.program.uncertainty.realise(z).visits
    drawn = [s for s, v in zip(learnt.sessions, learnt.session_visit, strict=True) if visits[v]]
    renamed = [s.model_copy(update={"id": str(n)}) for n, s in enumerate(drawn)]
    return replace(with_sessions(case, renamed), learnt=Learnt())


@pytest.mark.parametrize(
    "product",
    [
        {},
        {"recovery": "after-window", "direction": "symmetric"},
        {"endurance_min": 60},
        {"endurance_min": 100, "direction": "symmetric", "buffer_share": 0.2},
        {"endurance_min": 20, "direction": "down", "step_min": 30, "duration_h": 2},
        {"market": "fcr-d", "direction": "symmetric"},
    ],
    ids=str,
)
def test_drawn_sessions_give_what_the_same_sessions_give_when_listed(cars, product):
    case = load_case(cars, SESSIONS | {f"product.{key}": x for key, x in product.items()})
    g, cost, rng = reserve_function(case), cost_function(case), np.random.default_rng(0)
    assert np.bincount(case.learnt.sessions.session_visit).max() > 1
    values_kw = []
    for z in rng.standard_normal((4, g.program.uncertainty.dimension)):
        listed = as_listed(case, g, z)
        wanted_kw = -reserve_function(listed).driver.maximise(forecast_z(listed), EXACT).value
        assert -g.driver.maximise(z, EXACT).value == pytest.approx(wanted_kw, rel=3e-4, abs=1e-5)
        values_kw.append(wanted_kw)
    half_kw = np.array([wanted_kw / 2])
    prices, wanted = cost(z, half_kw), cost_function(listed)(forecast_z(listed), half_kw)
    assert prices.opportunity == pytest.approx(wanted.opportunity, rel=0.05, abs=0.01)
    assert len(set(values_kw)) > 2


def test_the_forecast_of_drawn_sessions_is_the_typical_day_that_the_fleet_shows(cars):
    case = load_case(cars, SESSIONS | {"product.endurance_min": 60})
    g = reserve_function(case)
    drawn = as_listed(case, g, forecast_z(case)).sessions_in_window
    assert sorted(s.arrival for s in drawn) == sorted(s.arrival for s in case.sessions_in_window)
    assert drawn


def test_a_store_has_the_id_of_its_session_in_the_forecast(cars):
    case = load_case(cars, SESSIONS)
    listed = replace(case, learnt=Learnt())
    steps = {}
    for _, _, name, step in reserve_function(listed).operation_at(forecast_z(listed)).device_p_kw:
        steps.setdefault(name, set()).add(step)
    hours = list(pairwise(case.edges_s))
    for car in case.sessions_in_window:
        stay_s = car.arrival.timestamp(), car.departure.timestamp()
        whole = {t for t, (start, end) in enumerate(hours) if stay_s[0] <= start < end <= stay_s[1]}
        assert steps.get(car.id, set()) == whole
    assert min(map(len, steps.values())) < len(hours)
    powers_kw = reserve_function(case).operation_at(forecast_z(case)).device_p_kw
    active = {name for (_, _, name, _), p_kw in powers_kw.items() if abs(p_kw) > 1e-6}
    assert set() < active <= steps.keys()


def test_cuts_on_drawn_sessions_are_bounds_and_borrowed_duals_tighten_them(tmp_path, monkeypatch):
    sessions = odd_sessions(30, chargers=16).assign(discharge_kw=0)
    case = load_case(past_case(tmp_path, None, sessions), SESSIONS | {"product.endurance_min": 60})
    z = np.random.default_rng(0).standard_normal((60, len(forecast_z(case))))

    def excess_kw():
        g = reserve_function(case)
        found, cuts = zip(*map(g.solve_with_cut, z), strict=True)
        each_kw = np.array(cuts) @ g.features(ndtr(z)) - [one.bound_kw for one in found]
        assert np.diag(each_kw) == pytest.approx(0, abs=1e-3)
        assert each_kw.min() > -1e-3
        return each_kw[:30, 30:].min(axis=0).mean()

    tight_kw = excess_kw()
    monkeypatch.setattr(VisitCuts, "gains", lambda _: np.zeros(1))
    assert tight_kw < excess_kw() / 2


def cold_days():
    """The pump is at full power at 2.2 °C, and the forecast is near that."""
    table = series(40).assign(temperature_c=3.0)
    table["temperature_c_actual"] = 3 + 2 * scores(np.random.default_rng(1), len(table), 0.7)
    return table


@pytest.mark.parametrize("errors", [VARYING, ERRORS, ERRORS | {"product.endurance_min": 60}])
def test_features_give_the_bounds_of_any_draw(tmp_path, errors):
    generators = [PV[0] | {"count": 3, "availability": 0.7}]
    loads = [{"id": "home", "p_kw": 5, "profile": "pv"}]
    past_case(tmp_path, cold_days(), heat_pumps=[PUMP], generators=generators, loads=loads)
    g = reserve_function(load_case(tmp_path, errors | {"format": 2}))
    uncertainty, features = g.program.uncertainty, g.features
    z = 1.5 * np.random.default_rng(0).standard_normal((200, uncertainty.dimension))
    bounds = np.array([g.program.uncertain_bounds(uncertainty.realise(one)) for one in z])
    moves = features(ndtr(z))[1:].T @ features.effects
    assert features.paths
    assert_same_bounds(g.program, features.at_origin + moves, bounds, atol=1e-4)


def test_a_thermostat_at_its_limit_is_no_proof_of_infeasibility(tmp_path):
    product = {"duration_h": 4, "reliability": 0.95, "recovery": "after-window"}
    write_case(tmp_path, heat_pumps=[PUMP], forecast={"temperature_c": 5}, product=product)
    run = assess(tmp_path, overrides=VARYING, method="subset", curve=False, **SERIAL)
    assert (run.summary.method, run.summary.warnings) == ("subset", ())
    g = reserve_function(load_case(tmp_path, VARYING))
    z = 2 * np.random.default_rng(0).standard_normal((100, g.program.uncertainty.dimension))
    found, cuts = zip(*map(g.solve_with_cut, z), strict=True)
    assert g.predict(np.array(cuts), ndtr(z)) == pytest.approx(
        [x.bound_kw for x in found], abs=2e-3
    )


def test_learnt_columns_give_what_their_values_give_as_a_forecast(tmp_path):
    loads = [{"id": "home", "p_kw": 5, "profile": "pv"}]
    tables = {"heat_pumps": [PUMP], "generators": PV, "loads": loads}
    case = load_case(past_case(tmp_path / "learnt", cold_days(), **tables), ERRORS)
    g = reserve_function(case)
    z = np.random.default_rng(0).standard_normal(g.program.uncertainty.dimension)
    values = g.program.uncertainty.realise(z).learnt
    came = {error.column: own for error, own in zip(case.learnt.errors, values, strict=True)}
    came = pd.DataFrame({"time": pd.date_range(f"{DAY} 10:00", periods=4, freq="h")} | came)
    plain = load_case(past_case(tmp_path / "plain", came, **tables))
    found, wanted = g.operation_at(z), reserve_function(plain).operation_at(forecast_z(plain))
    assert found.reserve_kw == pytest.approx(wanted.reserve_kw)
    for step, share in enumerate(came.pv):
        devices_kw = sum(p for (s, *_, t), p in found.device_p_kw.items() if (s, t) == ("up", step))
        assert found.export_kw["up", step] - devices_kw == pytest.approx(-5 * share)
