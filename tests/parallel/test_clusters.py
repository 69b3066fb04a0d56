"""Jobs under `--clusters`, against mocks of SLURM's commands: real ones need its database."""

import json
from pathlib import Path

import pytest

from support.cases import write_case
from vpp_reserve import InputError, run_status, submit

MOCKS = {
    "sbatch": """
        case "$*" in
            *dependency*) [ -e refuse ] && exit 1; echo "8;far" ;;
            *) echo "7;far" ;;
        esac""",
    "squeue": """
        case "$* $SLURM_CLUSTERS" in
            *far*) echo 'CLUSTER: far'; [ -e ended ] || printf '7_[1-2] PENDING\\n8 PENDING\\n' ;;
            *) echo "slurm_load_jobs error: Invalid job id specified" >&2; exit 1 ;;
        esac""",
    "scancel": "",
}


@pytest.fixture(autouse=True)
def _mocks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("SLURM_CLUSTERS", raising=False)
    for name, body in MOCKS.items():
        Path(name).write_text(f'#!/bin/sh\necho "{name} $*" >>calls\n{body}\n')
        Path(name).chmod(0o755)


def submit_array():
    write_case(Path("case"), generators=[{"id": "pv", "p_kw": 100, "profile": "pv"}])
    words = ["day", "case", "--date=2024-04-15", "--out=run", "--set=product.duration_h=12"]
    return submit(words, array=2, sbatch=["--clusters=near,far"])


def calls():
    return Path("calls").read_text().splitlines()


def test_the_gathering_job_and_status_follow_the_array_to_its_cluster():
    submission = submit_array()
    assert (submission.job_ids, submission.cluster) == (("7", "8"), "far")
    assert calls()[1] == "sbatch --parsable --clusters=far --dependency=afterany:7"
    status = run_status("run")
    assert (status.state, status.cluster, list(status.jobs)) == ("queued", "far", ["7_[1-2]", "8"])
    with pytest.raises(InputError, match="8 on the cluster far"):
        submit_array()
    Path("ended").touch()
    assert (run_status("run").state, run_status("run").jobs) == ("stopped", {})


def test_an_array_whose_gathering_is_refused_is_cancelled_on_its_cluster():
    Path("refuse").touch()
    with pytest.raises(InputError, match="SLURM refused"):
        submit_array()
    assert calls()[-1] == "scancel --clusters=far 7"


@pytest.mark.parametrize(
    ("record", "state"),
    [({"format": 1}, "queued"), ({"format": 2, "cluster": None}, "stopped")],
)
def test_only_a_record_that_does_not_know_its_cluster_follows_the_shell(monkeypatch, record, state):
    Path("run").mkdir()
    Path("run/slurm.json").write_text(json.dumps(record | {"jobs": ["7", "8"]}))
    assert run_status("run").state == "stopped"
    monkeypatch.setenv("SLURM_CLUSTERS", "far")
    assert run_status("run").state == state
