"""`submit` as far as the script; tests/parallel/test_slurm.py queues it."""

import subprocess

import pytest

from support.commands import cli_here
from support.places import ROOT, case_folder
from vpp_reserve import InputError, submit

WORDS = ["assess", str(case_folder("pv-only")), "--out", "run"]


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_dry_run_prints_the_script_and_writes_nothing(tmp_path):
    options = ["--site", ROOT / "hpc/site.toml", "--tasks", 4, "--setup", "module load gurobi"]
    script = cli_here("submit", "--dry-run", *options, "--sbatch=--qos=long", "--", *WORDS).stdout
    for line in ("--ntasks=4", "--mem-per-cpu=1G", "--qos=long", "--requeue"):
        assert f"#SBATCH {line}\n" in script
    assert "\nmodule load openmpi\nmodule load gurobi\n" in script
    assert "srun --mpi=pmix " in script
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("time", "warning_s"), [("2", 30), ("1:20", 20), ("0:04:00", 60), ("0-1", 120), (None, 120)]
)
def test_the_warning_leaves_time_to_work(time, warning_s):
    assert f"--signal=B:USR1@{warning_s}\n" in submit(WORDS, time=time, dry_run=True).scripts[0]


@pytest.mark.parametrize(
    ("words", "options", "message"),
    [
        ([*WORDS, "--set", "product.reliability=7"], {}, "product.reliability"),
        ([*WORDS, "--sample", "7"], {}, "--samples"),
        (["solve", "case"], {}, "long commands"),
        (WORDS, {"array": 2}, "many windows"),
        (WORDS, {"account": "a\ntouch pwned"}, "one line"),
        (WORDS, {"sbatch": ["--comment=a\ntouch pwned"]}, "--name=value"),
        (WORDS, {"sbatch": ["--no-requeue"]}, "for submit itself"),
        (WORDS, {"time": "2h"}, "H:M:S"),
        (WORDS, {"partitoin": "x"}, "did you mean partition"),
        (WORDS, {"site": "nowhere.toml"}, "nowhere.toml"),
    ],
)
def test_faults_are_found_before_queueing(words, options, message):
    with pytest.raises(InputError, match=message):
        submit(words, dry_run=True, **options)


def test_without_slurm_it_says_so(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="no sbatch"):
        submit(WORDS)
