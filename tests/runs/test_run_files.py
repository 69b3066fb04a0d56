import json
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest

from support.cases import copy_case
from support.places import ROOT, case_folder
from vpp_reserve import InputError, RunError, assess, fcrd, read_run
from vpp_reserve.runs import folder as run_folder
from vpp_reserve.runs.checksum import seal

CURVE_COLUMNS = (
    "start,end,direction,quantity_kw,price_per_mw_h,mean_price_per_mw_h,average_price_per_mw_h,"
    "opportunity_per_mw_h,explicit_per_mw_h,deliverable_share,currency"
)
SUMMARY_KEYS = (
    "format q_max_kw q_max_ci_kw q_safe_kw forecast_kw infeasible_share tail_gap method seed "
    "solver ranks solves seconds versions"
)


def write(out, name="two-generators", **options):
    overrides = {"product.reliability": 0.9}
    return assess(case_folder(name), out, overrides=overrides, samples=100, workers=1, **options)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def test_the_files_have_the_promised_names(tmp_path):
    write(tmp_path)
    assert contents(tmp_path).keys() == {
        "summary.json",
        "supply_curve.csv",
        "results.h5",
        "report.html",
    }
    assert json.loads((tmp_path / "summary.json").read_text()).keys() >= set(SUMMARY_KEYS.split())
    header, first, *_ = (tmp_path / "supply_curve.csv").read_text().splitlines()
    assert header == CURVE_COLUMNS
    assert first.startswith("2024-04-15T12:00:00+02:00,2024-04-15T13:00:00+02:00,up,10.0,30.0,")


@pytest.mark.parametrize("name", ["voltage-limit", "ev-only"])
def test_a_run_can_be_repeated_from_its_file_alone(tmp_path, name):
    case = copy_case(name, tmp_path)
    run = assess(case, tmp_path / "run", samples=200, workers=1, seed=3)
    shutil.rmtree(case)
    stored = read_run(tmp_path / "run")
    assert stored.summary == run.summary
    pd.testing.assert_frame_equal(stored.curve, run.curve)
    np.testing.assert_array_equal(stored.sample.weight, run.sample.weight)
    again = assess(stored.case, samples=200, workers=1, seed=3)
    np.testing.assert_array_equal(again.sample.value, stored.sample.value)
    pd.testing.assert_frame_equal(again.curve, run.curve)


def test_a_run_is_replaced_only_by_force_and_then_whole(tmp_path):
    write(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="--force"):
        write(tmp_path, "pv-only")
    assert contents(tmp_path) == before
    write(tmp_path, "pv-only", force=True, curve=False)
    assert contents(tmp_path).keys() == {"summary.json", "results.h5", "report.html"}


def test_a_failed_write_leaves_the_earlier_run(tmp_path, monkeypatch):
    def disk_full(run, path):
        path.write_bytes(b"half")
        raise OSError("No space left on device")

    write(tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr(run_folder, "write_window", disk_full)
    with pytest.raises(RunError, match=r"No space.*--resume"):
        write(tmp_path, "pv-only", force=True)
    assert contents(tmp_path) == before


def test_a_folder_that_cannot_be_made_is_found_before_solving(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file is not a folder"):
        write(tmp_path / "file" / "run")


def test_unreadable_runs_are_named(tmp_path):
    with pytest.raises(InputError, match="no finished run"):
        read_run(tmp_path)
    write(tmp_path)
    with h5py.File(tmp_path / "results.h5", "r+") as file:
        file.attrs["format"] = 99
    image = bytearray((tmp_path / "results.h5").read_bytes())
    seal(memoryview(image))
    (tmp_path / "results.h5").write_bytes(image)
    with pytest.raises(InputError, match="format 99"):
        read_run(tmp_path)
    (tmp_path / "results.h5").write_bytes(b"damaged")
    with pytest.raises(InputError, match="cannot be read as a run"):
        read_run(tmp_path)


@pytest.mark.parametrize("earlier", ["day", "duration", "sweep", "fcrd-bids", "fcrd-backtest"])
def test_force_leaves_nothing_of_another_kind_of_run_but_keeps_the_users_files(tmp_path, earlier):
    out = shutil.copytree(ROOT / "tests/stored/format-1" / earlier, tmp_path / "run")
    own = "demand.csv" if earlier == "fcrd-bids" else "bids.csv"  # names of yet other kinds
    (out / own).write_text("mine")
    write(out, "pv-only", force=True, curve=False)
    assert contents(out).keys() == {"summary.json", "results.h5", "report.html", own}


def test_bids_that_cannot_be_written_leave_no_unfinished_run(tmp_path, monkeypatch):
    def disk_full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(run_folder, "staged", disk_full)
    with pytest.raises(OSError, match="No space"):
        fcrd.bid(ROOT / "tests/stored/format-1/fleet/sessions.csv", tmp_path)
    assert not list(tmp_path.iterdir())
