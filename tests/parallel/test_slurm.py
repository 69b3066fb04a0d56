"""Against a real SLURM: the one that hpc/one-node-slurm.sh starts, and never a site's own."""

import os
import pty
import shlex
import shutil
from pathlib import Path

import pytest

from support.cases import write_case
from support.commands import COMMAND, cli, execute, mpiexec
from support.places import ROOT, case_folder, require
from support.runs import assert_same_day, assert_same_run, saved_bytes, started, wait_until
from support.studies import assert_same_tables, run_study, study_words, sunny_case
from vpp_reserve import InputError, assess, assess_day, read_day, read_run, run_status, submit

CASE = case_folder("ev-only")
AWKWARD = """a run's "$(touch pwned)" #1 100%j;`touch pwned`"""

pytestmark = pytest.mark.xdist_group("slurm")


@pytest.fixture(autouse=True)
def _slurm(tmp_path, monkeypatch):
    ours = os.environ.get("SLURM_CONF") and shutil.which("scontrol")
    ours = ours and "= one-node" in execute(["scontrol", "show", "config"]).stdout
    require(ours, "no test SLURM is running; hpc/one-node-slurm.sh starts one")
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def serial():
    return assess(CASE, method="subset", solver="highs", workers=1, samples=2000)


def assess_words(out):
    options = ["--method=subset", "--solver=highs", "--samples=2000"]  # long enough to be stopped
    return ["assess", str(CASE), *options, "--out", str(out)]


def job(job_id):
    words = execute(["scontrol", "show", "job", job_id]).stdout.split()
    return dict(word.split("=", 1) for word in words if "=" in word)


def wait_for_end(out):
    wait_until(lambda: not run_status(out).jobs, "the jobs to end")
    return "".join(log.read_text() for log in out.glob("slurm-*.log"))


def test_two_tasks_equal_the_serial_run_and_text_stays_text(tmp_path, serial):
    out = tmp_path / AWKWARD
    options = ["--tasks=2", "--time=5", "--mem=1G", "--partition=main", f"--job-name={AWKWARD}"]
    options += ["--setup=echo prepared", f"--sbatch=--comment={AWKWARD}\\"]
    done = cli("submit", *options, "--", *assess_words(out))
    job_id = done.stdout.split()[-1]
    assert (
        execute(["squeue", "-h", "-j", job_id, "-o", "%j|%k"]).stdout == f"{AWKWARD}|{AWKWARD}\\\n"
    )
    with pytest.raises(InputError, match=f"in use by the job {job_id}"):
        submit([*assess_words(out), "--resume"])
    log = wait_for_end(out)
    assert job(job_id)["JobState"] == "COMPLETED", log
    assert log.startswith("prepared")
    assert (read_run(out).summary.ranks, read_run(out).summary.parallel) == (2, "mpi")
    assert_same_run(read_run(out), serial)
    assert not list(tmp_path.rglob("pwned"))


def test_a_job_that_is_killed_signalled_pre_empted_and_out_of_time_is_finished(tmp_path, serial):
    out = tmp_path / "run"
    (job_id,) = submit(assess_words(out), tasks=2, time="10", mem="1G").job_ids
    node_failure = f"scancel --signal=KILL {job_id}.0; scontrol requeue {job_id}"
    blows = [
        ["sh", "-c", node_failure],
        ["scancel", "--signal=USR1", job_id],  # to the ranks
        ["sbatch", "--partition=urgent", "--exclusive", "--output=/dev/null", "--wrap=true"],
        ["scancel", "--batch", "--signal=USR1", job_id],  # as before the time limit
    ]
    for restarts, blow in enumerate(blows):
        wait_until(lambda: job(job_id)["Restarts"] == str(restarts), "the requeue")  # noqa: B023
        wait_until(lambda: job(job_id)["JobState"] == "RUNNING", "the start")
        before = saved_bytes(out)
        wait_until(lambda: saved_bytes(out) > before + 8000, "new work")  # noqa: B023
        assert execute(blow).returncode == 0
    log = wait_for_end(out)
    assert (job(job_id)["JobState"], job(job_id)["Restarts"]) == ("COMPLETED", "4"), log
    assert "stopped by SIGUSR1" in log
    assert_same_run(read_run(out), serial)


def test_a_cancelled_job_stays_cancelled(tmp_path):
    (job_id,) = submit(assess_words(tmp_path), mem="1G").job_ids
    wait_until(lambda: saved_bytes(tmp_path) > 2000, "the first checkpoint")
    execute(["scancel", job_id])
    wait_for_end(tmp_path)
    assert (job(job_id)["JobState"], job(job_id)["Restarts"]) == ("CANCELLED", "0")
    assert run_status(tmp_path).state == "stopped"


SETTINGS = ["product.duration_h=6", "product.reliability=0.9", "supply_curve.samples=20"]


def day_words(out):
    write_case(Path("case"), generators=[{"id": "pv", "p_kw": 100, "profile": "pv"}])
    settings = [f"--set={setting}" for setting in SETTINGS]
    return ["day", "case", "--date=2024-04-15", "--solver=highs", "--out", str(out), *settings]


def test_an_array_names_a_missing_part_and_when_whole_equals_the_serial_day(tmp_path):
    out = tmp_path / "run"
    failing = ['[ "${SLURM_ARRAY_TASK_ID:-}" != 2 ]']
    _, gather = submit(day_words(out), array=4, setup=failing, mem="1G").job_ids
    log = wait_for_end(out)
    assert job(gather)["JobState"] == "FAILED"
    assert "1 of 4 windows are missing, those from 2024-04-15 06:00+02:00" in log

    _, gather = submit([*day_words(out), "--resume"], array=2, mem="1G").job_ids
    log = wait_for_end(out)
    assert job(gather)["JobState"] == "COMPLETED", log
    whole = assess_day(
        "case", "2024-04-15", tmp_path / "serial", overrides=SETTINGS, solver="highs", workers=1
    )
    assert_same_day(read_day(out), whole)


def test_force_solves_again_what_was_finished(tmp_path):
    words = ["assess", str(CASE), "--samples=100", "--no-curve", "--out", str(tmp_path)]
    assess(CASE, tmp_path, samples=100, curve=False, solver="gurobi", workers=1)
    submit([*words, "--solver=highs", "--force"], mem="1G")
    log = wait_for_end(tmp_path)
    assert read_run(tmp_path).summary.solver == "highs", log


def test_plain_srun_starts_separate_worlds_and_is_refused(tmp_path):
    done = execute(["srun", "--ntasks=2", "--mem=1G", *COMMAND, *assess_words(tmp_path / "run")])
    assert (done.returncode, done.stderr.count("--mpi=pmi2")) == (1, 1)
    assert not (tmp_path / "run").exists()


QUICK = ["--solver=highs", "--samples=100", "--no-curve"]


def in_srun_shell(plugin, typed):
    """Type these lines into the shell of `srun --pty` with two tasks, and return srun's errors."""
    Path("typed").write_text(typed)
    srun = ["srun", f"--mpi={plugin}", "--ntasks=2", "--mem=1G", "--time=2", "--pty"]
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"source typed; exit\n")
    with started([*srun, "bash", "--norc"], stdin=terminal, stdout=terminal) as run:
        errors = run.communicate(timeout=120)[1]
    os.close(keyboard)
    os.close(terminal)
    return errors


def test_in_a_shell_from_srun_workers_override_the_refusal():
    """Under pmi2, MPI would wait for ever for the tasks that have no terminal."""
    words = shlex.join([*COMMAND, "assess", str(CASE), *QUICK, "--out=run"])
    size = "from vpp_reserve.parallel.mpi import world; print(world().size)"
    ranks = shlex.join(map(str, [*mpiexec(2), "-launcher", "fork", COMMAND[0], "-c", size]))
    typed = f"{words} </dev/null &>refusal\n{words} --workers=1 &>log\n"
    errors = in_srun_shell("pmi2", f"{typed}{ranks} </dev/null &>sizes\n")
    assert "give --workers" in Path("refusal").read_text(), errors
    assert "runs by itself" in Path("log").read_text()
    assert read_run("run").summary.parallel == "serial"
    assert Path("sizes").read_text().count("2") == 2


def test_a_shell_from_srun_with_the_cray_plugin_is_not_taken_for_mpiexec():
    """The plugin sets the variables of Cray's mpiexec, which gives an id of another form."""
    program = "from vpp_reserve.parallel.mpi import _is_in_srun_shell as shell; print(shell())"
    ask = shlex.join([COMMAND[0], "-c", program])
    typed = f"echo $PALS_RANKID; {ask}; PALS_APID=0b1c5f2e-7d3a-4c86-9f10-52a7e4d8c6b3 {ask}"
    in_srun_shell("cray_shasta", f"({typed}) </dev/null >answers\n")
    assert Path("answers").read_text().split() == ["0", "True", "False"]


@pytest.fixture
def open_mpi():
    """The variables that make mpi4py load Open MPI, and keep it on loopback."""
    library = os.environ.get("VPP_RESERVE_TEST_OPEN_MPI")
    if not library:  # also in strict tests, as few machines have a second MPI
        pytest.skip("VPP_RESERVE_TEST_OPEN_MPI does not name Open MPI 5's libmpi.so; see .ci/run")
    # Under this SLURM, the ranks do not find each other by shared memory.
    transport = {"pml": "ob1", "btl": "self,tcp", "btl_tcp_if_include": "lo"}
    return {"MPI4PY_LIBMPI": library} | {f"OMPI_MCA_{key}": x for key, x in transport.items()}


def test_open_mpi_under_pmi2_is_refused_with_the_advice_that_fits_it(open_mpi):
    srun = ["srun", "--mpi=pmi2", "--ntasks=2", "--mem=1G"]
    done = execute([*srun, *COMMAND, *assess_words("run")], env=open_mpi)
    assert (done.returncode, done.stderr.count("srun --mpi=pmix")) == (1, 1)
    assert "--mpi=pmi2" not in done.stderr


def test_a_job_whose_setup_loads_open_mpi_gets_one_world(tmp_path, open_mpi):
    setup = [f"export {name}={shlex.quote(value)}" for name, value in open_mpi.items()]
    Path("run").mkdir()
    Path("run/job.sh").write_text("mine")
    submit(["assess", CASE, *QUICK, "--out=run"], tasks=2, mem="1G", setup=setup)
    assert Path("run/job.sh.bak").read_text() == "mine"
    log = wait_for_end(tmp_path / "run")
    assert "error:" not in log, log
    assert (read_run("run").summary.ranks, read_run("run").summary.parallel) == (2, "mpi")


def test_what_slurm_refuses_is_bad_input_and_leaves_nothing(tmp_path):
    with pytest.raises(InputError, match=r"SLURM refused.*partition"):
        submit(assess_words(tmp_path / "run"), partition="nowhere")
    assert not (tmp_path / "run").exists()


def test_the_job_script_to_copy_runs():
    words = ["sbatch", "--wait", "--ntasks=2", "--mem-per-cpu=500M", ROOT / "hpc/assess.sbatch"]
    assert execute([*words, CASE, *QUICK, "--out=run"]).returncode == 0
    serial = assess(CASE, solver="highs", workers=1, samples=100, curve=False)
    assert_same_run(read_run("run"), serial)


def test_the_array_script_to_copy_runs():
    gather = execute(
        [ROOT / "hpc/day-array.sh", 1, *day_words("a run")[1:], "--workers=1"]
    ).stdout.strip()
    wait_until(lambda: job(gather)["JobState"] in ("COMPLETED", "FAILED"), "the gathering")
    assert len(read_day("a run").runs) == 4


def test_a_study_as_an_array_equals_the_serial_one(tmp_path):
    case = sunny_case(tmp_path / "case")
    _, gather = submit(study_words(case, tmp_path / "run"), array=2, mem="1G").job_ids
    log = wait_for_end(tmp_path / "run")
    assert job(gather)["JobState"] == "COMPLETED", log
    run_study(case, tmp_path / "serial")
    assert_same_tables(tmp_path / "run", tmp_path / "serial")
