"""The two solvers behind one protocol, and their traps."""

import pickle
import sys

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse import csr_array

from support.engine import both_solvers, need_gurobi, program_of, reserve_function
from support.places import case_folder
from vpp_reserve import InputError, RunError, load_case, solve_forecast
from vpp_reserve.model.devices import generators
from vpp_reserve.parallel.executor import SerialExecutor
from vpp_reserve.reserve.stages.solvers import agree_on_solver
from vpp_reserve.solve.backends.choose import Size
from vpp_reserve.solve.backends.highs import HighsLp
from vpp_reserve.solve.program import Rows


def rows(matrix, lower, upper):
    return Rows(csr_array(np.array(matrix, float)), np.array(lower, float), np.array(upper, float))


@pytest.fixture
def lp(solver):
    """max 2x + y, with x + y ≤ 4 and both from 0 to 3."""
    engine = reserve_function(load_case(case_folder("pv-only")), solver).solver
    return engine.lp(np.array([-2.0, -1]), np.zeros(2), np.full(2, 3.0), rows([[1, 1]], [1], [4]))


@both_solvers
def test_updates_duals_and_rewinding(lp):
    assert lp.solve() == pytest.approx([3, 1])
    assert lp.row_duals() == pytest.approx([-1])
    assert lp.reduced_costs() == pytest.approx([-1, 0])
    basis = lp.basis()
    lp.set_bounds(np.array([0]), np.zeros(1), np.full(1, 2.0))
    assert lp.solve() == pytest.approx([2, 2])
    lp.add_rows(rows([[0, 1]], [-np.inf], [1]))
    assert lp.solve() == pytest.approx([2, 1])
    lp.add_rows(rows([[1, 1]], [3.5], [np.inf]))
    assert lp.solve() is None
    lp.rewind(basis)
    assert lp.solve() == pytest.approx([2, 2])


@both_solvers
def test_a_nan_bound_is_an_error_and_not_the_old_optimum(lp):
    lp.solve()
    with pytest.raises(RunError, match="rejected a bound"):
        lp.set_bounds(np.array([0]), np.zeros(1), np.full(1, np.nan))


class Flaky:
    """Real HiGHS, whose first runs report the status unknown."""

    def __init__(self, highs, failures):
        self.highs, self.failures = highs, failures

    def __getattr__(self, name):
        return getattr(self.highs, name)

    def getModelStatus(self):  # noqa: N802
        self.failures -= 1
        unknown = highspy.HighsModelStatus.kUnknown
        return unknown if self.failures >= 0 else self.highs.getModelStatus()


@pytest.mark.parametrize("solver", ["highs"])
def test_status_unknown_is_tried_again_and_is_never_a_zero(lp):
    assert HighsLp(Flaky(lp._highs, 1), lp._cost).solve() == pytest.approx([3, 1])
    with pytest.raises(RunError, match="kUnknown"):
        HighsLp(Flaky(lp._highs, 99), lp._cost).solve()


def choose(asked, name):
    size = Size.of(program_of(load_case(case_folder(name))))
    return agree_on_solver(asked, size, SerialExecutor())


def test_auto_takes_gurobi_only_where_its_licence_admits_the_model():
    need_gurobi()
    assert choose("auto", "battery")[0] == "gurobi"
    solver, reason = choose("auto", "feeder97")
    if solver == "gurobi":
        pytest.skip("this machine has a full Gurobi licence")
    assert "size-limited" in reason
    with pytest.raises(InputError, match="size-limited"):
        choose("gurobi", "feeder97")


def test_without_gurobipy_auto_says_why_it_takes_highs(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    monkeypatch.delitem(sys.modules, "vpp_reserve.solve.backends.gurobi", raising=False)
    solver, reason = choose("auto", "battery")
    assert solver == "highs"
    assert "not installed" in reason


def test_g_does_not_depend_on_what_was_solved_before():
    g = reserve_function(load_case(case_folder("feeder97")))
    draws = 1.5 * np.random.default_rng(0).standard_normal((25, g.program.uncertainty.dimension))
    forwards, lp = [g(z) for z in draws], g.driver.lp.lp
    assert g.driver.lp.lp is lp
    copy = pickle.loads(pickle.dumps(g))
    assert [copy(z) for z in draws[::-1]] == forwards[::-1]


def test_the_fresh_starts_of_a_long_lp_give_the_same_bounds_in_any_order(monkeypatch):
    case = load_case(case_folder("feeder97"))
    usual = reserve_function(case)
    draws = np.random.default_rng(3).standard_normal((6, usual.program.uncertainty.dimension))
    bounds_kw = [usual(z).bound_kw for z in draws]
    monkeypatch.setattr("vpp_reserve.solve.program._LONG", 0)
    forwards, backwards = reserve_function(case), reserve_function(case)
    found = [forwards(z) for z in draws]
    assert forwards.driver.lp.lp._tie_break is not None
    assert found == [backwards(z) for z in draws[::-1]][::-1]
    assert [one.bound_kw for one in found] == pytest.approx(bounds_kw)


def test_highs_solves_after_other_code_has_run_it_on_several_threads():
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.setOptionValue("output_flag", False)
    other.setOptionValue("threads", 2)
    other.addVar(0, 1)
    assert other.run() == highspy.HighsStatus.kOk
    assert solve_forecast(case_folder("pv-only"), solver="highs").reserve_kw > 0


def test_a_binary_that_a_dive_would_ignore_is_refused(monkeypatch):
    add_block = generators.add_block

    def with_a_switch(state, block, devices):
        add_block(state, block, devices)
        block.running = pyo.Var(within=pyo.Binary)

    monkeypatch.setattr(generators, "add_block", with_a_switch)
    with pytest.raises(TypeError, match="every binary"):
        program_of(load_case(case_folder("pv-only")))
