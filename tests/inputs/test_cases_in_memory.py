import pickle
import shutil
import tomllib
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pandapower
import pandas as pd
import pytest

from support.cases import copy_case
from support.past import DAY, ERRORS, PV, SESSIONS, evenings, past_case, series
from support.places import case_folder
from vpp_reserve import (
    InputError,
    assess,
    assess_day,
    backtest,
    change_case,
    figures,
    load_case,
    make_case,
    read_run,
    save_case,
    study_sweep,
)
from vpp_reserve.runs.checkpoint import case_fingerprint

QUICK = {"method": "lhs", "samples": 40, "solver": "highs", "workers": 1, "curve": False}
PRODUCT = {"start": f"{DAY} 12:00", "duration_h": 4, "direction": "up", "reliability": 0.9}
SETTINGS = {"timezone": "UTC", "currency": "CHF", "product": PRODUCT}
BATTERY = pd.DataFrame({"id": ["b"], "p_kw": [10], "e_kwh": [40.0]})
FORECAST = series(2)


def small(settings=SETTINGS, **tables):
    return make_case(settings, **{"forecast": FORECAST, "generators": pd.DataFrame(PV)} | tables)


def from_frames(folder):
    """Build a folder's case as an analyst would, from what pandas and pandapower read."""
    settings = tomllib.loads((folder / "case.toml").read_text())
    names = settings.pop("fleet") | {"forecast": settings.pop("forecast")["file"]}
    tables = {k: pd.read_csv(folder / v, float_precision="round_trip") for k, v in names.items()}
    if "network" in settings:
        tables["network"] = pandapower.from_json(str(folder / settings["network"].pop("file")))
    return make_case(settings, **tables)


def faults_of(function, *args, **options):
    with pytest.raises(InputError) as caught:
        function(*args, **options)
    return caught.value.faults


@pytest.mark.parametrize("name", ["feeder97", "battery-park"])
def test_frames_give_the_case_of_the_files_and_save_as_it(name, tmp_path):
    made, expected = from_frames(case_folder(name)), load_case(case_folder(name))
    assert case_fingerprint(made) == case_fingerprint(expected)
    assert save_case(made, tmp_path) == tmp_path / "case.toml"
    assert case_fingerprint(load_case(tmp_path)) == case_fingerprint(expected)


def test_frames_have_the_faults_of_the_files(tmp_path):
    folder = copy_case("battery", tmp_path)
    rows = "id,p_kw,e_kwh,eta_charge\na,10,20,95\nb,-1,,0.9\na,5 kW,20,0.9\n"
    (folder / "batteries.csv").write_text(rows)
    of_files, of_frames = faults_of(load_case, folder), faults_of(from_frames, folder)
    assert len(of_files) == 5

    def places(faults):
        return [(f.line, f.row, f.column, f.value, f.cause) for f in faults]

    assert places(of_frames) == places(of_files)
    assert {fault.file for fault in of_frames} == {"<batteries>"}


@pytest.mark.parametrize(
    "forecast",
    [
        FORECAST.set_index("time"),
        FORECAST.set_index("time").rename_axis(None),
        FORECAST.set_index("time").rename_axis("Zeit").tz_localize("UTC").tz_convert("Asia/Tokyo"),
        FORECAST.set_index("time").to_period("h"),
        FORECAST.astype({"pv": "float32", "time": str}),
        FORECAST.convert_dtypes().iloc[::-1],
        [FORECAST[["time", "pv"]], FORECAST[["time", "price_per_mwh"]]],
    ],
)
def test_the_forms_of_a_forecast(forecast):
    assert case_fingerprint(small(forecast=forecast)) == case_fingerprint(small())


def test_ids_blanks_and_digits_survive(tmp_path):
    ids = ["=1+1", 'a, "b"', "Zürich", "-5"]
    sizes = {"p_kw": 1 / 3, "e_kwh": [1.234, 1e-3, 1234, 0.1 + 0.2]}
    frame = pd.DataFrame(sizes | {"soc_start": [None, np.nan, pd.NA, 0.25]}, index=ids)
    made = small(batteries=frame)
    frame.iloc[0, 0] = 99
    for case in (made, load_case(save_case(made, tmp_path))):
        found = [(b.id, b.p_kw, b.e_kwh, b.soc_start) for b in case.fleet.batteries]
        assert found == [*zip(ids, [1 / 3] * 4, sizes["e_kwh"], [0.5] * 3 + [0.25], strict=True)]


def test_a_frames_numbers_are_in_no_doubt_beside_text_with_decimal_commas(tmp_path):
    batteries = BATTERY.assign(p_kw=1.234, e_kwh="40,5")
    made = pickle.loads(pickle.dumps(small(batteries=batteries)))
    (battery,) = change_case(made, {"product.reliability": 0.99}).fleet.batteries
    assert (battery.p_kw, battery.e_kwh) == (1.234, 40.5)
    assert load_case(save_case(made, tmp_path)).fleet == made.fleet


def test_chargers_complete_sessions_also_when_pandas_made_their_numbers_floats():
    stay = {"arrival": pd.Timestamp(f"{DAY} 11:00"), "departure": pd.Timestamp(f"{DAY} 20:00")}
    sessions = pd.DataFrame({"id": [1, 2], "charger": [7, None], "energy_kwh": 5} | stay)
    chargers = pd.DataFrame({"charger": [7], "charge_kw": [22]}).set_index("charger")
    settings = SETTINGS | {"sessions": {"charge_kw": 4, "e_kwh": 50, "soc_arrival": 0.2}}
    case = small(settings, ev_sessions=sessions, chargers=chargers)
    assert [session.charge_kw for session in case.fleet.ev_sessions] == [22, 4]


def test_settings_take_the_values_of_numpy_and_pandas():
    product = PRODUCT | {"start": pd.Timestamp(f"{DAY} 21:00", tz="Asia/Tokyo"), "market": None}
    settings = SETTINGS | {"timezone": ZoneInfo("UTC"), "product": product}
    case = change_case(small(settings), {"supply_curve.steps": np.int64(3)})
    assert (case.window, case.settings.supply_curve.steps) == (small().window, 3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: load_case(SETTINGS), "make_case builds one"),
        (lambda: assess(SETTINGS, **QUICK), "make_case builds one"),
        (lambda: assess_day(SETTINGS, DAY, "never-written", **QUICK), "make_case builds one"),
        (lambda: small("case.toml"), "must be a dict"),
        (lambda: small(batteries=[{"id": "b"}]), "<batteries>: must be a pandas DataFrame"),
        (lambda: small(network="grid.json"), "must be a pandapower net"),
        (lambda: small(SETTINGS | {"fleet": 3}), "must be a section"),
        (lambda: small(SETTINGS | {"name": {1}}), "name: must be a text, a number or a time"),
        (lambda: small(SETTINGS | {"prodct": {}}), "did you mean product"),
        (lambda: small(forecast=FORECAST.drop(columns="time")), "time: this column is missing"),
        (lambda: small(batteries=BATTERY.assign(p_kw=np.inf)), "is not a number"),
        (lambda: change_case(small(), batteries=BATTERY.assign(eta_charge=95)), "is a share"),
        (lambda: change_case(small(), {"product.start": "2030-01-01"}), "has a gap"),
        (lambda: figures(small()), "takes a run"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_loaded_case_is_changed_and_saved_without_its_files(tmp_path):
    folder = copy_case("battery", tmp_path)
    case = load_case(folder, {"fleet.scale": 2})
    shutil.rmtree(folder)
    changed = change_case(case, ["product.reliability=0.9"], batteries=BATTERY)
    assert (changed.fleet.batteries[0].p_kw, changed.settings.product.reliability) == (20, 0.9)
    assert case.settings.product.reliability != 0.9
    saved = save_case(changed, tmp_path / "saved")
    assert case_fingerprint(load_case(saved)) == case_fingerprint(changed)
    assert "exists already" in faults_of(save_case, case, saved.parent)[0].cause
    assert not change_case(small(batteries=BATTERY), {"fleet.batteries": None}).fleet.batteries


def test_a_copy_made_by_hand_is_saved_as_it_is_and_not_as_it_was(tmp_path):
    copy = replace(small(batteries=BATTERY), fleet=small(batteries=BATTERY.assign(p_kw=7)).fleet)
    assert load_case(save_case(copy, tmp_path)).fleet.batteries[0].p_kw == 7


@pytest.mark.parametrize("name", ["line-limit", "ev-only", "home-batteries"])
def test_the_case_of_a_stored_run_is_saved_with_its_scale_applied_once(name, tmp_path, monkeypatch):
    monkeypatch.setattr("vpp_reserve.reserve.assess.draw_run", lambda _: b"")
    changes = {"fleet.scale": 2, "product.reliability": 0.9, "product.step_min": 30}
    assess(case_folder(name), tmp_path / "run", overrides=changes, **QUICK)
    stored = read_run(tmp_path / "run").case
    saved = load_case(save_case(stored, tmp_path / "saved"), {"format": 2})
    assert case_fingerprint(saved) == case_fingerprint(stored) | {"format": "2"}


def test_days_studies_and_backtests_take_a_case_with_its_history(tmp_path, monkeypatch):
    monkeypatch.setattr("vpp_reserve.outputs.report.page.Page.html", lambda _: b"")
    halves = {"duration_h": 12, "step_min": 240}
    folder = past_case(tmp_path / "case", None, evenings(40, chargers=3), halves, generators=PV)
    learning = ERRORS | SESSIONS | {"product.endurance_min": 60}
    case = change_case(from_frames(folder), learning)
    assert case.learnt.errors
    assert case_fingerprint(load_case(save_case(case, tmp_path / "s"))) == case_fingerprint(case)

    day = assess_day(case, "2024-04-16", tmp_path / "a", **QUICK)
    twin = assess_day(folder, "2024-04-16", tmp_path / "b", overrides=learning, **QUICK)
    assert day.summary.inputs == twin.summary.inputs
    assert day.windows.equals(twin.windows)
    assert "not its history" in faults_of(change_case, day.runs[0].case)[0].cause

    replayed = backtest(case, "2024-04-16", "2024-04-16", tmp_path / "c", **QUICK)
    assert replayed.table.q_safe_kw.tolist() == pytest.approx(day.windows.q_safe_kw.tolist())
    sweep = study_sweep(small(), {"fleet.scale": [1, 2]}, tmp_path / "d", **QUICK)
    assert sweep.table.q_max_kw[1] == pytest.approx(2 * sweep.table.q_max_kw[0])
    for result, column in ((day, "Safe to promise"), (replayed, "q_safe_kw"), (sweep, "Safe")):
        assert f"<th>{column}</th>" in result._repr_html_()
    assert figures(sweep)


def test_a_notebook_shows_names_as_text():
    case = small(SETTINGS | {"name": "<script>x</script>"})
    for html in (case._repr_html_(), assess(case, **QUICK)._repr_html_()):
        assert "&lt;script&gt;" in html
        assert "<script>" not in html
