"""Rows of many equal units, and units that fail."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import binom, norm

from support.cases import write_case
from support.engine import quantile_of, reserve_function
from support.physics import broken_rules
from support.places import case_folder
from support.random_cases import random_case, seeds
from vpp_reserve import InputError, assess, check_case, load_case, read_run, solve_forecast
from vpp_reserve.uncertainty.failures import Units, working_shares

FORMAT_2 = {"format": 2}
PV = {"id": "pv", "p_kw": 10, "profile": "pv"}


def test_working_units_are_the_binomial_quantile():
    rows = [Units("batteries", "a", 400, 0.98), Units("generators", "b", 1, 0.5)] * 2
    uniform = np.random.default_rng(0).uniform(size=(500, 4))
    expected = binom.ppf(uniform, [400, 1] * 2, [0.98, 0.5] * 2) / ([400, 1] * 2)
    assert (working_shares(rows, uniform) == expected).all()
    assert working_shares([Units("batteries", "a", 400, 0.01)], np.ones(1)) == 1


@given(seed=seeds)
@settings(max_examples=25)
def test_units_obey_the_physics_and_cuts_hold_across_failures(tmp_path_factory, seed):
    case, net, z = random_case(seed, tmp_path_factory.mktemp("case"), units=True)
    g = reserve_function(case)
    reserve, cut = g.solve_with_cut(z)
    if not reserve.feasible:
        return
    assert broken_rules(case, net, z, g.operation_at(z)) == []
    draws = np.vstack([z, 1.5 * np.random.default_rng(seed).standard_normal((8, len(z)))])
    predicted_kw = g.predict(cut[None], ndtr(draws))
    slack_kw = 0.02 + 0.01 * reserve.bound_kw  # the errors' shapes are interpolated
    assert predicted_kw[0] == pytest.approx(reserve.bound_kw, abs=slack_kw)
    for other, bound_kw in zip(map(g, draws), predicted_kw, strict=True):
        assert not other.feasible or other.reserve_kw <= max(bound_kw, 0) + slack_kw


def test_guided_sees_that_failures_and_weather_multiply(tmp_path):
    """Of ten plants with 5 (1 + 0.2 z) kW each, 90% work."""
    generators, errors = (
        [PV | {"count": 10, "availability": 0.9}],
        "uncertainty.generation_sd = 0.2",
    )
    case = load_case(write_case(tmp_path, generators=generators, settings=errors), FORMAT_2)

    def short(q_kw):
        working = np.arange(1, 11)
        return 0.1**10 + binom.pmf(working, 10, 0.9) @ norm.cdf(q_kw, 5 * working, working)

    true_kw = brentq(lambda q_kw: short(q_kw) - 1e-3, 1, 50)
    g = reserve_function(case)
    draws = 1.5 * np.random.default_rng(0).standard_normal((50, 5)).clip(-3, 3)
    predicted_kw = g.predict(g.solve_with_cut(np.zeros(5))[1][None], ndtr(draws))
    assert predicted_kw == pytest.approx([g(z).reserve_kw for z in draws], abs=1e-3)
    quantile, found = quantile_of(g, method="guided")
    assert found.method == "guided"
    assert quantile.value == pytest.approx(true_kw, rel=0.02)


@pytest.mark.parametrize("name", ["battery", "heat-pump", "two-generators"])
def test_a_count_is_that_many_devices(tmp_path, name):
    case = load_case(case_folder(name))
    (table,) = case.devices
    rows = [device.model_dump(exclude={"bus", "count"}) for device in case.devices[table]]
    product = {"duration_h": 4, "recovery": "after-window"}
    counted = write_case(
        tmp_path / "a", product=product, **{table: [r | {"count": 3} for r in rows]}
    )
    copies = [row | {"id": f"{row['id']}{n}"} for row in rows for n in range(3)]
    listed = write_case(tmp_path / "b", product=product, **{table: copies})
    checks = [
        check_case(folder, overrides=FORMAT_2, solver="highs") for folder in (counted, listed)
    ]
    assert checks[0].reserve_kw == pytest.approx(checks[1].reserve_kw)
    assert checks[0].reserve_kw > 0
    assert checks[0].devices == checks[1].devices


def test_a_case_of_format_1_keeps_its_answer_and_is_told_how_to_turn_them_on(tmp_path):
    folder = write_case(tmp_path, generators=[PV | {"count": "n/a", "availability": 98}])
    assert solve_forecast(folder, solver="highs").reserve_kw == pytest.approx(5)
    (reason,) = load_case(folder).unfit_for_bid  # the count has no value
    assert "availability" in reason
    assert "set format = 2" in reason
    with pytest.raises(InputError) as refusal:
        load_case(folder, FORMAT_2)
    assert {fault.column for fault in refusal.value.faults} == {"count", "availability"}


@pytest.mark.parametrize("count", [0, 2.5, -1, 10**6])
def test_bad_counts_are_refused(tmp_path, count):
    with pytest.raises(InputError, match=f"row pv, count = {count}"):
        load_case(write_case(tmp_path, generators=[PV | {"p_kw": 50, "count": count}]), FORMAT_2)


def test_an_availability_that_is_not_heeded_forbids_a_bid(tmp_path):
    loads = [{"id": "house", "p_kw": 3, "availability": 0.5}]
    (reason,) = load_case(write_case(tmp_path, loads=loads), FORMAT_2).unfit_for_bid
    assert "availability: is not a column that we read" in reason


def test_members_of_a_pool_fail_apart(tmp_path):
    """Each has 1600 kW half the time. Both are there in a quarter, and at least one in three."""
    battery = {"id": "b", "p_kw": 2000, "e_kwh": 4000, "availability": 0.5}
    product = {"market": "fcr", "direction": "symmetric", "reliability": 0.7}
    case = load_case(write_case(tmp_path / "case", batteries=[battery], product=product), FORMAT_2)
    run = assess([case, case], tmp_path / "run", method="guided", workers=1, solver="highs")
    assert (run.summary.q_max_kw, run.summary.forecast_kw) == pytest.approx((1600, 3200))
    assert [member.q_max_kw for member in run.summary.members] == [0, 0]
    assert read_run(tmp_path / "run").cases[1].fleet == case.fleet
    assert "Units out of order" in (tmp_path / "run/report.html").read_text()


def test_a_run_with_stores_and_nothing_uncertain_says_so():
    options = {"method": "mc", "samples": 3000, "workers": 1, "curve": False, "solver": "highs"}
    certain = assess(case_folder("fcr-battery"), **options).summary
    assert certain.nothing_uncertain
    assert any("never fail" in text for text in certain.assumed)
    failing = assess(case_folder("home-batteries"), **options).summary
    assert not failing.nothing_uncertain
    assert not failing.warnings
