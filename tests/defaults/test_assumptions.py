"""What a case is taken to mean where it is silent, and what stops a job or a bid."""

import json
from datetime import date

import pandas as pd
import pytest
from typer.testing import CliRunner

from support.cases import copy_fault, write_case
from vpp_reserve import (
    InputError,
    assess,
    assess_day,
    change_case,
    export_bids,
    load_case,
    read_run,
    solve_forecast,
)
from vpp_reserve.cli.main import app
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.day import read_day_case

QUICK = {"samples": 100, "solver": "highs", "workers": 1, "curve": False}
BATTERY = {"id": "b", "p_kw": 100, "e_kwh": 200}
PAPER = {"assumptions": "paper"}


def printed_by(*words):
    done = CliRunner().invoke(app, [*map(str, words), "--workers", "1", "--solver", "highs"])
    assert done.exit_code == 0, done.output
    return " ".join(done.stdout.split())


def defaults_of(case):
    settings = case.settings
    return {
        "errors": settings.uncertainty.errors,
        "autocorrelation": settings.uncertainty.autocorrelation,
        "endurance_min": settings.product.endurance_min,
        "activation_share": settings.supply_curve.activation_share,
        "availability": case.fleet.batteries[0].availability,
    }


def test_each_table_of_defaults_and_the_keys_that_win_over_them(tmp_path):
    case = write_case(tmp_path, assumptions="real", batteries=[BATTERY])
    settings = case / "case.toml"
    settings.write_text(settings.read_text().replace('assumptions = "real"', ""))
    assert list(defaults_of(load_case(case)).values()) == ["auto", 0.85, 60, 0.1, 0.99]
    assert list(defaults_of(load_case(case, PAPER)).values()) == ["stated", 1, None, 0, 1]
    stated = {
        "format": 2,
        "uncertainty.errors": "stated",
        "uncertainty.autocorrelation": 1,
        "product.recovery": "within-window",
        "supply_curve.activation_share": 0,
    }
    table = pd.DataFrame([BATTERY | {"availability": 1}])
    changed = change_case(case, stated, batteries=table)
    assert defaults_of(changed) == defaults_of(load_case(case, PAPER))


@pytest.mark.parametrize(
    ("market", "share"), [("fcr", 0.025), ("fcr-n", 0.1), ("fcr-d", 0.0005), ("afrr", 0)]
)
def test_each_market_has_its_own_activation_share(tmp_path, market, share):
    case = write_case(tmp_path, assumptions="real", product={"market": market}, batteries=[BATTERY])
    assert load_case(case).settings.supply_curve.activation_share == share


def test_each_window_of_a_day_must_last_its_own_length(tmp_path):
    case = write_case(tmp_path, assumptions="real", product={"duration_h": 2}, batteries=[BATTERY])
    times = pd.date_range("2024-10-27", periods=25, freq="h", tz="Europe/Zurich")
    pd.DataFrame({"time": times, "price_per_mwh": 100}).to_csv(case / "forecast.csv", index=False)
    day = read_day_case(case, date(2024, 10, 27), (), Findings(), needs_prices=False)
    assert [case.settings.product.endurance_min for case in day.windows()] == [
        120,
        180,
        *[120] * 10,
    ]


def test_the_case_of_a_run_keeps_its_defaults_as_defaults(tmp_path):
    sun = [{"id": "roof", "p_kw": 10, "profile": "pv"}, {"id": "chp", "p_kw": 5, "profile": "firm"}]
    case = write_case(tmp_path, assumptions="real", batteries=[BATTERY], generators=sun)
    assess(case, tmp_path / "run", **QUICK)
    stored = read_run(tmp_path / "run").case
    again = change_case(stored, {"product.duration_h": 0.5, "product.step_min": 30})
    assert again.settings.product.endurance_min == 30
    assert again.settings.defaulted == stored.settings.defaulted
    assert again.fleet == stored.fleet
    assert not again.job_faults


@pytest.mark.parametrize(
    ("overrides", "low_kw", "high_kw", "is_assumed"),
    [
        ({}, 1600, 1600, True),
        ({"format": 1}, 1600, 1600, True),
        ({"fleet.generators": "roof.csv"}, 1600, 1605, True),
        ({"fleet.batteries": "stated.csv"}, 1600, 1600, False),
        (PAPER, 3200, 3200, False),
    ],
)
def test_batteries_fail_unless_the_case_says_otherwise(
    tmp_path, overrides, low_kw, high_kw, is_assumed
):
    """Each of two gives 1,600 kW of FCR, and both work on only 98.01% of days."""
    case = copy_fault("availability", tmp_path) / "case"
    found = assess(case, overrides=overrides, **QUICK).summary
    assert low_kw - 0.01 <= found.q_safe_kw <= high_kw + 0.01
    assert any("99% of days" in line for line in found.assumed) == is_assumed
    assert found.warnings == ()


def test_the_summary_the_report_and_the_export_show_one_list(tmp_path):
    case, run = copy_fault("availability", tmp_path) / "case", tmp_path / "run"
    summary = printed_by("assess", case, "--samples", 100, "--out", run)
    export = CliRunner().invoke(app, ["export", str(run), "--out", str(tmp_path / "bids.csv")])
    assumed = read_run(run).summary.assumed
    assert len(assumed) >= 3
    for text in (summary, " ".join(export.output.split()), (run / "report.html").read_text()):
        assert [line for line in assumed if line[1:] not in text] == []


@pytest.mark.parametrize("reliability", [0.999, 0.99])
def test_a_lone_battery_is_told_a_reliability_that_it_can_certify(tmp_path, reliability):
    product = {"market": "fcr", "direction": "symmetric", "reliability": reliability}
    case = write_case(tmp_path, assumptions="real", product=product, batteries=[BATTERY])
    found = assess(case, **QUICK).summary
    assert found.q_safe_kw == 0
    assert "At a reliability of 98%, about 80.00 kW holds" in found.zero_reason
    assert "stored energy" not in found.zero_reason
    lower = assess(case, overrides={"product.reliability": 0.98}, **QUICK).summary
    assert lower.q_safe_kw == pytest.approx(80)


def test_a_firm_generator_needs_a_ramp_in_a_fast_product(tmp_path):
    case = copy_fault("no-ramp", tmp_path) / "case"
    assert load_case(case).fleet.generators[0].ramp_kw_per_min is None  # it still opens
    for job in (assess, solve_forecast, lambda case: assess(load_case(case))):
        with pytest.raises(InputError, match=r"generators.csv, line 2, row chp, ramp_kw_per_min"):
            job(case)
    engine = {"generators": [{"id": "g", "p_kw": 9}], "product": {"ramp_min": 4}}
    with pytest.raises(InputError, match="ramp_kw_per_min"):
        assess_day(write_case(tmp_path, assumptions="real", **engine), "2024-04-15", tmp_path / "x")
    ramped = solve_forecast(case, overrides={"fleet.generators": "ramp.csv"})
    assert ramped.reserve_kw == pytest.approx(400 * 0.125)
    assert solve_forecast(case, overrides={"product.market": "afrr"}).reserve_kw > 1000
    assert solve_forecast(case, overrides=PAPER).reserve_kw > 1000


def test_an_empty_profile_beside_others_must_be_called_firm(tmp_path):
    case = copy_fault("pv-without-profile", tmp_path) / "case"
    with pytest.raises(InputError, match=r"row pv2, profile: is empty.* write firm"):
        assess(case, **QUICK)
    as_before_kw = solve_forecast(case, overrides=PAPER).reserve_kw
    table = pd.read_csv(case / "generators.csv").fillna("Firm")
    assert solve_forecast(change_case(case, generators=table)).reserve_kw == as_before_kw == 150


def test_a_column_of_the_forecast_may_still_be_named_firm(tmp_path):
    plant = [{"id": "g", "p_kw": 100, "profile": "firm"}]
    case = write_case(tmp_path, forecast={"firm": 0.3}, generators=plant)
    assert solve_forecast(case).reserve_kw == pytest.approx(30)


@pytest.mark.parametrize(
    ("fault", "file", "overrides", "words"),
    [
        ("ignored-columns", "case/no-format.toml", [], "set format = 2"),
        ("ignored-columns", "case", ["fleet.batteries=typo.csv"], "Is it availability?"),
        ("efficiency-column-ignored", ".", [], "roundtrip_efficiency: is not a column"),
    ],
)
def test_an_unread_column_forbids_a_bid(tmp_path, fault, file, overrides, words):
    case, run = copy_fault(fault, tmp_path) / file, tmp_path / "run"
    options = [word for text in overrides for word in ("--set", text)]
    printed = printed_by("assess", case, "--samples", 100, "--no-curve", "--out", run, *options)
    assert words in printed
    for text in (printed, (run / "report.html").read_text(), read_run(run)._repr_html_()):
        assert "safe to promise" not in text.lower()
    (reason,) = json.loads((run / "summary.json").read_text())["unfit_for_bid"]
    assert words in reason
    assert assess(read_run(run).case, **QUICK).summary.unfit_for_bid == (reason,)
    with pytest.raises(InputError, match=r"tables\.ignore"):
        export_bids(run, tmp_path / "bids.csv")


def test_a_column_is_left_alone_if_it_is_listed_or_empty(tmp_path):
    case = write_case(tmp_path, batteries=[BATTERY | {"Owner": "Ann", "remark": None}])
    assert len(load_case(case).unfit_for_bid) == 1
    assert load_case(case, {"tables.ignore": ["owner"]}).warnings == ()


@pytest.mark.parametrize(
    ("battery", "price", "column", "is_unfit"),
    [
        ({"e_kwh": 200_000}, 100, "e_kwh", True),
        ({"wear_per_mwh": 0.025}, 100, "wear_per_mwh", True),
        ({}, 0.1, "price_per_mwh", True),
        ({"e_kwh": 0.2}, 100, "e_kwh", False),  # that mistake only lowers the bid
    ],
)
def test_a_doubtful_unit_forbids_a_bid_until_it_is_confirmed(
    tmp_path, battery, price, column, is_unfit
):
    case = write_case(tmp_path, forecast={"price_per_mwh": price}, batteries=[BATTERY | battery])
    found = load_case(case)
    assert (len(found.warnings), bool(found.unfit_for_bid)) == (1, is_unfit)
    assert load_case(case, {"tables.confirm": column}).warnings == ()
