"""A kind of device that has only a description and a block works in every command."""

import json
import sys

import pandas as pd
import pytest

from support.cases import write_case
from support.commands import execute
from vpp_reserve.case.devices import growth_of

# Hot water takes 4 kW. The 40 kWh tank starts half full.
HEATER = {"id": "boiler", "p_kw": 100, "tank_kwh": 40, "standby_kw": 0.25}
PRODUCT = {"duration_h": 4, "direction": "down", "recovery": "after-window", "reliability": 0.9}
QUICK = ["--method", "mc", "--samples", "40", "--workers", "1", "--solver", "highs"]


def command(*words, **options):
    return execute([sys.executable, "-m", "support.water_heater", *words], **options)


def succeeds(*words):
    done = command(*words)
    assert done.returncode == 0, done.stderr
    return done.stdout


def heater_case(folder, **forecast):
    forecast = forecast or {"hot_water_share": 0.1}
    settings = "supply_curve.samples = 2"
    return write_case(
        folder, water_heaters=[HEATER], forecast=forecast, product=PRODUCT, settings=settings
    )


def test_assess_report_and_schedule(tmp_path):
    case, run = heater_case(tmp_path / "case"), tmp_path / "run"
    printed = succeeds("assess", case, "--out", run, "--set", "fleet.scale=2", *QUICK)
    assert "10% more stored heat of the water heaters gives about 1 kW more" in printed
    summary = json.loads((run / "summary.json").read_text())
    assert summary["q_max_kw"] == pytest.approx(2 * 20 / 4)  # the room in the tanks, over 4 hours
    assert summary["provision_kw"] == {"water_heaters": pytest.approx(10)}
    page = (run / "report.html").read_text()
    assert "Water heaters" in page
    assert "200.0 kW" in page

    printed = succeeds("schedule", run, "--out", tmp_path / "schedule.csv")
    table = pd.read_csv(tmp_path / "schedule.csv")
    heater = table[table.table == "water_heaters"]
    assert (heater.dispatch_kw - heater.down_kw).tolist() == pytest.approx([10] * 4, abs=1e-5)
    # The standby draw is a constant, which must reach the schedule and its cost.
    assert heater.dispatch_kw.mean() == pytest.approx(-2 * (4 + 0.25))
    assert table[table.table == "net_export"].dispatch_kw.mean() == pytest.approx(-8.5)
    assert "3.40 CHF" in printed


def test_a_day_carries_the_stored_heat(tmp_path):
    """Heat is cheap until noon, so the tank fills as far as leaves room for 1 kW over 12 hours."""
    prices = [50] * 12 + [150] * 12
    case = heater_case(tmp_path / "case", hot_water_share=0.025, price_per_mwh=prices)
    run, twelve = tmp_path / "run", ["--set", "product.duration_h=12", "--no-curve"]
    succeeds("day", case, "--date", "2024-04-15", "--out", run, *twelve, *QUICK)
    assert json.loads((run / "summary.json").read_text())["whole_day"] is not None

    succeeds("schedule", run, "--quantity-kw", 1, "--out", tmp_path / "schedule.csv")
    table = pd.read_csv(tmp_path / "schedule.csv")
    heat_kw = -table[table.table == "water_heaters"].dispatch_kw - HEATER["standby_kw"]
    level_kwh = 20 + (heat_kw - 1).cumsum()
    assert level_kwh.iloc[[11, 23]].tolist() == pytest.approx([40 - 12, 20], abs=1e-4)


def test_what_a_description_gets_wrong_or_a_case_lacks_is_refused(tmp_path):
    done = command("solve", heater_case(tmp_path / "case"), env={"FORGET_LEVEL": "1"})
    assert "water_heaters must call add_levels if and only if it has_level" in done.stderr
    done = command("solve", heater_case(tmp_path / "dry", pv=0))
    assert done.returncode == 2
    assert "hot_water_share: this column is missing, and water heaters need it" in done.stderr


def test_a_columns_unit_says_how_it_grows():
    grows = {"p_kw": 1, "ramp_kw_per_min": 1, "c_kwh_per_k": 1, "r_k_per_kw": -1, "q_kvar": 1}
    stays = dict.fromkeys(["wear_per_mwh", "soc_min", "cop", "t_min_c", "kwh_per_kw", "count"], 0)
    assert {column: growth_of(column) for column in grows | stays} == grows | stays
