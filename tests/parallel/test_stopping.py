"""Real signals stop a run within seconds, wherever it is. Unheeded, each solve takes minutes."""

import itertools
import logging
import os
import signal
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pyomo.environ as pyo
import pytest

from support.commands import mpiexec
from support.engine import need_gurobi, program_of
from support.long_solves import lp_of, market_split, once_solving, packing
from support.places import case_folder
from support.runs import started, wait_until
from vpp_reserve import Interrupted, load_case
from vpp_reserve.solve.backends.choose import solver_named
from vpp_reserve.stop import has_abandoned_solve, stop_on_signals

PATIENCE_S = 120  # only so that a hang ends; a stop takes a second or two


@pytest.fixture(params=["highs", "gurobi"])
def solver(request):
    if request.param == "gurobi":
        need_gurobi()
    return solver_named(request.param)


def ctrl_c():
    os.kill(os.getpid(), signal.SIGINT)


@contextmanager
def solving(folder, problem, solver="highs", workers=1, ranks=1):
    """Yield the command and its solving processes' ids, once they all are in their solves."""
    launcher = mpiexec(ranks) if ranks > 1 else []
    program = [sys.executable, "-m", "support.long_solves", problem, solver, workers, folder]
    with started([*launcher, *program]) as run:
        wait_until(lambda: len(list(folder.iterdir())) == workers * ranks, "the solves")
        yield run, sorted(int(file.name) for file in folder.iterdir())


def assert_stopped(run, name):
    output, errors = run.communicate(timeout=PATIENCE_S)
    assert (run.returncode, output) == (75, ""), errors
    assert [line.split(".")[0] for line in errors.splitlines()] == [
        f"{name}: stopping now",
        f"stopped by {name}",
    ]


def test_branch_and_bound_is_interrupted(solver):
    with pytest.raises(Interrupted, match="SIGINT"), stop_on_signals(), once_solving(ctrl_c):
        solver.milp(market_split())
    wait_until(lambda: not has_abandoned_solve(), "the solver to end", PATIENCE_S)


def test_a_long_lp_is_interrupted_also_by_pythons_own_ctrl_c(request):
    # A shell starts a background job with SIGINT ignored, and Python then sets no handler.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    lp = lp_of(solver_named("highs"), packing())
    with pytest.raises(KeyboardInterrupt), once_solving(ctrl_c):
        lp.solve()
    wait_until(lambda: not has_abandoned_solve(), "the solver to end", PATIENCE_S)


def test_no_ctrl_c_is_swallowed_among_small_solves(solver):
    lp = lp_of(solver, packing(40))
    cold = lp.basis()

    def solve_until_stopped(solves_before):
        """The sender runs when the solver lets go of Python, so its signal comes within a solve."""
        is_due, solves_after = threading.Event(), 0
        sender = threading.Thread(target=lambda: is_due.wait() and ctrl_c())
        sender.start()
        try:
            for number in itertools.count():
                lp.rewind(cold)
                if number == solves_before:
                    is_due.set()
                lp.solve()
                if (solves_after := solves_after + (not sender.is_alive())) == 1000:
                    return
        finally:
            sender.join()

    for number in range(40):
        with pytest.raises(Interrupted), stop_on_signals():
            solve_until_stopped(number)


def test_the_thread_of_a_large_lp_changes_no_digit(solver, monkeypatch):
    direct = lp_of(solver, packing(300)).solve()
    monkeypatch.setattr(sys.modules[type(solver).__module__], "SMALL_LP", 0)
    np.testing.assert_array_equal(lp_of(solver, packing(300)).solve(), direct)


def test_building_a_model_is_interrupted_without_pyomos_complaints(caplog, monkeypatch):
    case, construct = load_case(case_folder("ev-only")), pyo.Var.construct

    def signalled(*arguments):
        signal.raise_signal(signal.SIGINT)
        construct(*arguments)

    def complaints():
        with pytest.raises(Interrupted) as stop, stop_on_signals():
            program_of(case)
        assert "signalled" in [entry.name for entry in stop.traceback]
        return [record for record in caplog.records if record.name.startswith("pyomo")]

    monkeypatch.setattr(pyo.Var, "construct", signalled)
    assert not complaints()
    monkeypatch.setattr(logging.getLogger("pyomo.core"), "filters", [])
    assert complaints()


def test_a_command_exits_although_highs_heeds_nothing_in_a_root_lp(tmp_path):
    with solving(tmp_path, "root") as (run, _):
        run.send_signal(signal.SIGTERM)
        assert_stopped(run, "SIGTERM")


def test_ctrl_c_stops_workers_in_gurobi(tmp_path):
    need_gurobi()
    with solving(tmp_path, "milp", "gurobi", workers=2) as (run, _):
        os.killpg(run.pid, signal.SIGINT)
        assert_stopped(run, "SIGINT")


def test_a_signal_to_one_rank_interrupts_the_solves_of_all(tmp_path):
    with solving(tmp_path, "root", ranks=3) as (run, ranks):
        os.kill(ranks[-1], signal.SIGUSR1)
        assert_stopped(run, "SIGUSR1")


def test_the_stop_is_said_at_once_and_a_second_ctrl_c_ends_what_does_not_heed_it(tmp_path):
    with solving(tmp_path, "deaf") as (run, _):
        run.send_signal(signal.SIGINT)
        assert "stopping now" in run.stderr.readline()
        assert run.poll() is None
        run.send_signal(signal.SIGINT)
        assert run.wait(PATIENCE_S) == 75


def test_a_rank_that_waits_in_mpi_for_one_that_never_comes_can_be_ended(tmp_path):
    program = """
import os, pathlib, sys, mpi4py
from vpp_reserve.parallel.mpi import world
from vpp_reserve.stop import stop_on_signals
def announce(event, details):
    if event == "import" and details[0] == "mpi4py.MPI":
        pathlib.Path(str(os.getpid())).touch()
sys.addaudithook(announce)
with stop_on_signals():
    world()
"""
    only_first = ["sh", "-c", '[ "$PMI_RANK" = 0 ] && exec "$@"; sleep 600', "sh"]
    with started([*mpiexec(2), *only_first, sys.executable, "-c", program], cwd=tmp_path) as run:
        wait_until(lambda: any(tmp_path.iterdir()), "the rank")
        os.kill(int(next(tmp_path.iterdir()).name), signal.SIGTERM)
        assert run.wait(PATIENCE_S) != 0
