"""Real devices in days, schedules, pools, AC and prototypes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import milp

from support.certain import SERIAL
from support.engine import OneProgram, forecast_z, reserve_function
from support.networks import one_line
from support.portfolio import (
    AFRR_DOWN,
    AFRR_UP,
    CHP,
    DAY,
    FCR,
    HOMES,
    HOURS,
    PARK,
    PLANT,
    case_of,
    reserve_kw,
)
from support.random_cases import seeds
from vpp_reserve import assess, assess_day, change_case, read_run, schedule, verify
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.prototypes import choose
from vpp_reserve.prototypes.cluster import Cluster
from vpp_reserve.prototypes.handing_back import real_operation
from vpp_reserve.solve.compile import compile_problem
from vpp_reserve.solve.operation import operations
from vpp_reserve.solve.program import Role

SOC = 0.55 - 0.2 * np.cos(2 * np.pi * (HOURS - 3) / 24)
FORECAST = {"soc": SOC, "works": HOURS != 9, "price_per_mwh": 100 + 60 * np.sin(HOURS)}
NEVER_FAILS = {"availability": 1}


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    park = PARK | {"soc_start": 0.25, "soc_end": 0.5, "max_cycles_per_day": 0.5}
    case = case_of(
        FCR | {"duration_h": 12},
        FORECAST,
        {"connection": {"export_kw": 1500}},
        batteries=[
            park | {"in_service": "works", "count": 1} | NEVER_FAILS,
            HOMES | {"count": 100} | NEVER_FAILS,
        ],
        generators=[CHP | {"cost_per_mwh": 90} | NEVER_FAILS],
        loads=[PLANT | {"shed_cost_per_mwh": 400}],
    )
    folder = tmp_path_factory.mktemp("day")
    return assess_day(case, DAY, folder, **SERIAL, curve=False), folder


def test_a_days_schedule_keeps_every_new_limit(day):
    table = schedule(day[1]).table
    park, chp, homes, plant = (table[table.id == x] for x in ("park", "chp", "homes", "plant"))
    assert table.quantity_kw.min() > 500
    assert -park.dispatch_kw.sum() == pytest.approx(1000)
    assert park.dispatch_kw.clip(lower=0).sum() <= 2000 + 1e-4
    assert not park.iloc[9][["dispatch_kw", "up_kw", "down_kw"]].any()
    assert chp.down_kw.min() >= 1000 - 1e-6
    assert homes.dispatch_kw.to_numpy() == pytest.approx(np.append(-1000 * np.diff(SOC), 0))
    assert (plant.dispatch_kw == -2000).all()
    assert (plant.up_kw <= -1000 + 1e-6).all()
    assert table[table.table == "net_export"].up_kw.max() <= 1500 + 1e-6


def test_a_days_promise_holds_and_its_windows_end_as_they_began(day):
    found, folder = day
    assert not found.summary.warnings
    assert verify(folder, samples=100, workers=1).shortfalls <= 18
    assert all(run.case.ends_as_it_began for run in found.runs)


def test_a_runs_case_can_be_assessed_again(tmp_path):
    case = case_of(AFRR_DOWN, {"soc": HOURS / 20}, batteries=[HOMES | NEVER_FAILS])
    case = change_case(case, {"uncertainty.soc_sd": 0})
    assess(case, tmp_path, **SERIAL, curve=False)
    again = change_case(read_run(tmp_path).case, {"product.reliability": 0.95})
    assert reserve_kw(again) == pytest.approx(reserve_kw(case)) == 15_000 * 0.2


def test_shedding_is_priced_at_its_cost(tmp_path):
    plant = PLANT | {"shed_cost_per_mwh": 400}
    run = assess(case_of(AFRR_UP, loads=[plant]), tmp_path, **SERIAL)
    share = run.case.settings.supply_curve.activation_share
    assert run.curve.price_per_mw_h.to_numpy() == pytest.approx(400 * share)


def test_each_case_of_a_pool_has_its_own_connection(tmp_path):
    cases = [
        case_of(FCR, None, {"name": name} | limit, batteries=[PARK | NEVER_FAILS])
        for name, limit in (("a", {"connection": {"export_kw": 1000}}), ("b", {}))
    ]
    assert assess(cases, tmp_path, **SERIAL, curve=False).summary.q_max_kw == pytest.approx(2400)


def test_an_import_limit_holds_in_ac(tmp_path):
    net = one_line(200)
    net.line.length_km = 0.3
    product, battery = AFRR_DOWN | {"buffer_share": 0}, {"p_kw": 150, "e_kwh": 1000, "bus": 1}
    settings = {"connection": {"import_kw": 100}, "network": {"accept": "no-transformer"}}
    case = case_of(product, None, settings, net, batteries=[PARK | battery | NEVER_FAILS])
    corrected, linear = (
        assess(change_case(case, {"network.ac": ac}), tmp_path / ac, **SERIAL, curve=False).summary
        for ac in ("correct", "warn")
    )
    assert linear.q_max_kw == pytest.approx(100)
    assert "the connection carries 101.9" in str(linear.ac.violations[0])
    assert 96 < corrected.q_max_kw < 98.2
    assert not corrected.ac.violations


@pytest.fixture(scope="module")
def _small_fleets_count_as_large():
    with pytest.MonkeyPatch.context() as patch:
        limits = {"FEWEST_DEVICES": 8, "_MOST_KEPT": 1, "_LARGE_UNIT": 1, "_FEWEST_CLUSTERS": 1}
        for name, value in limits.items():
            patch.setattr(choose, name, value)
        yield


def unlike_devices(seed, product, connection):
    rng = np.random.default_rng(seed)

    def rows(name, same, **ranges):
        cells = {column: rng.uniform(*ends, 5).round(3) for column, ends in ranges.items()}
        ids = {"id": [f"{name}{n}" for n in range(5)]}
        return pd.DataFrame(ids | cells | same | NEVER_FAILS).to_dict("records")

    sizes = {"p_kw": (3, 10), "e_kwh": (4, 15)}
    ends = {"soc_start": (0.2, 0.4), "soc_end": (0.5, 0.7), "max_cycles_per_day": (0, 3)}
    return case_of(
        product,
        {"soc": rng.uniform(0.05, 0.6, 24), "works": HOURS != 14},
        {"connection": connection},
        batteries=rows("home", {"soc_profile": "soc"}, **sizes)
        + rows("store", {"in_service": "works"}, **sizes, **ends),
        generators=rows("engine", {"ramp_kw_per_min": 99}, p_kw=(5, 9), p_min_kw=(1, 3)),
    )


def real_model_admits(case):
    """Pin the real devices' own model to what they are handed back, in the states of calls."""
    problem = choose.with_prototypes(Problem.of(Pool.of(case), tolerance=2))
    assert max(len(cluster.rows) for cluster in problem.members[0].clusters) > 2
    g = OneProgram.of(problem, warm_starts=0).driver
    solved = operations(g.lp, g.maximise(g.program.forecast).x)[0]
    handed = real_operation(problem.members[0], solved)[0].device_p_kw
    program = compile_problem(Problem.of(Pool.of(case)))
    powers, own = program.readouts[0]["device_p_kw"], slice(program.continuous)
    wanted_kw = np.array([handed[key] for key in powers.keys]) - powers.constants
    rows = program.rows.take(program.rows_with(Role.ALWAYS, Role.LAZY), program.continuous)
    lower, upper = program.bounds_at(forecast_z(case))
    lower[program.reserve] = solved.reserve_kw - 1e-5
    limits = [
        (rows.matrix, rows.lower - 1e-6, rows.upper + 1e-6),
        (powers.matrix[:, own], wanted_kw - 1e-6, wanted_kw + 1e-6),
    ]
    return milp(0 * lower, bounds=(lower, upper), constraints=limits).success


@pytest.mark.usefixtures("_small_fleets_count_as_large")
@settings(max_examples=12)
@given(seeds, st.sampled_from([FCR, AFRR_UP, AFRR_DOWN]), st.sampled_from([{}, {"export_kw": 40}]))
def test_real_devices_can_follow_their_prototypes(seed, product, connection):
    assert real_model_admits(unlike_devices(seed, product, connection))


@pytest.mark.usefixtures("_small_fleets_count_as_large")
def test_they_cannot_follow_their_mean_limits(monkeypatch):
    monkeypatch.setattr(Cluster, "prototype", property(lambda cluster: cluster.bound))
    assert not real_model_admits(unlike_devices(0, FCR, {}))


@pytest.mark.usefixtures("_small_fleets_count_as_large")
@pytest.mark.parametrize("connection", [{}, {"export_kw": 40}])
def test_prototypes_lose_no_more_than_the_tolerance(connection):
    case = unlike_devices(1, FCR, connection)
    problem = choose.with_prototypes(Problem.of(Pool.of(case), tolerance=0.1))
    assert len(problem.members[0].clusters) < 15
    found = OneProgram.of(problem, warm_starts=0)
    real = reserve_function(case)(forecast_z(case))
    assert 0.95 <= found(found.program.forecast).bound_kw / real.bound_kw <= 1 + 1e-6
