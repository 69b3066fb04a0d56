"""What a case that states little gets from the products' rules, and what a stored run gets."""

import shutil

import pandas as pd
import pytest

from support.cases import copy_fault, write_case
from support.certain import SERIAL
from support.places import ROOT
from vpp_reserve import (
    InputError,
    assess,
    change_case,
    load_case,
    read_run,
    schedule,
    solve_forecast,
    verify,
)
from vpp_reserve.case.product_rules import one_way_lasts_min

RELEASED = ROOT / "tests/stored/release-0.2.0"
PUMP = {"id": "pump", "p_kw": 9, "cop": 3, "r_k_per_kw": 5, "c_kwh_per_k": 5}
QUICK = SERIAL | {"samples": 100, "curve": False}


@pytest.mark.parametrize("assumptions", ["real", "paper"])
def test_a_short_window_does_not_shorten_the_endurance(tmp_path, assumptions):
    folder = copy_fault("endurance-longer-than-window", tmp_path)
    found = solve_forecast(folder, overrides={"assumptions": assumptions}, solver="highs")
    assert found.reserve_kw == pytest.approx(1000)


def test_no_bid_rests_on_burning(tmp_path):
    """Each battery has room for 1,000 kWh, which last four hours."""
    folder = copy_fault("burning", tmp_path) / "case"
    run = assess(folder, tmp_path / "run", **QUICK)
    assert run.summary.forecast_kw == pytest.approx(2 * 1000 / 0.95 / 4)
    assert run.summary.q_safe_kw == pytest.approx(run.summary.forecast_kw)
    assert (run.summary.burning_share, run.summary.warnings) == (0, ())
    batteries = schedule(run).table.query("table == 'batteries'")
    assert (batteries.down_kw <= batteries.dispatch_kw).all()
    assert batteries.down_kw.max() <= 0


@pytest.mark.parametrize(
    ("name", "held_kw"),
    [
        ("afrr", 500),  # half of 1,000 kW
        ("fcr-n", 66.6),  # 100 buildings, whose 2 K take 2 × 2 / 3 kWh each, for two hours
    ],
)
def test_verify_and_schedule_hold_a_released_run_to_todays_rules(tmp_path, caplog, name, held_kw):
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    assert verify(folder, samples=20, **SERIAL).verdict == "fails"
    assert f"earlier rules of {name}" in caplog.text
    assert verify(folder, samples=20, quantity_kw=held_kw, **SERIAL).shortfalls == 0
    with pytest.raises(InputError, match="no schedule was found"):
        schedule(folder)
    assert schedule(folder, quantity_kw=held_kw).quantities_kw == (held_kw,)

    case = read_run(folder).case
    assert case.settings.product.one_way_endurance_min is None
    again = solve_forecast(change_case(case, {"name": "again"}), solver="highs")
    assert again.reserve_kw == pytest.approx(held_kw, abs=0.1)


@pytest.mark.parametrize(
    ("assumptions", "product", "minutes"),
    [
        ("paper", {}, 60),
        ("real", {}, 60),
        ("real", {"duration_h": 2}, 120),
        ("real", {"market": "afrr"}, 60),
        ("real", {"market": "fcr-d"}, 120),
        ("real", {"market": "fcr-d", "endurance_min": 20}, None),
        ("real", {"endurance_min": 20}, None),
    ],
)
def test_a_run_tells_how_long_its_one_way_devices_last(tmp_path, assumptions, product, minutes):
    product = product | {"reliability": 0.5}
    folder = write_case(tmp_path, assumptions=assumptions, product=product, heat_pumps=[PUMP])
    assess(folder, tmp_path / "run", **SERIAL, method="mc", samples=6, curve=False)
    stored = read_run(tmp_path / "run").case
    assert one_way_lasts_min(stored) == minutes
    assert one_way_lasts_min(change_case(stored, {"product.reliability": 0.9})) == minutes


def test_a_released_run_tells_that_too():
    assert one_way_lasts_min(read_run(RELEASED / "fcr-n").case) == 60
    assert one_way_lasts_min(read_run(RELEASED / "afrr").case) is None


@pytest.mark.parametrize("sessions", ["history", "listed"])
def test_sessions_that_are_there_twice_count_once(tmp_path, sessions):
    folder = copy_fault("duplicate-sessions-double-promise", tmp_path)
    changes = {"uncertainty.sessions": sessions}
    if sessions == "listed":
        changes["product.start"] = "2024-06-03T08:00:00"
        (folder / "forecast.csv").write_text("time\n2024-06-03 08:00\n2024-06-03 09:00\n")
    case = load_case(folder, changes)
    assert len(case.sessions_in_window) == 2
    assert "are left out: 0513-0-again" in case.warnings[0]
    assert solve_forecast(case, solver="highs").reserve_kw == pytest.approx(22)


@pytest.mark.parametrize("sessions", ["history", "listed"])
@pytest.mark.parametrize("rated_in", ["row", "row, with [sessions]", "chargers", "[sessions]"])
@pytest.mark.parametrize("late_min", [0, 10])
def test_a_charger_gives_no_more_than_its_rating(tmp_path, sessions, rated_in, late_min):
    """The second record of each session has other energy, or begins later."""
    folder = copy_fault("duplicate-sessions-double-promise", tmp_path)
    table = pd.read_csv(folder / "sessions.csv", parse_dates=["arrival"])
    again = table.id.str.endswith("again")
    table.loc[again, "arrival"] += pd.Timedelta(minutes=late_min)
    table.loc[again, "energy_kwh"] = 20 if late_min else 19
    day = "2024-06-12" if sessions == "history" else "2024-06-03"
    changes = {"uncertainty.sessions": sessions, "product.start": f"{day}T09:00:00"}
    changes |= {
        "row": {},
        "row, with [sessions]": {"sessions.soc_min": 0.2},
        "chargers": {"sessions.chargers": "chargers.csv"},
        "[sessions]": {"sessions.charge_kw": 11},
    }[rated_in]
    table = table if rated_in.startswith("row") else table.drop(columns="charge_kw")
    table.to_csv(folder / "sessions.csv", index=False)
    (folder / "chargers.csv").write_text("charger,charge_kw\nc0,11\nc1,11\n")
    times = pd.date_range(day, periods=24, freq="h")
    pd.DataFrame({"time": times, "price_per_mwh": 50}).to_csv(folder / "forecast.csv", index=False)
    case = load_case(folder, changes)
    assert "began while their charger was in use" in case.warnings[0]
    assert solve_forecast(case, solver="highs").reserve_kw == pytest.approx(22)


@pytest.mark.parametrize(("name", "is_unfit"), [("C00", True), ("c0.0", True), ("c10", False)])
def test_a_charger_that_its_table_spells_otherwise_forbids_a_bid(tmp_path, name, is_unfit):
    folder = copy_fault("duplicate-sessions-double-promise", tmp_path)
    (folder / "chargers.csv").write_text(f"charger,e_kwh\n{name},40\nc1,40\n")
    case = load_case(folder, {"sessions.chargers": "chargers.csv"})
    assert ["spell them alike" in reason for reason in case.unfit_for_bid] == [True] * is_unfit
