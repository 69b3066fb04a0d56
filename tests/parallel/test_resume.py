"""Whatever stops a run, `--resume` ends with the uninterrupted result."""

import os
import resource
import shutil
import signal

import numpy as np
import pytest

from support.cases import copy_case, copy_fault
from support.commands import UNDRAWN_COMMAND, cli_here, execute, mpiexec
from support.places import case_folder
from support.runs import assert_same_run, saved_bytes, started, stop_after, wait_until
from vpp_reserve import InputError, Interrupted, assess, export_bids, read_run, run_status
from vpp_reserve.parallel.journal import open_journal, read_journal
from vpp_reserve.solve.driver import Driver

CASE = case_folder("ev-only")

pytestmark = pytest.mark.usefixtures("_no_pictures")


def words(out, workers=1):
    """Subset simulation saves thousands of solves, so a run can be stopped at many points."""
    options = ["--method", "subset", "--solver", "highs", "--workers", workers]
    return [*UNDRAWN_COMMAND, "assess", CASE, *options, "--out", out]


def run_here(out, case=CASE, **options):
    return assess(case, out, **({"method": "subset", "solver": "highs", "workers": 1} | options))


@pytest.fixture(scope="module")
def uninterrupted():
    return run_here(None)


@pytest.fixture
def stopped(tmp_path, monkeypatch):
    case = copy_case("ev-only", tmp_path)
    stop_after(monkeypatch, 51)
    with pytest.raises(Interrupted, match="--resume"):
        run_here(tmp_path / "run", case)
    return case, tmp_path / "run"


def test_kills_at_random_moments(tmp_path, uninterrupted):
    rng, kills = np.random.default_rng(0), 0
    while True:
        enough = saved_bytes(tmp_path) + rng.integers(10_000, 400_000)
        with started([*words(tmp_path, 1 + kills % 2), "--resume"]) as run:
            if kills == 4:  # every further start would mostly test the imports
                run.wait(timeout=300)
            wait_until(lambda: run.poll() is not None or saved_bytes(tmp_path) > enough, "work")  # noqa: B023
            if run.poll() is not None:
                assert run.returncode == 0, run.stderr.read()
                break
            run.kill()
            kills += 1
    assert kills >= 3
    assert_same_run(read_run(tmp_path), uninterrupted)
    assert {file.name for file in tmp_path.iterdir()} == {
        "summary.json",
        "supply_curve.csv",
        "results.h5",
        "report.html",
    }


@pytest.mark.parametrize(("name", "workers"), [("SIGUSR1", 1), ("SIGTERM", 2), ("SIGINT", 2)])
def test_a_signal_saves_and_exits_with_75(tmp_path, uninterrupted, name, workers):
    with started(words(tmp_path, workers)) as run:
        wait_until(lambda: saved_bytes(tmp_path) > 2000, "the first checkpoint")
        os.killpg(run.pid, getattr(signal, name))
        _, errors = run.communicate(timeout=60)
    assert run.returncode == 75
    assert f"stopped by {name}" in errors
    assert "Traceback" not in errors
    assert_same_run(run_here(tmp_path, resume=True), uninterrupted)


@pytest.mark.parametrize("rank", [0, 1])
def test_a_signal_to_any_one_rank_stops_them_all(tmp_path, uninterrupted, rank):
    out, pid_file = tmp_path / "run", tmp_path / "pid"
    noting = ["sh", "-c", f'[ "$PMI_RANK" = {rank} ] && echo $$ > "$0"; exec "$@"', pid_file]
    with started([*mpiexec(2), *noting, *words(out)]) as run:
        wait_until(lambda: saved_bytes(out) > 2000, "the first checkpoint")
        os.kill(int(pid_file.read_text()), signal.SIGUSR1)
        _, errors = run.communicate(timeout=60)
    assert (run.returncode, errors.count("stopped by SIGUSR1")) == (75, 1)
    assert execute([*mpiexec(1 + 2 * rank), *words(out), "--resume"]).returncode == 0
    assert_same_run(read_run(out), uninterrupted)


def test_a_full_disk_loses_nothing(tmp_path, uninterrupted):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    with started(words(tmp_path), preexec_fn=limit_file_size) as run:
        _, errors = run.communicate(timeout=120)
    assert run.returncode == 1
    assert "--resume" in errors
    assert "Traceback" not in errors
    assert "quantile 1" in next(iter(run_status(tmp_path).windows_left.values()))
    assert_same_run(run_here(tmp_path, resume=True), uninterrupted)


def test_two_processes_cannot_write_one_run(tmp_path):
    with started(words(tmp_path)) as first:
        wait_until(lambda: saved_bytes(tmp_path) > 2000, "the first checkpoint")
        first.send_signal(signal.SIGSTOP)
        assert run_status(tmp_path).state == "running"
        for option in ("resume", "force"):
            with pytest.raises(InputError, match="another process is writing"):
                run_here(tmp_path, **{option: True})
        first.send_signal(signal.SIGCONT)
        assert first.wait(timeout=120) == 0
    assert run_status(tmp_path).state == "finished"


def test_saved_work_is_not_solved_again(stopped, monkeypatch):
    case, out = stopped
    solved = []

    def counted(solve):
        return lambda g, z: solved.append(z) or solve(g, z)

    for name in ("__call__", "solve_with_cut"):
        monkeypatch.setattr(Driver, name, counted(getattr(Driver, name)))
    shown = cli_here("status", out).stdout
    assert "stopped" in shown
    assert "2024-04-15 12:00+02:00: quantile 500 of 2800" in shown
    assert run_here(out, case, resume=True).summary.solves == len(solved) + 500
    solved.clear()
    assert run_here(out, case, resume=True).summary.q_max_kw > 0
    assert solved == []


def test_the_guided_method_resumes_in_its_search_for_outages(tmp_path, monkeypatch, caplog):
    case = copy_fault("availability", tmp_path) / "case"
    options = {"method": "guided", "curve": False, "overrides": ["product.reliability=0.99"]}
    whole = run_here(None, case, **options)
    stop_after(monkeypatch, 19)
    with pytest.raises(Interrupted):
        run_here(tmp_path / "run", case, **options)
    assert_same_run(run_here(tmp_path / "run", case, resume=True, **options), whole)
    assert "do not fit" not in caplog.text


def test_changed_inputs_are_refused_by_name(stopped):
    case, out = stopped
    before = read_journal(journal := out / "checkpoint/window-0.journal").keys()
    with pytest.raises(InputError, match=r"unfinished run.*--resume"):
        run_here(out, case)
    with pytest.raises(InputError, match="have changed: seed"):
        run_here(out, case, resume=True, seed=1)
    with pytest.raises(InputError, match=r"have changed: product\.ramp_min"):
        run_here(out, case, resume=True, overrides=["product.ramp_min=1"])
    with pytest.raises(InputError, match="began with highs"):
        run_here(out, case, resume=True, solver="gurobi")
    sessions = case / "ev_sessions.csv"
    sessions.write_text("\n".join(sessions.read_text().splitlines()[:-1]))
    with pytest.raises(InputError, match="have changed: the table ev_sessions"):
        run_here(out, case, resume=True)
    assert read_journal(journal).keys() == before
    assert run_here(out, case, resume=True, force=True).summary.forecast_kw == 100


def test_a_run_that_is_being_replaced_cannot_be_read_or_sold(tmp_path, monkeypatch):
    run_here(tmp_path, samples=100)
    stop_after(monkeypatch, 10)
    with pytest.raises(Interrupted):
        run_here(tmp_path, force=True, overrides=["uncertainty.ev_disruption_max=0.9"])
    with pytest.raises(InputError, match="an unfinished one is replacing"):
        export_bids(tmp_path, tmp_path / "bids.csv")
    shutil.rmtree(tmp_path / "checkpoint")
    assert read_run(tmp_path).summary.samples == 100


def test_a_damaged_line_costs_only_itself(tmp_path):
    path = tmp_path / "journal"
    with open_journal(path) as journal:
        for key in "abc":
            journal.save(key, (np.array([[0.1, np.nan]]), np.array([True]), 1 / 3))
    path.write_bytes(path.read_bytes().replace(b'"a"', b'"x"')[:-5])
    with open_journal(path) as journal:
        journal.save("d", "text")
    entries = read_journal(path)
    assert list(entries) == ["version", "b", "d"]
    np.testing.assert_equal(entries["b"], [[[0.1, np.nan]], [True], 1 / 3])
