"""One model of a pool, or of a day, has the limits that its cases and windows have alone."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from support.engine import OneProgram, assert_same_bounds, over_windows
from support.past import DAY, ERRORS, PV, SESSIONS, odd_sessions, past_case, scores, series
from vpp_reserve import load_case
from vpp_reserve.case.learnt import Learnt
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.reserve.stages.programs import Programs
from vpp_reserve.solve.backends.choose import solver_named
from vpp_reserve.solve.effort import EXACT
from vpp_reserve.uncertainty.history.past import with_sessions

PUMP = {"id": "hp", "p_kw": 2.2, "cop": 3, "r_k_per_kw": 3, "c_kwh_per_k": 2}


def joint(cases, windows, held_kw=(1,)):
    return OneProgram.of(over_windows(cases, windows, held_kw), warm_starts=0)


def cold_days(seed):
    """The pump is near its limit, so its thermostat follows the errors of several steps."""
    table = series(40, seed).assign(temperature_c=2.0)
    return table.assign(
        temperature_c_actual=2 + 2 * scores(np.random.default_rng(seed), len(table))
    )


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    """One case has stated errors that vary, and two learn their own errors and sessions."""
    cases = []
    for seed, learning in enumerate([ERRORS | SESSIONS, {}, ERRORS | SESSIONS]):
        sessions = odd_sessions(seed=seed, chargers=3) if learning else None
        tables = {"heat_pumps": [PUMP], "generators": [PV[0] | {"count": 3, "availability": 0.7}]}
        folder = past_case(tmp_path_factory.mktemp("case"), cold_days(seed), sessions, **tables)
        cases.append(
            load_case(folder, learning | {"format": 2, "uncertainty.autocorrelation": 0.7})
        )
    return Pool(tuple(cases))


def test_a_pools_one_model_gives_the_sum_of_its_cases(pool):
    g, apart = (
        joint(pool.members, [range(4)]),
        Programs.of(Problem.of(pool)).on(solver_named("highs")),
    )
    for z in np.random.default_rng(0).standard_normal((6, g.program.uncertainty.dimension)):
        assert g(z).bound_kw == pytest.approx(apart(z).bound_kw, rel=1e-3)


def test_its_cuts_are_exact_for_thermostats_learnt_errors_and_visits(pool):
    g = joint(pool.members, [range(4)])
    uncertainty, features = g.program.uncertainty, g.features
    z = 1.5 * np.random.default_rng(0).standard_normal((100, uncertainty.dimension))
    bounds = np.array([g.program.limits_at(one) for one in z])
    assert len(features.paths) >= len(pool.members)
    moves = features(ndtr(z))[1:].T @ features.effects
    assert_same_bounds(g.program, features.at_origin + moves, bounds, atol=1e-3)
    cuts = np.array([g.solve_with_cut(one)[1] for one in z[:5]])
    assert (g.predict(cuts, ndtr(z[:20])) >= [g(one).reserve_kw - 1e-2 for one in z[:20]]).all()


@pytest.mark.parametrize(
    "product",
    [{}, {"recovery": "after-window", "direction": "symmetric"}, {"endurance_min": 100}],
    ids=str,
)
def test_a_day_of_drawn_sessions_holds_what_the_same_sessions_hold_when_listed(tmp_path, product):
    product = {"start": f"{DAY}T00:00:00", "duration_h": 12} | product
    case = load_case(past_case(tmp_path, None, odd_sessions(chargers=10), product), SESSIONS)
    position = [range(4), range(4, 6), range(6, 12)], [1, 0, 0.5]
    g, learnt, values_kw = joint([case], *position), case.learnt.sessions, []
    for z in np.random.default_rng(0).standard_normal((3, g.program.uncertainty.dimension)):
        visits = g.program.uncertainty.realise(z).visits
        drawn = [s for s, v in zip(learnt.sessions, learnt.session_visit, strict=True) if visits[v]]
        renamed = [s.model_copy(update={"id": str(n)}) for n, s in enumerate(drawn)]
        listed = joint([replace(with_sessions(case, renamed), learnt=Learnt())], *position)
        values_kw.append(-listed.driver.maximise(listed.program.forecast, EXACT).value)
        assert -g.driver.maximise(z, EXACT).value == pytest.approx(
            values_kw[-1], rel=3e-4, abs=1e-5
        )
    assert min(values_kw) > 0


def test_many_listed_sessions_and_learnt_ones_share_one_models_cuts(tmp_path):
    stay = {"arrival": f"{DAY} 09:00", "departure": f"{DAY} 13:30", "energy_kwh": 9}
    cars = pd.DataFrame({"id": [f"car {n}" for n in range(110)]} | stay)
    cars = cars.assign(charge_kw=5, e_kwh=80, soc_arrival=0.3)
    learnt = load_case(past_case(tmp_path / "learnt", None, odd_sessions()), SESSIONS)
    g = joint([learnt, load_case(past_case(tmp_path / "listed", None, cars))], [range(4)])
    z = np.random.default_rng(0).standard_normal((20, g.program.uncertainty.dimension))
    moves = g.features(ndtr(z))[1:].T @ g.features.effects
    bounds = [g.program.limits_at(one) for one in z]
    assert_same_bounds(g.program, g.features.at_origin + moves, bounds, atol=1e-3)
    found, cuts = zip(*map(g.solve_with_cut, z[:6]), strict=True)
    excess_kw = np.array(cuts) @ g.features(ndtr(z[:6])) - [one.bound_kw for one in found]
    assert np.diag(excess_kw) == pytest.approx(0, abs=1e-2)
    assert excess_kw.min() > -1e-2
