"""Prototypes promise nothing that the real devices cannot do, and lose no more than they say."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import binom

from support.cases import write_case
from support.certain import SERIAL
from support.engine import OneProgram
from support.fleets import batteries, mixed_fleet
from support.physics import broken_rules
from vpp_reserve import assess, assess_day, check_case, load_case, read_run, schedule, verify
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.prototypes import choose
from vpp_reserve.prototypes.cluster import Cluster
from vpp_reserve.prototypes.handing_back import real_operation
from vpp_reserve.solve.effort import QUICK
from vpp_reserve.solve.operation import operations
from vpp_reserve.uncertainty.failures import Units, absent_shares, working_shares
from vpp_reserve.uncertainty.realisation import Uncertainty

HOURLY_FCR = {"market": "fcr", "direction": "symmetric", "duration_h": 4}
PRODUCTS = [
    HOURLY_FCR,
    {"market": "fcr-n", "direction": "symmetric", "step_min": 30},
    {"market": "afrr", "direction": "up", "duration_h": 3},
    {"direction": "down", "duration_h": 3, "endurance_min": 180},
    {"direction": "symmetric", "duration_h": 2, "recovery": "after-window"},
    {"direction": "up", "duration_h": 3},
]


@pytest.fixture(scope="module", autouse=True)
def _small_fleets_count_as_large():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"FEWEST_DEVICES": 8, "_MOST_KEPT": 1, "_LARGE_UNIT": 1}.items():
            patch.setattr(choose, name, value)
        patch.setattr(choose, "_FEWEST_CLUSTERS", 1)
        yield


def unlike_fleet(folder, seed, product):
    """Six devices of each kind, which differ in every column that a cluster lets differ."""
    rng, rows = np.random.default_rng(seed), {}

    def table(name, **ranges):
        cells = {column: rng.uniform(*ends, 6).round(3) for column, ends in ranges.items()}
        rows[name] = pd.DataFrame({"id": [f"{name}{n}" for n in range(6)]} | cells)

    table("generators", p_kw=(4, 9), s_kva=(3, 10), ramp_kw_per_min=(0.5, 9))
    soc = {"soc_min": (0, 0.2), "soc_start": (0.25, 0.75), "soc_max": (0.8, 1)}
    table("batteries", p_kw=(3, 10), s_kva=(4, 12), e_kwh=(3, 15), ramp_kw_per_min=(1, 20), **soc)
    band = {"t_min_c": (19, 20.9), "t_start_c": (21, 21.5), "t_max_c": (21.6, 24)}
    house = {"r_k_per_kw": (4, 6), "c_kwh_per_k": (3, 8), "ramp_kw_per_min": (0.3, 5)}
    table("heat_pumps", p_kw=(2.5, 4), cop=(3, 4), **house, **band)
    car = {"e_kwh": (40, 60), "soc_arrival": (0.15, 0.5), "charge_kw": (7, 9)}
    table("ev_sessions", energy_kwh=(6, 16), **car)
    noon = pd.Timestamp("2024-04-15 12:00")
    for column, ends_min in (("arrival", (-150, 20)), ("departure", (215, 300))):
        minutes = pd.to_timedelta(rng.integers(*ends_min, 6), "min")
        rows["ev_sessions"][column] = noon + minutes
    forecast = {"price_per_mwh": rng.uniform(-50, 300, 24), "temperature_c": rng.uniform(4, 9, 24)}
    tables = {name: own.to_dict("records") for name, own in rows.items()}
    return load_case(write_case(folder, product=product, forecast=forecast, **tables))


def with_rough_prototypes(case):
    """A tolerance that no user may ask for, so that very unlike devices share a prototype."""
    found = choose.with_prototypes(Problem.of(Pool.of(case), tolerance=2))
    assert max(len(cluster.rows) for cluster in found.members[0].clusters) > 2
    return found


def rules_broken_by_the_real_devices(case, problem):
    """In the operation with the most reserve, and in the cheapest with half of that."""
    g, broken = OneProgram.of(problem, warm_starts=0).driver, []
    z, most = g.program.forecast, g.maximise(g.program.forecast).x
    cheapest = g.cheapest(z, most[g.program.reserve] / 2, QUICK).x
    for lp, x in ((g.lp, most), (g.cost_lp, cheapest)):
        real, _ = real_operation(problem.members[0], operations(lp, x)[0])
        broken += broken_rules(case, None, Uncertainty.of(Pool.of(case)).forecast, real)
    return broken


def relaxed_kw(problem):
    g = OneProgram.of(replace(problem, tolerance=0), warm_starts=0)
    g.driver.lp.restart(*g.program.bounds_at(g.program.forecast))
    return g.driver.lp.solve()[g.program.reserve]


@settings(max_examples=18)
@given(st.integers(0, 10**6), st.sampled_from(PRODUCTS))
def test_every_real_device_can_follow_its_prototype(tmp_path_factory, seed, product):
    case = unlike_fleet(tmp_path_factory.mktemp("fleet"), seed, product)
    problem = with_rough_prototypes(case)
    assert rules_broken_by_the_real_devices(case, problem) == []
    real_kw = relaxed_kw(Problem.of(Pool.of(case)))
    assert relaxed_kw(problem) <= real_kw + 1e-5 <= relaxed_kw(choose.as_bound(problem)) + 2e-5


def test_they_cannot_follow_one_with_their_mean_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(Cluster, "prototype", property(lambda cluster: cluster.bound))
    case = unlike_fleet(tmp_path, 0, HOURLY_FCR)
    assert rules_broken_by_the_real_devices(case, with_rough_prototypes(case))


@pytest.mark.parametrize("tolerance", [0.1, 0.02])
def test_the_loss_is_within_its_part_of_the_tolerance(tmp_path, tolerance):
    real = Problem.of(
        Pool.of(load_case(mixed_fleet(tmp_path, 90, HOURLY_FCR))), tolerance=tolerance
    )
    problem = choose.with_prototypes(real)
    assert len(problem.members[0].clusters) < 45
    assert 1 - choose.MOST_LOSS * tolerance <= relaxed_kw(problem) / relaxed_kw(real) < 1


def test_pumps_whose_thermostats_may_reach_a_limit_stay_apart(tmp_path):
    case = load_case(mixed_fleet(tmp_path, 30, HOURLY_FCR), {"uncertainty.temperature_sd_k": 5})
    tables = {cluster.rule.table for cluster in with_rough_prototypes(case).members[0].clusters}
    assert tables == {"batteries", "ev_sessions"}


@pytest.mark.parametrize("count", [1, 5, 24, 25, 400])
def test_the_absences_of_equal_cars_are_binomial(count):
    z = np.linspace(-4, 4, 4001)[:, None]
    for chance in (0.01, 0.2, 0.7):
        found = count * absent_shares([Units("", "", count, 1)], np.full_like(z, chance), ndtr(z))
        off = found - (count - binom.ppf(ndtr(z), count, 1 - chance))
        assert (np.diff(found[:, 0]) <= 0).all()
        if count < 25:
            assert not off.round(9).any()
        else:  # never kinder by more than one car
            assert off.min() >= -1 - 1e-9
            assert abs(np.average(off, weights=np.exp(-(z**2) / 2))) < 0.1


@pytest.mark.parametrize("count", [20, 200, 226, 290])
@pytest.mark.parametrize("are_cars", [False, True])
def test_what_unequal_devices_take_with_them_keeps_its_risk(count, are_cars):
    """The control counts them as equal, and so has steps where the truth has none."""
    sizes, chance = np.random.default_rng(0).integers(30, 101, count), 0.01
    exact = np.eye(1, sizes.sum() + 1)[0]
    for size in sizes:
        exact = (1 - chance) * exact + chance * np.roll(exact, size)
    uniform = np.geomspace(1e-7, 1, 20_000)[:, None]

    def worst_ratio(spread):
        row = Units("", "", count, 1 - chance, spread)
        missing = 1 - working_shares([row], uniform)[:, 0]
        if are_cars:
            missing = absent_shares([row], np.full_like(uniform, chance), uniform)[:, 0]
        order, risks = np.argsort(-missing), np.geomspace(1e-4, 0.02, 40)
        beyond = np.diff(uniform[:, 0], prepend=0)[order].cumsum()
        lost = sizes.sum() * missing[order][np.searchsorted(beyond, risks)]
        return max(
            exact[int(own + 1.5) :].sum() / risk for own, risk in zip(lost, risks, strict=True)
        )

    assert worst_ratio(sizes.std() / sizes.mean()) < 1.05 < 1.5 < worst_ratio(0)


def test_equal_devices_get_their_share_once(tmp_path):
    rows = [{"id": f"pv{n}", "p_kw": 10, "profile": "pv"} for n in range(40)]
    run = assess(write_case(tmp_path, generators=rows), curve=False, **SERIAL)
    table = schedule(run).table.query("table == 'generators'")
    assert (table.up_kw - table.dispatch_kw).sum() == pytest.approx(run.summary.q_safe_kw)


def test_a_car_that_needs_its_full_power_can_be_in_a_cluster(tmp_path):
    stay = {"arrival": "2024-04-15 11:00", "departure": "2024-04-15 14:00"}
    car = stay | {"e_kwh": 60, "soc_arrival": 0.3, "charge_kw": 7.4}
    cars = [car | {"id": n, "energy_kwh": 5 + n % 12} for n in range(40)]
    cars[0]["energy_kwh"] = 22.2
    product = {"direction": "symmetric", "endurance_min": 60}
    case = load_case(write_case(tmp_path, ev_sessions=cars, product=product))
    problem = choose.with_prototypes(Problem.of(Pool.of(case), tolerance=0.05))
    assert problem.has_prototypes
    assert rules_broken_by_the_real_devices(case, problem) == []


def test_outages_of_unequal_batteries_cost_what_they_do_one_by_one(tmp_path):
    """Power limits them, so a draw's reserve is the working batteries' power."""
    rows = batteries(120, availability=0.9)
    product = {"direction": "up", "endurance_min": 15, "reliability": 0.99}
    case = write_case(tmp_path / "case", batteries=rows, product=product)
    settings = case / "case.toml"
    settings.write_text(settings.read_text().replace("format = 1", "format = 2"))
    run = assess(case, tmp_path / "run", curve=False, **SERIAL)
    p_kw = np.array([row["p_kw"] for row in rows])
    works = np.random.default_rng(0).uniform(size=(100_000, len(rows))) < 0.9
    true_kw = np.quantile(works @ p_kw, 0.01)
    assert 0.985 * true_kw <= run.summary.q_safe_kw <= true_kw
    # The run stores the real fleet, and draws that have a coordinate for each of its devices.
    stored = read_run(tmp_path / "run")
    assert len(stored.case.fleet.batteries) == 120
    failed = Uncertainty.of(stored.pool).working(ndtr(stored.sample.z(0))) == 0
    assert 12 < failed.sum() < 45


@pytest.mark.usefixtures("_no_pictures")
def test_a_pools_day_is_verified_and_scheduled_device_by_device(tmp_path):
    product = HOURLY_FCR | {"start": "2024-04-15T00:00:00", "duration_h": 8, "step_min": 240}
    cases = [mixed_fleet(tmp_path / f"{n}", n, product | {"reliability": 0.9}) for n in (24, 30)]
    few = {"supply_curve.steps": 2, "uncertainty.temperature_sd_k": 1}
    assert check_case(cases, solver="highs").devices["batteries"] == 18
    options = {"reliable_share": True, "tolerance": 0.1, "overrides": few} | SERIAL
    day = assess_day(cases, "2024-04-15", tmp_path / "run", **options)
    assert all(0 < window.gap_share <= 0.1 for window in day.summary.windows)
    assert verify(tmp_path / "run", samples=100, **SERIAL).verdict != "fails"
    assert verify(tmp_path / "run", samples=40, quantity_kw=500, **SERIAL).verdict == "fails"

    table = schedule(tmp_path / "run").table
    devices = table[table.table.isin(["batteries", "heat_pumps"])]
    assert len(devices) == 6 * 36
    shifts_kw = (devices.up_kw - devices.dispatch_kw).groupby(devices.start).sum()
    assert shifts_kw.iloc[0] >= day.promised_kw[0] - 1e-3  # no car is there at night
    assert table.query("table == 'fixed'").dispatch_kw.iloc[0] == pytest.approx(0, abs=1e-4)
