"""Cars that charge evenly as one device promise nothing that each of them cannot do."""

from dataclasses import replace

import numpy as np
import pytest

from support.engine import OneProgram, problem_of, reserve_function
from support.past import PV, SESSIONS, evenings, odd_sessions, past_case, series
from vpp_reserve import assess, load_case
from vpp_reserve.model.devices import ev_sessions
from vpp_reserve.prototypes import choose

ENGINE = [{"id": "engine", "p_kw": 400, "ramp_kw_per_min": 1e4}]


def reserves_kw(case):
    """In a few draws: the bound on the cars' own reserve, and what they give as one device."""
    free, steady = (reserve_function(replace(case, has_steady_cars=x)) for x in (False, True))
    draws = np.random.default_rng(0).standard_normal((12, free.uncertainty.dimension))
    return np.array([(free(z).bound_kw, steady(z).reserve_kw) for z in draws]).T


def odd_case(folder, direction, endurance_min):
    product = {"direction": direction, "endurance_min": endurance_min, "buffer_share": 0.25}
    past_case(folder, sessions=odd_sessions(), product=product | {"step_min": 30, "duration_h": 1})
    return load_case(folder, SESSIONS)


@pytest.mark.parametrize("direction", ["up", "down", "symmetric"])
@pytest.mark.parametrize("endurance_min", [15, 120])
def test_they_give_no_more_than_free_cars(tmp_path, direction, endurance_min):
    free_kw, steady_kw = reserves_kw(odd_case(tmp_path, direction, endurance_min))
    assert steady_kw.any()
    assert (steady_kw <= free_kw + 1e-6).all()


def test_they_would_without_their_limits_of_energy(tmp_path, monkeypatch):
    own = ev_sessions.steady_shifts_kw
    monkeypatch.setattr(
        ev_sessions, "steady_shifts_kw", lambda car, x, h: own(car, replace(x, is_buffer=True), h)
    )
    free_kw, steady_kw = reserves_kw(odd_case(tmp_path, "down", 600))
    assert (steady_kw > free_kw + 1e-6).any()


@pytest.mark.parametrize(("generators", "is_steady"), [(ENGINE, True), (PV, False)])
def test_they_are_taken_only_where_they_lose_little(tmp_path, monkeypatch, generators, is_steady):
    """An engine can make up for their lopsided range. At night, PV cannot."""
    monkeypatch.setattr(choose, "_MANY_CARS", 20)
    product = {"start": "2024-04-17T20:00:00", "direction": "symmetric", "endurance_min": 15}
    past_case(tmp_path, sessions=evenings(40), product=product, generators=generators)
    real = replace(problem_of(load_case(tmp_path, SESSIONS)), tolerance=0.005)
    problem = choose.with_prototypes(real)
    assert problem.members[0].has_steady_cars == is_steady
    assert not choose.as_bound(problem).members[0].has_steady_cars
    found, free = (OneProgram.of(one, warm_starts=0) for one in (problem, real))
    z = free.program.forecast
    assert found(z).reserve_kw == pytest.approx(free(z).reserve_kw, rel=0.0025)


def test_cars_that_give_much_are_priced_with_what_they_forgo(tmp_path, monkeypatch):
    monkeypatch.setattr(choose, "_MANY_CARS", 8)
    sessions = evenings(40, chargers=10).assign(energy_kwh=24, charge_kw=11, ramp_kw_per_min=0.2)
    forecast = series(40).assign(price_per_mwh=lambda x: np.where(x.index % 2, 30, 200))
    product = {"start": "2024-04-17T20:00:00", "endurance_min": 60, "reliability": 0.7}
    case = load_case(past_case(tmp_path, forecast, sessions, product), SESSIONS)
    (member,) = choose.with_prototypes(replace(problem_of(case), tolerance=0.005)).members
    assert member.has_steady_cars
    run = assess(case, workers=1, samples=100, overrides={"supply_curve.samples": 4})
    assert run.curve.price_per_mw_h.to_numpy() == pytest.approx(85)


def test_a_window_by_itself_also_asks_what_they_lose_in_a_bad_draw(tmp_path, monkeypatch):
    """The engine that makes up for them is out on one day in five."""
    monkeypatch.setattr(choose, "_MANY_CARS", 20)
    product = {"start": "2024-04-17T20:00:00", "direction": "symmetric", "endurance_min": 15}
    engine = [ENGINE[0] | {"availability": 0.8}]
    past_case(tmp_path, sessions=evenings(40), product=product, generators=engine)
    alone = load_case(tmp_path, SESSIONS | {"format": 2})
    for case in (alone, replace(alone, ends_as_it_began=True)):
        problem = choose.with_prototypes(replace(problem_of(case), tolerance=0.005))
        assert problem.members[0].has_steady_cars == case.ends_as_it_began
