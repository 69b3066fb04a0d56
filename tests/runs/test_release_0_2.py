"""What release 0.2.0 stored opens, exports and resumes under the defaults of that release."""

import json
import shutil

import pandas as pd
import pytest

from support.places import ROOT
from support.stored import as_released
from vpp_reserve import (
    InputError,
    assess,
    assess_day,
    backtest,
    export_bids,
    load_case,
    read_backtest,
    read_day,
    read_run,
    write_report,
)
from vpp_reserve.runs.checkpoint import Checkpoint

OPTIONS = {"samples": 100, "solver": "highs", "workers": 1}
STOPPED = {"supply_curve.samples": 60}
READERS = dict.fromkeys(("window", "fixed", "learnt", "afrr", "fcr-n"), read_run)


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests/stored/release-0.2.0", tmp_path / "stored")


def test_a_case_opens_and_now_has_the_real_defaults(stored):
    case = load_case(stored / "case")
    assert case.settings.assumptions == "real"
    assert (case.fleet.batteries[0].count, case.fleet.batteries[0].availability) == (2, 0.99)


@pytest.mark.parametrize(
    ("name", "read"), [*READERS.items(), ("day", read_day), ("backtest", read_backtest)]
)
def test_a_result_opens_whole(stored, name, read):
    written = json.loads((stored / name / "summary.json").read_text())
    assert as_released(read(stored / name).summary) == written
    assert write_report(stored / name).stat().st_size > 0


def test_a_run_is_read_under_the_defaults_that_it_was_made_with(stored):
    case = read_run(stored / "window").case
    assert case.settings.assumptions == "paper"
    assert (case.settings.product.endurance_min, case.fleet.batteries[0].availability) == (None, 1)


@pytest.mark.parametrize("name", ["window", "fixed", "learnt", "day", "fcrd-bids"])
def test_a_run_exports_the_same_mw(stored, name):
    def total_mw(file):
        return pd.read_csv(file).groupby(["start", "direction"]).quantity_mw.sum().to_dict()

    exported = export_bids(stored / name, stored / "bids.csv").path
    assert total_mw(exported) == pytest.approx(total_mw(stored / f"exported/{name}.csv"))


@pytest.mark.parametrize(("name", "words"), [("afrr", "buffer"), ("fcr-n", "120")])
def test_a_run_that_breaks_a_products_rule_is_refused(stored, name, words):
    with pytest.raises(InputError, match=words):
        export_bids(stored / name, stored / "bids.csv")


@pytest.mark.parametrize("more", [{}, {"assumptions": "paper"}])
def test_a_checkpoint_resumes_under_its_own_defaults_and_method(stored, more):
    run = assess(
        stored / "case", stored / "stopped", overrides=STOPPED | more, resume=True, **OPTIONS
    )
    assert (run.summary.method, run.case.settings.assumptions) == ("subset", "paper")
    assert run.summary.q_max_kw == pytest.approx(read_run(stored / "window").summary.q_max_kw)


def test_a_checkpoint_with_other_inputs_starts_afresh_with_todays_defaults(stored):
    other = {"overrides": {"product.reliability": 0.9}, "curve": False, "resume": True}
    with pytest.raises(InputError, match=r"have changed: .*product\.reliability"):
        assess(stored / "case", stored / "stopped", **other, **OPTIONS)
    run = assess(stored / "case", stored / "stopped", force=True, **other, **OPTIONS)
    assert (run.summary.method, run.case.settings.assumptions) == ("guided", "real")


def test_solves_under_the_earlier_rules_of_an_endurance_are_not_kept(stored, caplog):
    overrides = STOPPED | {"fleet.generators": "generators.csv"}
    checkpoint = Checkpoint(stored / "stopped-afrr")
    run = assess(
        stored / "case/afrr.toml",
        checkpoint.run_folder,
        overrides=overrides,
        resume=True,
        **OPTIONS,
    )
    own = {"assumptions": "paper", "product.buffer_share": 0}
    fresh = assess(stored / "case/afrr.toml", overrides=overrides | own, method="subset", **OPTIONS)
    assert run.summary.q_max_kw == fresh.summary.q_max_kw
    assert "do not fit" not in caplog.text


def test_a_stopped_day_keeps_its_finished_windows(stored):
    day = assess_day(
        stored / "case/afrr.toml", "2024-04-15", stored / "stopped-day", resume=True, **OPTIONS
    )
    assert [window.format for window in day.summary.windows] == [1, 2] * 3
    with pytest.raises(InputError, match="buffer"):
        export_bids(day, stored / "bids.csv")


def test_a_stopped_backtest_ends_as_the_release_did(stored):
    days = "2024-05-09", "2024-05-11"
    backtest(stored / "plant", *days, stored / "stopped-backtest", resume=True, **OPTIONS)
    found, released = (
        pd.read_csv(stored / x / "backtest.csv") for x in ("stopped-backtest", "backtest")
    )
    pd.testing.assert_frame_equal(found[released.columns], released, rtol=1e-3)
