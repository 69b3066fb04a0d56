import json
from datetime import UTC, datetime
from xml.etree import ElementTree

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.special import ndtr
from typer.testing import CliRunner

from support.cases import write_case
from support.certain import CERTAIN, FEW_DRAWS, SERIAL, cars, day_case
from support.places import case_folder
from support.runs import assert_same_day, assert_same_run
from vpp_reserve import (
    InputError,
    Interrupted,
    assess,
    assess_day,
    build_model,
    load_case,
    read_run,
)
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.cli.main import app
from vpp_reserve.reserve.stages.programs import Programs
from vpp_reserve.solve.backends.choose import solver_named
from vpp_reserve.solve.effort import BRANCH
from vpp_reserve.solve.merit_order import MeritOrder
from vpp_reserve.stop import request_stop
from vpp_reserve.uncertainty.realisation import Uncertainty

GUIDED = SERIAL | {"method": "guided", "curve": False, "samples": 100}


def test_cases_that_share_their_only_error_gain_nothing():
    summary = assess([case_folder("pv-only")] * 2, **GUIDED).summary
    # Independent errors would give 82.2 kW.
    assert summary.q_max_kw == pytest.approx(2 * 37.407, rel=0.003)
    assert summary.separate_kw == pytest.approx(2 * 37.407, rel=0.003)
    assert [member.name for member in summary.members] == ["pv-only #1", "pv-only #2"]


def test_cases_keep_their_own_sessions():
    summary = assess([case_folder("ev-only")] * 2, **GUIDED).summary
    # Of 42 cars, more than 15 are absent with probability 0.00044, and more than 14 with 0.0012.
    assert (summary.q_max_kw, summary.separate_kw) == (5 * 27, 2 * 60)


@pytest.mark.parametrize("method", ["subset", "mc", "lhs"])
def test_every_method_samples_the_sum(method):
    cases = [case_folder("pv-only"), case_folder("ev-only")]
    overrides = {"product.reliability": 0.95, "product.direction": "up"}
    run = assess(cases, overrides=overrides, **GUIDED | {"method": method})
    z = np.vstack([level.draws.z for level in run.sample.levels])
    present = (ndtr(z[:, 4:]) >= 0.2 * ndtr(z[:, 3:4])).sum(axis=1)
    np.testing.assert_allclose(run.sample.value, 50 * (1 + 0.0815 * z[:, 0]) + 5 * present, 1e-6)


def test_the_members_bounds_predict_the_sum_and_hints_reach_their_own_member():
    overrides = {"product.direction": "down", "product.recovery": "within-window"}
    case = Pool(
        tuple([load_case(case_folder(n), overrides) for n in ("ev-only", "battery", "ev-only")])
    )
    g = Programs.of(Problem.of(case)).on(solver_named("highs"))
    z = np.random.default_rng(0).standard_normal((20, Uncertainty.of(case).dimension))
    reserves, bounds = zip(*map(g.solve_with_cut, z), strict=True)
    predicted_kw = g.predict(np.array(bounds), ndtr(z))
    np.testing.assert_allclose(predicted_kw, [found.bound_kw for found in reserves], atol=1e-3)
    tightened, hint = g.solve_milp(z[0])
    assert tightened.reserve_kw == tightened.bound_kw == reserves[0].reserve_kw
    assert g.solve_with_hints(z[0], [hint]).reserve_kw == tightened.reserve_kw


def test_steps_are_merged_in_merit_order(tmp_path):
    def plant(name, *costs):
        generators = [{"id": str(c), "p_kw": 10, "cost_per_mwh": c} for c in costs]
        return write_case(tmp_path / name, generators=generators)

    run = assess(
        [plant("a", 90, 30), plant("b", 70, 10)], tmp_path / "run", overrides=CERTAIN, **FEW_DRAWS
    )
    # Held back, a generator forgoes the price of 100 less its cost.
    np.testing.assert_allclose(run.curve.quantity_kw, [10, 20, 30, 40])
    np.testing.assert_allclose(run.curve.price_per_mw_h, [10, 30, 70, 90])
    np.testing.assert_allclose(run.curve.average_price_per_mw_h, [10, 20, 110 / 3, 50], 1e-5)
    again = read_run(tmp_path / "run")
    assert_same_run(again, run)
    assert [case.fleet for case in again.cases] == [case.fleet for case in run.cases]

    # The merit order is each realisation's own, and ends where its reserve does.
    g = Programs.of(Problem.of(run.pool)).on(solver_named("highs"))
    prices = MeritOrder(g, BRANCH)(np.zeros(4), np.array([15.0, 30, 45, 60]))
    np.testing.assert_allclose(prices.marginal, [30, 70, np.nan, np.nan])


def test_every_mismatch_is_refused_with_both_files(tmp_path):
    first = day_case(tmp_path / "first", ev_sessions=cars(1))
    second = day_case(
        tmp_path / "second",
        ev_sessions=cars(1),
        product={"duration_h": 2, "direction": "down", "start": "2024-04-15T13:00:00"},
        settings="uncertainty.load_sd = 0.2",
    )
    text = (second / "case.toml").read_text().replace("CHF", "EUR").replace("Zurich", "Berlin")
    (second / "case.toml").write_text(text)
    keys = {
        "timezone",
        "currency",
        "product.duration_h",
        "product.direction",
        "uncertainty.load_sd",
    }
    with pytest.raises(InputError) as of_day:
        assess_day([first, second], "2024-04-15", tmp_path / "run")
    with pytest.raises(InputError) as of_window:
        assess([first, second])
    for raised, expected in ((of_day, keys), (of_window, keys | {"product.start"})):
        assert {fault.column for fault in raised.value.faults} == expected
        for fault in raised.value.faults:
            assert fault.file == str(second / "case.toml")
            assert str(first / "case.toml") in fault.cause
    with pytest.raises(InputError, match="at least one case"):
        assess_day([], "2024-04-15", tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_pools_day_is_the_same_in_parts_on_workers_and_after_a_stop(tmp_path, monkeypatch):
    stay = "2024-04-15 00:00", "2024-04-16 00:00"
    # They have the same number of coordinates, and so the same draws, but not the same answers.
    cases = [
        day_case(tmp_path / name, ev_sessions=cars(2, *stay), generators=[generator])
        for name, generator in (("a", {"id": "g", "p_kw": 9}), ("b", {"id": "g", "p_kw": 20}))
    ]
    overrides = {"product.duration_h": 12, "product.reliability": 0.9}
    overrides |= {"supply_curve.samples": 3, "supply_curve.steps": 2}

    def run(name, pool=cases, **options):
        options = GUIDED | {"curve": True, "overrides": overrides} | options
        return assess_day(pool, "2024-04-15", tmp_path / name, **options)

    whole = run("whole")
    first, second = whole.runs[0].summary.members
    assert second.q_max_kw - first.q_max_kw == pytest.approx(11)
    with monkeypatch.context() as patched:
        patched.setattr(
            "vpp_reserve.reserve.stages.pipeline.pooled_ac", lambda *_: request_stop("a test")
        )
        with pytest.raises(Interrupted):
            run("parts", part=(1, 2))
    with pytest.raises(InputError, match="the table generators of case 1"):
        run("parts", cases[::-1], part=(1, 2))
    run("parts", part=(1, 2))
    run("parts", part=(2, 2), workers=2)
    gathered = run("parts", gather=True)
    assert_same_day(gathered, whole)
    assert gathered.summary.feasible_share == whole.summary.feasible_share < 1


def test_the_example_reaches_a_fingrid_file_in_three_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cases = "pool/case.toml pool/depot.toml pool/blocks.toml"
    cut_down = (
        "--method lhs --samples 30 --workers 1 --solver highs --set product.reliability=0.9 "
        "--set supply_curve.samples=4 --set supply_curve.steps=2"
    )
    three_hours = [datetime(2024, 4, 15, hour, tzinfo=UTC) for hour in range(16, 20)]
    for module in ("fcrd.clock", "inputs.awards", "inputs.day", "case.day"):
        monkeypatch.setattr(f"vpp_reserve.{module}.window_edges", lambda *_: three_hours)
    for command in (
        "init pool --example pool",
        f"day {cases} --date 2024-04-15 --out run {cut_down}",
        "export run --format fingrid --market pool/market.toml --out bids.xml",
    ):
        done = CliRunner().invoke(app, command.split(), catch_exceptions=False)
        assert done.exit_code == 0, done.output
    offered_mw = [
        float(node.text)
        for node in ElementTree.parse("bids.xml").iterfind(".//{*}quantity.quantity")
    ]
    # The batteries alone give 0.9 MW / 1.34, and without the buffer the pool would pass 1 MW.
    assert 3 * 0.7 < sum(offered_mw) < 3 * 1
    assert "What pooling gains" in (tmp_path / "run/report.html").read_text()


def test_solve_check_and_the_model_take_a_pool(tmp_path):
    cases = [write_case(tmp_path / f"{kw}", generators=[{"id": "g", "p_kw": kw}]) for kw in (5, 7)]
    for command in ("solve", "check"):
        done = CliRunner().invoke(app, [command, *map(str, cases), "--json", "--solver=highs"])
        assert json.loads(done.stdout)["reserve_kw"] == pytest.approx(12)
    model = build_model(cases)
    pyo.SolverFactory("appsi_highs").solve(model)
    assert model.reserve_kw.value == pytest.approx(12)
