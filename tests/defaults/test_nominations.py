"""A nomination holds the awards at the run's reliability, or is refused."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from typer.testing import CliRunner

from support.cases import copy_fault, write_case
from support.places import case_folder
from vpp_reserve import InputError, assess, assess_day, schedule, verify
from vpp_reserve.cli.main import app

QUICK = {"samples": 100, "workers": 1, "solver": "highs", "curve": False}


def test_the_whole_bid_of_a_plant_leaves_next_to_nothing_to_nominate(tmp_path):
    case = copy_fault("nomination", tmp_path) / "case"
    run = assess(case, overrides={"assumptions": "paper"}, **QUICK)
    at_forecast = schedule(run)
    assert (at_forecast.nomination.empty, at_forecast.reliability) == (True, None)
    found = schedule(run, nomination=tmp_path / "nomination.csv")
    (baseline_kw,) = pd.read_csv(tmp_path / "nomination.csv").baseline_kw
    sun, held_kw = norm(50, 4.075), run.summary.q_safe_kw
    assert sun.sf(baseline_kw + held_kw) >= found.reliability == 0.999
    assert sun.sf(at_forecast.table.dispatch_kw.iloc[-1] + held_kw) < 0.6


def test_an_adaptive_run_is_nominated_for_as_far_as_a_baseline_can_hold(tmp_path):
    run = assess(case_folder("pv-and-load"), overrides={"product.reliability": 0.99}, **QUICK)
    file = tmp_path / "nomination.csv"
    with pytest.raises(InputError, match=r'best that was tried holds 2\d\..*baseline = "fixed"'):
        schedule(run, tmp_path / "schedule.csv", nomination=file)
    assert not list(tmp_path.iterdir())
    (baseline_kw,) = schedule(run, quantity_kw=10, nomination=file).nomination.baseline_kw
    assert 0.99 < norm(20, np.hypot(4.075, 3.225)).sf(baseline_kw + 10) < 0.995
    sent = file.read_bytes()
    (kept,) = schedule(run, quantity_kw=5, nomination=file).kept
    assert kept.read_bytes() == sent != file.read_bytes()


def test_batteries_that_can_fail_are_not_nominated_to_trade_with_all_they_have(tmp_path):
    prices = [100] * 12 + [20, 200] + [100] * 10
    tables = {
        "assumptions": "real",
        "batteries": [{"id": f"b{n}", "p_kw": 100, "e_kwh": 400} for n in range(2)],
        "product": {"duration_h": 2, "direction": "symmetric", "reliability": 0.99},
    }
    run = assess(write_case(tmp_path / "a", forecast={"price_per_mwh": prices}, **tables), **QUICK)

    def verdict(name, baseline_kw):
        forecast = {"baseline_kw": [0] * 12 + list(baseline_kw) + [0] * 10}
        case = write_case(tmp_path / name, forecast=forecast, **tables)
        assess(case, case / "run", overrides={"product.baseline": "given"}, **QUICK)
        return verify(case / "run", quantity_kw=40, samples=3000, workers=1).verdict

    found = schedule(run, quantity_kw=40, nomination=tmp_path / "nomination.csv")
    assert found.nomination.baseline_kw[0] == pytest.approx(-60, abs=0.1)  # what one battery spares
    assert verdict("nominated", found.nomination.baseline_kw) != "fails"
    cheapest = schedule(run, quantity_kw=40).table.query("table == 'net_export'")
    assert verdict("cheapest", cheapest.dispatch_kw) == "fails"


@pytest.mark.parametrize("baseline", ["fixed", "adaptive"])
def test_a_nomination_says_which_windows_it_covers(tmp_path, baseline):
    case = copy_fault("nomination-reliability-of-unwon-window", tmp_path)
    overrides = {"assumptions": "paper", "product.baseline": baseline}
    assess_day(case, "2024-06-12", tmp_path / "run", overrides=overrides, **QUICK)
    words = ["schedule", tmp_path / "run", "--awards", case / "won.csv", "--out"]
    words += [tmp_path / "s.csv", "--nomination", tmp_path / "n.csv"]
    printed = " ".join(CliRunner().invoke(app, list(map(str, words))).stdout.split())
    assert "99% reliability only in the windows that were won, 12:00 to 00:00" in printed
    baseline_kw = pd.read_csv(tmp_path / "n.csv").baseline_kw
    assert (baseline_kw[:3] == 500).all()
    assert (norm(500, 40.75).sf(baseline_kw[3:] + 100) > 0.99).all()
