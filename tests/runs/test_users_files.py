"""No command replaces a run's input, or removes a file that no run of ours wrote."""

import shutil
import signal
import sys

import pandas as pd
import pytest

from support.commands import cli_here, execute
from support.places import ROOT, case_folder
from vpp_reserve import InputError, assess, export_bids, read_run, schedule, study_sweep
from vpp_reserve.runs.earlier import earlier_files
from vpp_reserve.runs.names import FCRD_FILES, RUN_FILES, STUDY_FILES

STORED = ROOT / "tests/stored/format-1"
QUICK = {"method": "lhs", "samples": 40, "curve": False, "workers": 1, "solver": "highs"}
QUICK |= {"overrides": ["product.reliability=0.9"]}


@pytest.fixture(autouse=True)
def _plain_report(monkeypatch):
    monkeypatch.setattr(sys.modules["vpp_reserve.reserve.assess"], "draw_run", lambda run: b"page")


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def copied(name, tmp_path):
    return shutil.copytree(STORED / name, tmp_path / name)


@pytest.mark.parametrize("write", [export_bids, schedule])
def test_no_file_of_the_case_is_replaced(tmp_path, write):
    case = copied("case", tmp_path)
    (tmp_path / "link").symlink_to(case)
    before = contents(case)
    for file in before:
        for out in (file, tmp_path / "link/../link" / file.name):
            with pytest.raises(InputError, match=r"input|settings"):
                write(STORED / "window", out)
    assert contents(case) == before


def test_the_commands_refuse_with_status_2(tmp_path):
    case = copied("case", tmp_path)
    before = contents(case)
    for command, name in (("export", "case.toml"), ("schedule", "loads.csv")):
        done = cli_here(command, STORED / "window", "--out", name, cwd=case)
        assert (done.returncode, done.stderr.count(name)) == (2, 1), done.stderr
    assert contents(case) == before


def test_an_input_far_from_its_case_is_known_by_its_name(tmp_path):
    table = shutil.copy(STORED / "case/loads.csv", tmp_path)
    with pytest.raises(InputError, match="name of an input"):
        export_bids(read_run(STORED / "window"), table)


def test_the_inputs_of_another_case_and_of_fcrd_bids_are_kept(tmp_path):
    with pytest.raises(InputError, match="input of the case beside it"):
        export_bids(STORED / "fingrid/run", copied("case", tmp_path) / "loads.csv")
    with pytest.raises(InputError, match="may be an input"):
        export_bids(STORED / "fcrd-bids", copied("fleet", tmp_path) / "sessions.csv")


def test_the_files_of_a_run_are_kept_whatever_their_names(tmp_path):
    bids, stopped = copied("fcrd-bids", tmp_path), copied("stopped", tmp_path)
    renamed = shutil.copy(STORED / "window/results.h5", tmp_path / "monday")
    for run, out in [
        (bids, bids / "bids.csv"),
        (renamed, renamed),
        (renamed, stopped / "checkpoint/window-0.journal"),
    ]:
        with pytest.raises(InputError, match="is a file of a run"):
            export_bids(run, out)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (export_bids, "forecast.csv"),  # the name of an input, which this file is not
        (schedule, "schedule.csv"),
        (schedule, "schedule.xlsx"),
    ],
)
def test_an_empty_file_a_schedule_and_the_same_bids_are_simply_replaced(tmp_path, write, name):
    (out := tmp_path / name).touch()
    for _ in range(2):
        write(STORED / "fingrid/run", out)
    assert list(tmp_path.iterdir()) == [out]


@pytest.mark.parametrize("write", [export_bids, schedule])
def test_bids_that_a_spreadsheet_saved_again_are_kept(tmp_path, caplog, write):
    out = tmp_path / "bids.csv"
    export_bids(STORED / "window", out).bids.to_csv(out, sep=";", encoding="utf-16")
    write(STORED / "window", out)
    assert "bid_id" in pd.read_csv(tmp_path / "bids.csv.bak", sep=";", encoding="utf-16")
    assert "not known to be from vpp-reserve" not in caplog.text


def test_any_other_file_is_renamed_and_never_over_an_earlier_one(tmp_path, caplog):
    for text in ("first", "second"):
        (tmp_path / "bids.csv").write_text(text)
        export_bids(STORED / "window", tmp_path / "bids.csv")
    kept = [(tmp_path / name).read_text() for name in ("bids.csv.bak", "bids.csv.2.bak")]
    assert kept == ["first", "second"]
    assert "is kept as bids.csv.bak" in caplog.text


@pytest.mark.parametrize(
    "kind", ["window", "day", "verification", "duration", "sweep", "fcrd-bids", "fcrd-backtest"]
)
def test_a_released_runs_files_are_told_from_the_users(tmp_path, kind):
    folder = copied(kind, tmp_path)
    has_report = kind not in ("verification", "fcrd-bids")  # it is left out of tests/stored
    written = {*folder.iterdir(), *[folder / "report.html"] * has_report}
    for name in (*RUN_FILES, *FCRD_FILES, *STUDY_FILES["duration"], *STUDY_FILES["sweep"]):
        (folder / name).touch()
    assert set(earlier_files(folder)) == written


def test_force_keeps_all_that_no_run_wrote(tmp_path):
    for name in RUN_FILES:
        (tmp_path / name).write_text('{"format": 1}')
    with pytest.raises(InputError, match=r"already holds summary\.json"):
        assess(case_folder("pv-only"), tmp_path, **QUICK)
    for _ in range(2):
        assess(case_folder("pv-only"), tmp_path, force=True, **QUICK)
    kept = {file.name for file, data in contents(tmp_path).items() if data == b'{"format": 1}'}
    renamed = {"summary.json.bak", "results.h5.bak", "report.html.bak"}
    assert kept == {"windows.csv", "supply_curve.csv", *renamed}
    assert len(contents(tmp_path)) == len(kept) + 3


@pytest.mark.parametrize("folder", ["case", "far/away"])
def test_force_replaces_no_table_of_the_case(tmp_path, folder):
    case, out = copied("case", tmp_path), tmp_path / folder
    out.mkdir(parents=True, exist_ok=True)
    table = (case / "loads.csv").rename(out / "sweep.csv")
    options = QUICK | {"overrides": {"product.reliability": 0.9, "fleet.loads": str(table)}}
    with pytest.raises(InputError, match=r"sweep\.csv.*is an input"):
        study_sweep(case, {"product.ramp_min": [1, 2]}, out, force=True, **options)


def test_a_run_that_is_killed_as_its_files_take_their_places_still_knows_them(tmp_path):
    program = f"""
import os, pathlib, sys
import vpp_reserve.reserve.assess
sys.modules["vpp_reserve.reserve.assess"].draw_run = lambda run: b"page"
move = pathlib.Path.replace
pathlib.Path.replace = lambda a, b: os.kill(os.getpid(), 9) if b.name == "summary.json" else move(a, b)
vpp_reserve.assess(*sys.argv[1:], **{QUICK})
"""  # noqa: E501
    done = execute([sys.executable, "-c", program, case_folder("pv-only"), tmp_path])
    assert done.returncode == -signal.SIGKILL, done.stderr
    assess(case_folder("pv-only"), tmp_path, resume=True, **QUICK)
    assert {file.name for file in tmp_path.iterdir()} == {
        "summary.json",
        "results.h5",
        "report.html",
    }
