import os
import sys

import pytest

from support.commands import COMMAND, cli, execute, mpiexec
from support.places import case_folder
from support.tasks import run_task
from vpp_reserve import RunError
from vpp_reserve.parallel.local import free_cores


def on_ranks(task, ranks=2):
    return execute([*mpiexec(ranks), sys.executable, "-m", "support.tasks", task], timeout=120)


def test_every_rank_computes_and_gets_the_result():
    assert on_ranks("process_id", 3).stdout.split() == ["3", "3", "3"]


@pytest.mark.parametrize("task", ["fail_elsewhere", "fail_on_the_leader"])
def test_one_ranks_failure_ends_them_all_with_one_message(task):
    done = on_ranks(task, 3)
    assert done.returncode == 1
    assert done.stderr.count("ZeroDivisionError: a fault in one task") == 1


def test_a_rank_that_is_killed_ends_the_job():
    assert on_ranks("die_elsewhere").returncode != 0


def test_a_worker_that_is_killed_is_an_error():
    with pytest.raises(RunError, match="worker process died"):
        run_task("die_elsewhere", workers=2)


def test_bad_input_under_mpi_is_said_once(tmp_path):
    words = ["assess", case_folder("pv-only"), "--out", tmp_path / "run", "--samples", 5]
    done = execute([*mpiexec(2), *COMMAND, *words])
    assert (done.returncode, done.stderr.count("too few")) == (2, 1)
    assert not (tmp_path / "run").exists()


def test_separate_worlds_are_refused(tmp_path):
    mpiexec(1)
    words = ["assess", case_folder("pv-only"), "--out", tmp_path / "run"]
    done = cli(*words, env={"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"})
    assert done.returncode == 1
    assert "--mpi=pmi2" in done.stderr
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    "variables",
    [{"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "3"}, {"PALS_RANKID": "3"}],
    ids=["srun", "pals"],
)
def test_a_rank_in_no_world_runs_only_if_workers_are_given(variables):
    """With mock variables, as there is no PALS outside a Cray."""
    mpiexec(1)
    program = "from vpp_reserve.parallel.mpi import is_root, world\nprint(is_root())\n"
    program += "try: world()\nexcept RuntimeError as error: print(error)\n"
    program += "print(world(may_run_alone=True), is_root())"
    done = execute([sys.executable, "-c", program], env=variables)
    before, refusal, after = done.stdout.splitlines()
    assert (before, after) == ("False", "None True")
    assert "MPI sees a world of 1" in refusal
    assert "runs by itself" in done.stderr


def test_a_launcher_that_gives_only_ranks_makes_one_world():
    """Real ranks, from which a mock of PALS hides the size until MPI starts."""
    program = """
import os
from vpp_reserve.parallel import mpi
mpi._SIZE_VARIABLES = mpi._RANK_VARIABLES = ()
os.environ["PALS_RANKID"] = os.environ["PMI_RANK"]
os.write(1, f"{mpi.world().size},{mpi.is_root()} ".encode())
"""
    done = execute([*mpiexec(2), sys.executable, "-c", program])
    assert sorted(done.stdout.split()) == ["2,False", "2,True"]


def test_a_launcher_without_mpi4py_is_refused(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('not installed')")
    words = ["assess", case_folder("pv-only"), "--out", "run"]
    done = execute([*mpiexec(2), *COMMAND, *words], cwd=tmp_path)
    assert (done.returncode, done.stderr.count("Install the extra 'mpi'")) == (1, 1)
    assert not (tmp_path / "run").exists()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no CPU affinity")
def test_default_workers_are_the_cores_free_to_this_process():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert free_cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)
