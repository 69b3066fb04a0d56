"""What a release has stored opens in every later one. Add to tests/stored, and never change it.

Each folder holds a case, and what the commands wrote for it, in the format of its name.
"""

import json
import shutil

import pytest

from support.places import ROOT
from vpp_reserve import (
    assess,
    export_bids,
    read_day,
    read_run,
    read_study,
    run_status,
    write_report,
)
from vpp_reserve.solve.reserve import ReserveFunction

OPTIONS = {"samples": 100, "solver": "highs", "workers": 1}


@pytest.fixture(params=sorted((ROOT / "tests/stored").iterdir()), ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


@pytest.mark.parametrize(("name", "read"), [("window", read_run), ("day", read_day)])
def test_runs_open_whole(stored, name, read):
    written = json.loads((stored / name / "summary.json").read_text())
    found = read(stored / name).summary.model_dump(mode="json")
    assert {key: found[key] for key in written} == written
    assert write_report(stored / name).stat().st_size > 0
    assert export_bids(stored / name, stored / "bids.csv").path.exists()


@pytest.mark.parametrize("name", ["duration", "sweep"])
def test_studies_open_whole(stored, name):
    written, study = (
        json.loads((stored / name / "summary.json").read_text()),
        read_study(stored / name),
    )
    assert study.summary.model_dump(mode="json", exclude_unset=True) == written
    for file in (stored / name).glob("*.csv"):
        assert len(study.tables[file.name]) == len(file.read_text().splitlines()) - 1
    assert write_report(stored / name).stat().st_size > 0


def test_a_checkpoint_resumes_with_its_work(stored, monkeypatch):
    solve, solved = ReserveFunction.__call__, []
    monkeypatch.setattr(ReserveFunction, "__call__", lambda g, z: solved.append(z) or solve(g, z))
    assert run_status(stored / "stopped").state == "stopped"
    resumed = assess(stored / "case", stored / "stopped", resume=True, **OPTIONS).summary
    assert len(solved) <= resumed.solves - 100
    assert resumed.q_max_kw == pytest.approx(read_run(stored / "window").summary.q_max_kw)
