"""The limits' gains are those of a case that really has 10% more, and burning is warned of."""

import math
from dataclasses import replace

import pytest
from hypothesis import given, settings

from support.cases import write_case
from support.commands import cli_here
from support.engine import reserve_function
from support.networks import one_line
from support.places import case_folder
from support.random_cases import random_case, seeds
from vpp_reserve import Limit, assess, assess_day, read_run, solve_forecast
from vpp_reserve.solve.easing import EasedLp
from vpp_reserve.solve.effort import EXACT
from vpp_reserve.solve.gains import Gain, gains_of_quantile

QUICK = {"method": "mc", "samples": 40, "workers": 1, "solver": "highs", "curve": False}
FCR = {"market": "fcr", "duration_h": 4, "direction": "symmetric", "reliability": 0.9}
WHOLE_WINDOW = {"duration_h": 4, "direction": "symmetric", "reliability": 0.9}
ENERGY, POWER = (Limit("device", "batteries", name) for name in ("stored energy", "rated power"))
PUMP = {"p_kw": 20, "cop": 3, "r_k_per_kw": 0.7, "c_kwh_per_k": 10}
VAN = {
    "arrival": "2024-04-15 08:00",
    "departure": "2024-04-15 20:00",
    "energy_kwh": 24,
    "e_kwh": 200,
    "soc_arrival": 0.3,
    "charge_kw": 11,
}


def solved(folder, product, net=None, settings="", **tables):
    rows = {table: [{"id": "one"} | row] for table, row in tables.items()}
    case = write_case(folder, product=product, net=net, settings=settings, **rows)
    return solve_forecast(case, solver="highs")


def lossless(p_kw, e_kwh, **more):
    return {"id": "b", "p_kw": p_kw, "e_kwh": e_kwh, "eta_charge": 1, "eta_discharge": 1} | more


def kw_by_limits(found):
    return {gain.limits: pytest.approx(gain.gain_kw) for gain in found.gains}


@pytest.mark.parametrize(
    ("table", "row", "product", "limit", "eased"),
    [
        ("batteries", {"p_kw": 2000, "e_kwh": 800}, FCR, "stored energy", {"e_kwh": 880}),
        ("batteries", {"p_kw": 500, "e_kwh": 2000}, FCR, "rated power", {"p_kw": 550}),
        (
            "batteries",
            {"p_kw": 50, "e_kwh": 100, "soc_min": 0.2, "soc_start": 0.7},
            {"duration_h": 4, "recovery": "after-window"},
            "stored energy",
            {"e_kwh": 110},
        ),
        ("batteries", lossless(500, 2000, s_kva=300), FCR, "inverter rating", {"s_kva": 330}),
        (
            "batteries",
            lossless(500, 2000, ramp_kw_per_min=100),
            FCR,
            "ramp rate",
            {"ramp_kw_per_min": 110},
        ),
        ("generators", {"p_kw": 100}, {}, "available output", {"p_kw": 110}),
        ("generators", {"p_kw": 100, "profile": "pv"}, {}, "available output", {"p_kw": 110}),
        ("heat_pumps", PUMP, FCR, "comfort band", {"t_min_c": 19.8, "t_max_c": 24.2}),
        ("ev_sessions", VAN, {"direction": "down"}, "rated power", {"charge_kw": 12.1}),
    ],
)
def test_the_first_gain_is_that_of_a_case_with_more(tmp_path, table, row, product, limit, eased):
    product = product | ({"endurance_min": 120, "buffer_share": 0} if table == "heat_pumps" else {})
    found = solved(tmp_path / "as-is", product, **{table: row})
    larger = solved(tmp_path / "eased", product, **{table: row | eased})
    assert found.gains[0].limits == (Limit("device", table, limit),)
    assert found.gains[0].gain_kw == pytest.approx(larger.reserve_kw - found.reserve_kw, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "change", "text"),
    [
        ("voltage-limit", ["network.v_max_pu=1.055"], "wider voltage"),
        ("line-limit", [], "10% more than the 40 kVA rating of line 0 gives about 4 kW more"),
    ],
)
def test_the_networks_limits_gain(name, change, text):
    found = solve_forecast(case_folder(name), solver="highs")
    assert text in str(found.gains[0])
    if change:
        wider = solve_forecast(case_folder(name), overrides=change, solver="highs")
        gain_kw = wider.reserve_kw - found.reserve_kw
        # The model widens the band of v², by 0.1 × (1.05² − 1), where the case widens that of v.
        in_squares = 0.1 * (1.05**2 - 1) / (1.055**2 - 1.05**2)
        assert found.gains[0].gain_kw == pytest.approx(in_squares * gain_kw, rel=1e-3)


@given(seed=seeds)
@settings(max_examples=30)
def test_no_gain_is_noise_or_more_than_larger_batteries_give(tmp_path_factory, seed):
    folder = tmp_path_factory.mktemp("case")
    case, _, z = random_case(seed, folder, endurance=bool(seed % 2), units=seed % 3 == 0)
    g = reserve_function(case)
    found = g.explained(z, ranked=True)
    if not found.reserve.reserve_kw:
        return
    lp = EasedLp(g.driver.lp)
    assert lp.solve([])[0] == pytest.approx(found.reserve.reserve_kw, abs=1e-5)
    for limit, columns in ((ENERGY, ["e_kwh"]), (POWER, ["p_kw", "s_kva"])):
        batteries = tuple(
            b.model_copy(update={c: 1.1 * getattr(b, c) for c in columns if getattr(b, c)})
            for b in case.fleet.batteries
        )
        larger = replace(case, fleet=case.fleet.model_copy(update={"batteries": batteries}))
        exact = reserve_function(larger).explained(z, EXACT).reserve
        eased_kw = lp.solve([limit])[0]
        assert eased_kw <= exact.bound_kw + 1e-5
        if eased_kw > 1.003 * found.reserve.reserve_kw + 1e-3:
            assert any(gain.limits[0].subject == "batteries" for gain in found.gains)


def test_limits_that_bind_together_are_named_together(tmp_path):
    """1,000 kW less the buffer are 800 kW, whose 30 minutes need all of the 400 kWh each way."""
    found = solved(tmp_path, FCR, batteries=lossless(1000, 800))
    assert kw_by_limits(found) == {(POWER, ENERGY): 80}
    assert "batteries together with 10% more stored energy" in str(found.gains[0])


def test_a_line_and_a_generator_of_one_size_bind_together(tmp_path):
    found = solved(tmp_path, {}, net=one_line(40), generators={"bus": 1, "p_kw": 40})
    (gain,) = found.gains
    assert {limit.subject for limit in gain.limits} == {"line 0 (cable)", "generators"}
    assert gain.gain_kw == pytest.approx(4)


def test_where_nothing_gains_solve_says_what_binds():
    printed = " ".join(cli_here("solve", case_folder("heat-pump")).stdout.split())
    assert "no limit gains when it is eased by 10%. What binds is the indoor" in printed


def test_only_the_units_that_work_gain():
    run = assess(case_folder("home-batteries"), overrides={"product.reliability": 0.9}, **QUICK)
    assert run.summary.q_max_kw < run.summary.forecast_kw
    assert kw_by_limits(run.summary) == {(POWER,): run.summary.q_max_kw / 10}


def test_a_quantile_gains_no_more_than_its_other_ways_to_fall_short_allow():
    """Of shortfalls that grow e-fold with every 2 kW, easing ends half: they double in 2 ln 2."""
    draws = [[Gain((POWER,), 500), Gain((ENERGY,), 3)], [Gain((ENERGY,), 3)]]
    found = gains_of_quantile(draws, 2, 100)
    assert found == (Gain((ENERGY,), 3), Gain((POWER,), round(2 * math.log(2), 4)))
    assert gains_of_quantile(draws, 0, 100) == (Gain((ENERGY,), 3),)  # on a plateau


def test_the_gains_of_a_run_are_near_those_of_a_larger_fleet(tmp_path):
    """The reserve is the lesser of the sun and of the line plus the load, and both run short."""

    def summary(name, rating_kva, p_kw):
        case = write_case(
            tmp_path / name,
            net=one_line(rating_kva),
            product={"reliability": 0.99},
            generators=[{"id": "pv", "bus": 1, "p_kw": p_kw, "profile": "pv"}],
            loads=[{"id": "works", "bus": 1, "p_kw": 20}],
        )
        return assess(case, **QUICK | {"method": "guided", "samples": 256}).summary

    found = summary("as-is", 25.5, 100)
    true_kw = [summary(*x).q_max_kw - found.q_max_kw for x in (("a", 28.05, 100), ("b", 25.5, 110))]
    gains_kw = {gain.limits[0].kind: gain.gain_kw for gain in found.gains if len(gain.limits) == 1}
    # One draw would give 2.55 kW for the line, or 4 kW for the sun, and nothing for the other.
    assert [gains_kw["network"], gains_kw["device"]] == pytest.approx(true_kw, abs=0.5)


def test_a_pool_adds_its_members_gains(tmp_path):
    sizes = [(2000, 800), (2000, 400), (500, 2000)]
    cases = [
        write_case(tmp_path / str(n), product=FCR, batteries=[lossless(*size)])
        for n, size in enumerate(sizes)
    ]
    summary = assess(cases, tmp_path / "run", **QUICK).summary
    assert list(kw_by_limits(summary).items()) == [((ENERGY,), 120), ((POWER,), 40)]
    assert read_run(tmp_path / "run").summary.gains == summary.gains
    page = (tmp_path / "run/report.html").read_text()
    assert "10% more stored energy of the batteries gives about 120 kW more" in page


def test_a_days_report_ranks_by_gain_and_leaves_out_pv_at_night(tmp_path):
    tables = {
        "batteries": [lossless(2000, 800)],
        "generators": [{"id": "roof", "p_kw": 100, "profile": "pv"}],
    }
    sun = {"pv": [0] * 12 + [0.5] * 4 + [0] * 8}
    case = write_case(tmp_path / "case", product=FCR, forecast=sun, **tables)
    day = assess_day(case, "2024-04-15", tmp_path / "run", **QUICK)
    assert kw_by_limits(day.runs[0].summary) == {(ENERGY,): 80}
    page = (tmp_path / "run/report.html").read_text()
    places = [page.index(x) for x in ("more stored energy", "6 of 6<", "more available", "1 of 6<")]
    assert places[0] < places[2] < places[3]
    assert "Available output of" not in page


@pytest.mark.parametrize(
    ("count", "product", "share"), [(2, WHOLE_WINDOW, 1), (1, FCR, 0), (2, FCR, 0)]
)
def test_a_reserve_from_burning_energy_is_warned_of(tmp_path, caplog, count, product, share):
    batteries = [{"id": n, "p_kw": 1000, "e_kwh": 2000} for n in range(count)]
    case = write_case(tmp_path, product=product, batteries=batteries)
    summary = assess(case, **QUICK).summary
    assert summary.q_max_kw > 0
    assert summary.burning_share == share
    assert ("burning energy" in str(summary.warnings)) == bool(share)
    caplog.clear()
    assert solve_forecast(case, solver="highs").burning_share == share
    assert ("burning energy" in caplog.text) == bool(share)
