import shutil
from functools import wraps

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from support.cases import copy_case, write_case
from support.certain import CERTAIN, SERIAL, cars
from support.engine import need_gurobi
from support.facts import printed_facts
from support.past import ERRORS, SESSIONS, evenings, past_case, ratio, series
from support.places import case_folder
from support.runs import assert_same_run, stop_after
from vpp_reserve import (
    InputError,
    Interrupted,
    assess,
    export_bids,
    load_case,
    read_run,
    solve_forecast,
    verify,
)
from vpp_reserve.reserve.baseline import search
from vpp_reserve.runs.curve import PricedDraws, curve_table, first_block_kw, with_hull_prices

FIXED, GIVEN = {"product.baseline": "fixed"}, {"product.baseline": "given"}
QUICK = SERIAL | {"method": "guided", "samples": 100, "curve": False}
ROUGH = {"product.reliability": 0.95, "supply_curve.samples": 20, "supply_curve.steps": 4}
PV = {"id": "pv", "p_kw": 100, "profile": "pv"}


def chance_of_holding(baseline_kw, quantity_kw):
    """In pv-and-load, by quadrature over the load."""

    def density(load_kw):
        enough_sun = norm.sf(baseline_kw + quantity_kw + load_kw, 50, 4.075)
        return norm.pdf(load_kw, 30, 3.225) * enough_sun

    return quad(density, -baseline_kw, 60)[0]


@pytest.fixture(scope="module")
def fixed_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fixed") / "run"
    assess(case_folder("pv-and-load"), folder, overrides=FIXED, curve=False, **SERIAL)
    return folder


def test_the_fixed_baseline_is_nearly_the_best_and_its_quantity_holds(fixed_run):
    run = read_run(fixed_run)
    (row,) = pd.read_csv(fixed_run / "baseline.csv").to_dict("records")
    assert row == {"time": "2024-06-12T12:00:00+02:00", "baseline_kw": run.case.baseline_kw[0]}
    assert chance_of_holding(row["baseline_kw"], 0.99 * 22.359) > 0.999
    assert chance_of_holding(row["baseline_kw"], run.summary.q_max_kw) == pytest.approx(
        0.999, abs=1e-4
    )
    assert chance_of_holding(-15, run.summary.q_max_kw) < 0.999 - 1e-3  # the control: the given one
    assert (run.summary.method, run.summary.warnings) == ("guided", ())


def test_given_reads_a_fixed_runs_baseline_back_and_never_replaces_it(fixed_run, tmp_path):
    case = copy_case("pv-and-load", tmp_path)
    forecast = pd.read_csv(case / "forecast.csv")
    forecast.drop(columns="baseline_kw").to_csv(case / "forecast.csv", index=False)
    with pytest.raises(InputError, match=r"forecast\.csv.*baseline_kw.*missing"):
        load_case(case, GIVEN)
    copy = shutil.copytree(fixed_run, tmp_path / "run")
    overrides = GIVEN | {"forecast.file": ["forecast.csv", "../run/baseline.csv"]}
    given, fixed = assess(case, overrides=overrides, curve=False, **SERIAL), read_run(copy)
    assert given.summary.q_safe_kw == fixed.summary.q_safe_kw
    with pytest.raises(InputError, match="is an input"):
        assess(case, copy, overrides=overrides, force=True, **QUICK)

    assess(case, copy, overrides=ROUGH, force=True, **QUICK)
    assert not (copy / "baseline.csv").exists()  # it was the earlier run's
    (copy / "baseline.csv").write_text("mine")
    assess(case, copy, overrides=ROUGH, force=True, **QUICK)
    assert (copy / "baseline.csv").read_text() == "mine"


def test_verify_holds_a_run_to_its_own_baseline(fixed_run):
    """At 28 kW, the adaptive dispatch would fall short once in thirty million draws."""
    found = verify(fixed_run, quantity_kw=28, samples=1500, **SERIAL)
    expected = 1 - chance_of_holding(read_run(fixed_run).case.baseline_kw[0], 28)
    assert (found.baseline, found.verdict) == ("fixed", "fails")
    assert found.shortfalls == pytest.approx(1500 * expected, abs=3.3 * (1500 * expected) ** 0.5)


def test_subset_simulation_gives_way_to_guided_on_a_baseline():
    options = QUICK | {"method": "subset", "curve": False}
    summary = assess(case_folder("pv-only"), overrides=ROUGH | FIXED, **options).summary
    assert summary.method == "guided"
    assert "took the place of subset simulation" in summary.notes[-1]


def test_the_summary_and_the_report_say_which_promise_it_is(fixed_run, tmp_path):
    adaptive = assess(case_folder("pv-only"), tmp_path / "run", overrides=ROUGH, **QUICK)
    for run, folder, words in (
        (read_run(fixed_run), fixed_run, "nominate baseline.csv"),
        (adaptive, tmp_path / "run", "can still change your schedule"),
    ):
        assert words in printed_facts(run)
        assert words in (folder / "report.html").read_text()


def test_every_step_of_pv_asks_the_price_of_the_whole(tmp_path):
    run = assess(case_folder("pv-only"), tmp_path / "run", overrides=FIXED, tolerance=0, **SERIAL)
    for name in ("price_per_mw_h", "mean_price_per_mw_h", "average_price_per_mw_h"):
        assert run.curve[name].to_numpy() == pytest.approx(np.full(20, 133.7), rel=3e-3)
    cheapest_kw = read_run(tmp_path / "run").priced.baselines_kw[:, 0]
    assert cheapest_kw == pytest.approx(37.407 - run.priced.quantity_kw, abs=0.6)
    assert run.summary.first_block_kw == run.summary.q_max_kw
    assert "only if all of them win" in printed_facts(run)
    done = export_bids(tmp_path / "run", tmp_path / "bids.csv")
    assert done.bids.price_per_mw_h.tolist() == pytest.approx([100 * 49.593 / 37], rel=3e-3)
    assert "first bid wins whole or not at all" in str(done.assumed)


def test_prices_follow_the_lower_convex_hull():
    quantity_kw, costs = np.array([1.0, 2, 3, 4]), np.array([[30.0, 40, 70, 90]])
    zeros = np.zeros((1, 4))
    priced = with_hull_prices(
        PricedDraws(
            *(quantity_kw, zeros, zeros, costs / quantity_kw, zeros, zeros, zeros > 0, None, zeros)
        )
    )
    table = curve_table(priced, load_case(case_folder("pv-only")))
    assert table.price_per_mw_h.tolist() == [20, 20, 25, 25]
    assert (table.average_price_per_mw_h * quantity_kw).tolist() == pytest.approx([20, 40, 65, 90])
    assert first_block_kw(priced) == 2


def test_running_costs_choose_the_baseline_and_a_given_one_is_held_also_without_reserve(tmp_path):
    generators = [
        {"id": "cheap", "p_kw": 10, "cost_per_mwh": 20},
        {"id": "dear", "p_kw": 10, "cost_per_mwh": 150},
    ]
    case = write_case(tmp_path / "case", generators=generators, forecast={"baseline_kw": 4})
    fixed = assess(case, overrides=CERTAIN | FIXED, **SERIAL)
    assert fixed.priced.baselines_kw[:, 0] == pytest.approx([10, 10, 5, 0], abs=1e-4)
    assert fixed.curve.price_per_mw_h.tolist() == pytest.approx([0, 0, 80, 80], abs=1e-3)
    given = assess(case, overrides=CERTAIN | GIVEN, **SERIAL)
    assert given.summary.q_max_kw == 16
    assert given.curve.average_price_per_mw_h.tolist() == pytest.approx([0] * 4, abs=1e-3)


def test_a_baseline_that_cannot_be_kept_is_named_as_the_reason(tmp_path):
    case = write_case(tmp_path / "case", generators=[PV], forecast={"baseline_kw": -1})
    found = solve_forecast(case, overrides=GIVEN, solver="highs")
    assert (found.reserve_kw, found.feasible) == (0, False)
    assert "the baseline of the connection point cannot be met" in found.zero_reason


def test_without_a_baseline_that_holds_the_run_names_the_reliability_that_has_one(tmp_path):
    """A 14 kW generator covers ±7 kW of a load's error: 2.17 σ, or 97% of outcomes."""
    loads, firm = [{"id": "l", "p_kw": 30}], [{"id": "g", "p_kw": 14}]
    case = write_case(tmp_path / "case", loads=loads, generators=firm)
    summary = assess(case, overrides=FIXED | {"product.reliability": 0.99}, **QUICK).summary
    assert (summary.q_max_kw, summary.baseline_search.lower_reliability) == (0, 0.95)
    assert 0 < summary.baseline_search.lower_q_safe_kw < 14 - 2 * 1.96 * 3.225 + 0.1
    assert "The highest reliability with one is 95%" in summary.zero_reason
    assert "the baseline of the connection point cannot be met" in summary.zero_reason


@pytest.mark.parametrize(
    "product",
    [{}, {"recovery": "after-window"}, {"endurance_min": 30, "buffer_share": 0.25}],
    ids=["within-window", "after-window", "endurance"],
)
def test_a_mixed_fleet_keeps_its_baseline_and_gives_less_than_adaptively(tmp_path, product):
    case = write_case(
        tmp_path / "case",
        generators=[PV | {"p_kw": 40}],
        loads=[{"id": "l", "p_kw": 20}],
        batteries=[{"id": "b", "p_kw": 10, "e_kwh": 20}],
        ev_sessions=cars(4),
        product={"duration_h": 2, "direction": "symmetric", "reliability": 0.95} | product,
    )
    options = QUICK | {"branching": False}
    fixed = assess(case, tmp_path / "run", overrides=FIXED, **options).summary
    adaptive = assess(case, **options).summary
    assert 0.5 * adaptive.q_max_kw < fixed.q_max_kw <= adaptive.q_max_ci_kw[1]
    assert fixed.baseline_search.settled
    found = verify(tmp_path / "run", samples=300, **SERIAL)
    assert found.shortfalls <= 15 + 3.1 * 15**0.5


def test_errors_from_history_and_sessions_from_history_have_fixed_baselines(tmp_path):
    """The sun alone is best curtailed to nothing, so it gives what it does adaptively."""
    sunny = past_case(tmp_path / "sunny", series(200), generators=[PV], product={"duration_h": 1})
    run = assess(sunny, overrides=FIXED | ERRORS, **QUICK)
    assert run.case.baseline_kw.tolist() == [0]
    assert run.summary.q_max_kw == pytest.approx(60 * ratio(norm.ppf(0.1)), rel=0.1)

    product = {"start": "2024-04-17T20:00:00", "duration_h": 1}
    fleet = past_case(tmp_path / "fleet", sessions=evenings(60, chargers=12), product=product)
    fixed = assess(fleet, tmp_path / "run", overrides=FIXED | SESSIONS, **QUICK).summary
    assert 0 < fixed.q_max_kw < assess(fleet, overrides=SESSIONS, **QUICK).summary.q_max_kw
    assert verify(tmp_path / "run", samples=200, **SERIAL).shortfalls <= 20 + 3.1 * 20**0.5


def test_a_lone_battery_gets_no_baseline_that_it_could_keep_only_by_burning_energy(tmp_path):
    battery = {"id": "b", "p_kw": 10, "e_kwh": 20, "eta_charge": 0.9, "eta_discharge": 0.9}
    case = write_case(tmp_path / "case", batteries=[battery], product={"endurance_min": 15})
    run = assess(case, overrides=CERTAIN | FIXED, **QUICK)
    assert run.case.baseline_kw == pytest.approx([0], abs=1e-5)
    assert run.summary.q_max_kw == pytest.approx(10, abs=1e-4)


def test_a_battery_on_a_fixed_baseline_still_reaches_a_round_minimum(tmp_path):
    product = {"duration_h": 4, "direction": "symmetric", "endurance_min": 15}
    battery = {"id": "b", "p_kw": 1000, "e_kwh": 2000}
    case = write_case(tmp_path / "case", batteries=[battery], product=product)
    run = assess(case, overrides=CERTAIN | FIXED, **QUICK)
    assert run.case.baseline_kw.tolist() == [0] * 4
    assert run.summary.q_safe_kw >= 1000


def test_a_pool_has_a_baseline_for_each_case_also_if_it_is_solved_in_groups(tmp_path):
    firm = write_case(tmp_path / "firm", generators=[{"id": "g", "p_kw": 5}])
    sunny = write_case(tmp_path / "sunny", generators=[PV])
    run = assess([sunny, firm], tmp_path / "run", overrides=FIXED | ROUGH, **SERIAL)
    assert run.summary.q_max_kw == pytest.approx(55 - 1.645 * 4.075, rel=0.01)
    assert run.curve.average_price_per_mw_h.iloc[-1] == pytest.approx(
        100 * 55 / run.summary.q_max_kw, rel=0.01
    )
    header = pd.read_csv(tmp_path / "run/baseline.csv").columns.tolist()
    assert header == ["time", "test #1: baseline_kw", "test #2: baseline_kw", "total_kw"]
    many = assess([firm] * 4 + [sunny], overrides=FIXED | ROUGH, **QUICK)
    assert many.summary.q_max_kw == pytest.approx(70 - 1.645 * 4.075, rel=0.01)


def test_one_seed_gives_one_answer_after_a_stop_and_on_two_processes(tmp_path, monkeypatch):
    case, options = case_folder("pv-and-load"), {"overrides": FIXED | ROUGH, "solver": "highs"}
    whole = assess(case, workers=1, **options)
    with monkeypatch.context() as patch:
        stop_after(patch, 25)
        with pytest.raises(Interrupted):
            assess(case, tmp_path / "run", workers=1, **options)
    shutil.copytree(tmp_path / "run", tmp_path / "copy")
    assert_same_run(assess(case, tmp_path / "run", workers=2, resume=True, **options), whole)

    def begun_again(*_):
        raise AssertionError("the journal has this")

    monkeypatch.setattr(search, "_start", wraps(search._start)(begun_again))
    assert_same_run(assess(case, tmp_path / "copy", workers=1, resume=True, **options), whole)
    again = {"workers": 1, "solver": "highs", "curve": False}
    monkeypatch.undo()
    assert assess(whole.case, **again).summary.q_max_kw == whole.summary.q_max_kw


def test_gurobi_finds_as_good_a_baseline():
    need_gurobi()
    options = QUICK | {"overrides": FIXED | ROUGH}
    found = [
        assess(case_folder("pv-and-load"), **options | {"solver": name}).summary.q_max_kw
        for name in ("highs", "gurobi")
    ]
    assert found[0] == pytest.approx(found[1], rel=0.01)
