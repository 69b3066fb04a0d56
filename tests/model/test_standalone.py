"""The model that users get, solved by HiGHS alone, has the engine's optimum."""

import json
from dataclasses import replace

import highspy
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from support.engine import reserve_function
from support.past import ERRORS, PV, SESSIONS, odd_sessions, past_case
from support.places import case_folder
from vpp_reserve import (
    InputError,
    assess,
    build_model,
    change_case,
    load_case,
    read_run,
    save_case,
    solve_forecast,
)
from vpp_reserve.case.correction import Margin
from vpp_reserve.cli.main import app
from vpp_reserve.model.standalone import model_bytes
from vpp_reserve.solve.effort import EXACT

TO_GAP = {"rel": 2e-4, "abs": 1e-6}  # both solves stop within 0.01%


def read_back(file):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(file)) == highspy.HighsStatus.kOk
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs


def optimum_kw(model, folder):
    (folder / "m.lp").write_bytes(model_bytes(model, ".lp"))
    return read_back(folder / "m.lp").getObjectiveValue()


def engine_kw(case, z):
    g = reserve_function(case, warm_starts=0)
    return -g.driver.maximise(z, EXACT).value


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize(
    ("name", "setting"),
    [
        ("battery", "product.direction=down"),
        ("heat-pump", "fleet.scale=2"),
        ("line-limit", "network.ac=correct"),
        ("voltage-limit", "network.ac=correct"),
        ("home-batteries", "fleet.scale=1"),
    ],
)
def test_the_written_model_has_the_optimum_of_solve_exact(tmp_path, name, setting, suffix):
    file = tmp_path / f"model.{suffix}"
    words = [
        "solve",
        str(case_folder(name)),
        "--exact",
        "--json",
        "--solver=highs",
        "--set",
        setting,
    ]
    found = json.loads(CliRunner().invoke(app, [*words, f"--write-model={file}"]).stdout)
    highs = read_back(file)
    assert highs.getObjectiveValue() == pytest.approx(found["reserve_kw"], **TO_GAP)
    assert found["reserve_kw"] > 0
    assert {"reserve_kw", "state(dispatch).export_kw(0)"} <= set(highs.getLp().col_names_)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_the_binaries_and_odd_ids_are_written(tmp_path, suffix):
    """Stores that must end as they began sell only their losses, and more without the binaries."""
    ids = ["a-b", "a b", "a_b", "Zürich: <=1", "x" * 300 + "1", "x" * 300 + "2"]
    batteries = pd.DataFrame({"id": ids, "p_kw": range(5, 11), "e_kwh": 40})
    changes = {"product.direction": "down", "product.recovery": "within-window"}
    case = change_case(
        case_folder("battery"), changes | {"product.duration_h": 2}, batteries=batteries
    )
    found = solve_forecast(case, exact=True, solver="highs", write_model=tmp_path / f"m.{suffix}")
    highs = read_back(tmp_path / f"m.{suffix}")
    assert highs.getObjectiveValue() == pytest.approx(found.reserve_kw, **TO_GAP)
    highs.setOptionValue("solve_relaxation", True)
    highs.run()
    assert highs.getObjectiveValue() > 1.001 * found.reserve_kw > 0


@pytest.mark.parametrize(
    ("name", "kind", "size"),
    [
        ("line-limit", "rating", 0.1),
        ("line-limit", "losses", 0.1),
        ("voltage-limit", "high voltage", 0.02),
    ],
)
def test_the_margins_of_a_run_are_in_its_model(tmp_path, name, kind, size):
    case = load_case(case_folder(name))
    bus = None if kind == "losses" else case.feeder.branches[-1].child
    corrected = replace(case, correction=(Margin(kind, "up", 0, bus, size),))
    model = build_model(corrected)
    z = np.array(list(model.z.values()))
    assert optimum_kw(model, tmp_path) == pytest.approx(engine_kw(corrected, z), **TO_GAP)
    assert engine_kw(corrected, z) < 0.95 * engine_kw(case, z)


def test_draws_of_a_case_that_is_learnt_from_history(tmp_path):
    folder = past_case(tmp_path / "case", None, odd_sessions(chargers=3), generators=PV)
    case = load_case(folder, ERRORS | SESSIONS | {"product.endurance_min": 60})
    draws = np.random.default_rng(0).standard_normal((3, len(build_model(case).z)))
    found_kw = [optimum_kw(build_model(case, z), tmp_path) for z in draws]
    assert found_kw == pytest.approx([engine_kw(case, z) for z in draws], **TO_GAP)
    assert len(set(found_kw)) == 3


def test_a_baseline_is_held_from_a_run_and_from_its_table(tmp_path, monkeypatch):
    monkeypatch.setattr("vpp_reserve.reserve.assess.draw_run", lambda _: b"")
    folder, fixed = (
        case_folder("pv-only"),
        {"product.baseline": "fixed", "product.reliability": 0.9},
    )
    quick = {"method": "lhs", "samples": 40, "workers": 1, "solver": "highs", "curve": False}
    assess(folder, tmp_path / "run", overrides=fixed, **quick)
    tables = [
        pd.read_csv(file) for file in (folder / "forecast.csv", tmp_path / "run/baseline.csv")
    ]
    tables[1]["baseline_kw"] += 7
    given = change_case(folder, {"product.baseline": "given"}, forecast=tables)
    saved = save_case(given, tmp_path / "saved")
    found = solve_forecast(saved, exact=True, solver="highs", write_model=tmp_path / "given.lp")
    left_kw = 50 - tables[1].baseline_kw.max()
    assert found.reserve_kw == pytest.approx(left_kw, **TO_GAP)
    assert read_back(tmp_path / "given.lp").getObjectiveValue() == pytest.approx(left_kw, **TO_GAP)
    of_run = build_model(read_run(tmp_path / "run").case)
    assert optimum_kw(of_run, tmp_path) == pytest.approx(left_kw + 7, **TO_GAP)


def test_build_model_corrects_for_ac_as_solve_does(tmp_path):
    case = load_case(case_folder("line-limit"), ["network.ac=correct"])
    expected_kw = solve_forecast(case, solver="highs").reserve_kw
    assert optimum_kw(build_model(case), tmp_path) == pytest.approx(expected_kw, **TO_GAP)


@pytest.mark.parametrize("z", [[0.0], "abcd", [np.nan] * 4])
def test_a_wrong_z_is_refused(z):
    with pytest.raises(InputError, match="4 finite numbers: "):
        build_model(case_folder("pv-only"), z)


def test_only_an_earlier_model_is_replaced(tmp_path):
    with pytest.raises(InputError, match=r"\.lp or \.mps"):
        solve_forecast(case_folder("pv-only"), write_model=tmp_path / "model.csv")
    for name in ("m.lp", "m.mps"):
        (tmp_path / name).write_text("my own model")
        for _ in range(2):
            solve_forecast(case_folder("pv-only"), solver="highs", write_model=tmp_path / name)
        assert [file.read_text() for file in tmp_path.glob(f"{name}*.bak")] == ["my own model"]
