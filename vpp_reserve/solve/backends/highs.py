"""HiGHS behind the solver protocol."""

import math
from functools import partial
from importlib.metadata import version
from typing import Any, cast

import highspy
import numpy as np
from highspy import HighsModelStatus as Status

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.errors import RunError
from vpp_reserve.solve.backends.protocol import (
    MILP_GAP,
    QUICK_BINARIES,
    SMALL_LP,
    Basis,
    Milp,
    MilpResult,
)
from vpp_reserve.solve.program import Rows
from vpp_reserve.stop import interruptible, raise_if_stopped

# No objective of ours is unbounded, so the second status can only mean the first.
_INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
_UNSCALED, _SCALED = 0, 2  # our rows are in kW already, and scaling costs a third more time
_DEVEX = 1  # steepest edge would recompute its weights after every rewind
# On a long LP, the interior point method takes as long as some 10,000 pivots. The simplex method
# often needs five times that, above all in another draw, or after many rows were added.
_MOST_PIVOTS, _MANY_NEW_ROWS = 2000, 100
_TIE_BREAK = 1e-5  # of the largest cost
_PATIENCE_S = 1  # HiGHS heeds no interrupt in presolve, or in a MILP's root LP and heuristics
# A dive is within a few percent of the optimum. From there these cost much, and gain little.
_FROM_A_GOOD_START = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
}


class Highs:
    name = "highs"

    @property
    def version(self) -> str:
        return version("highspy")

    def lp(self, cost: Floats, lower: Floats, upper: Floats, rows: Rows) -> "HighsLp":
        return HighsLp(_load(cost, lower, upper, rows), cost)

    def milp(self, problem: Milp) -> MilpResult:
        size, binaries = len(problem.cost), problem.binaries
        highs = _load(problem.cost, problem.lower, problem.upper, problem.rows)
        columns = np.arange(size - binaries, size, dtype=np.int32)
        integer = np.full(binaries, highspy.HighsVarType.kInteger.value, dtype=np.uint8)
        _check(highs.changeColsIntegrality(binaries, columns, integer), "the binaries")
        _set(
            highs,
            mip_rel_gap=MILP_GAP if problem.gap is None else 0.0,
            mip_abs_gap=problem.gap or 1e-6,
        )
        if problem.nodes is not None:
            _set(highs, mip_max_nodes=problem.nodes)
        if problem.start is not None:
            every = np.arange(size, dtype=np.int32)
            _check(highs.setSolution(size, every, problem.start), "the starting solution")
        if problem.is_easy or (problem.is_light and problem.start is not None):
            for name, value in _FROM_A_GOOD_START.items():
                highs.setOptionValue(name, value)  # an older HiGHS lacks some, and is slower
            _set(highs, mip_heuristic_run_rins=binaries > QUICK_BINARIES and not problem.is_easy)
        status, info = _run_interruptibly(highs), highs.getInfo()
        if status in _INFEASIBLE:
            return MilpResult(None, math.inf)
        if status != Status.kOptimal and (problem.nodes is None or status != Status.kSolutionLimit):
            raise RunError(f"HiGHS ended a MILP with status {status.name}")
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        x = np.array(highs.getSolution().col_value) if found else None
        return MilpResult(x, info.mip_dual_bound)


class HighsLp:
    def __init__(self, highs: Any, cost: Floats) -> None:
        self._highs, self._cost = highs, cost
        self._tie_break: Floats | None = None
        self._reduced_costs: Floats | None = None
        _set(highs, presolve="off", solver="simplex", simplex_scale_strategy=_UNSCALED)
        _set(highs, simplex_dual_edge_weight_strategy=_DEVEX)
        self._is_far = True  # from its basis

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        status = self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)
        _check(status, "a bound")

    def set_cost(self, cost: Floats) -> None:
        self._cost = cost
        _set_cost(self._highs, cost)

    def expect_long_solves(self, tie_break: Floats) -> None:
        self._tie_break, self._is_far = tie_break, True

    def add_rows(self, rows: Rows) -> None:
        _add_rows(self._highs, rows)
        self._is_far |= len(rows) > _MANY_NEW_ROWS

    def start_at(self, x: Floats) -> None:
        """Begin the next solve at the vertex x. A change to the LP before then discards it."""
        start = highspy.HighsSolution()
        start.col_value = x.tolist()
        _check(self._highs.setSolution(start), "the starting solution")
        self._is_far = False

    def solve(self) -> Floats | None:
        highs = self._highs
        raise_if_stopped()
        if self._tie_break is not None and (self._is_far or not self._ends_soon()):
            self._start_inside(self._tie_break)
        self._is_far = False
        is_small = highs.getNumRow() + highs.getNumCol() <= SMALL_LP
        for presolve in ("off", "on", None):  # for the next try
            status = _run(highs) if is_small else _run_interruptibly(highs)
            if status == Status.kOptimal or status in _INFEASIBLE or presolve is None:
                break
            # A warm start now and then ends with status unknown. A cold one settles it.
            highs.clearSolver()
            _set(highs, presolve=presolve, simplex_scale_strategy=_SCALED)
        if presolve != "off":
            _set(highs, presolve="off", simplex_scale_strategy=_UNSCALED)
        if status in _INFEASIBLE:
            return None
        if status != Status.kOptimal:
            raise RunError(f"HiGHS ended an LP with status {status.name}, also from a cold start")
        self._solution, self._reduced_costs = highs.getSolution(), None
        return _array(self._solution.col_value)

    def row_duals(self) -> Floats:
        return _array(self._solution.row_dual)

    def reduced_costs(self) -> Floats:
        if self._reduced_costs is None:
            self._reduced_costs = _array(self._solution.col_dual)
        return self._reduced_costs

    def basis(self) -> Basis:
        return self._highs.getNumRow(), self._highs.getBasis()

    def rewind(self, basis: Basis) -> None:
        highs, (rows, statuses) = self._highs, basis
        highs.clearSolver()
        added = np.arange(rows, highs.getNumRow(), dtype=np.int32)
        _check(highs.deleteRows(len(added), added), "the deletion of rows")
        if statuses.valid:
            _check(highs.setBasis(statuses), "the basis")
        self._is_far = not statuses.valid

    def _ends_soon(self) -> bool:
        _set(self._highs, simplex_iteration_limit=_MOST_PIVOTS)
        status = _run_interruptibly(self._highs)
        _set(self._highs, simplex_iteration_limit=highspy.kHighsIInf)
        return status != Status.kIterationLimit

    def _start_inside(self, tie_break: Floats) -> None:
        """Find a basis at or near the optimum, by the interior point method.

        Left to itself, it would end at an optimum in which most stores clash.
        """
        highs = self._highs
        highs.clearSolver()
        _set_cost(highs, self._cost + _TIE_BREAK * np.abs(self._cost).max() * tie_break)
        _set(highs, solver="ipm", presolve="on")
        _run_interruptibly(highs)
        _set(highs, solver="simplex", presolve="off")
        _set_cost(highs, self._cost)


def _run(highs: Any) -> Status:
    """Solve, and return the model's status, which is never an optimum if `run` failed."""
    failed = highs.run() == highspy.HighsStatus.kError
    if failed and highs.getModelStatus() == Status.kNotset:
        # Other code has started HiGHS's scheduler with several threads, and we ask for one.
        highspy.Highs.resetGlobalScheduler(True)
        failed = highs.run() == highspy.HighsStatus.kError
    return Status.kSolveError if failed else cast(Status, highs.getModelStatus())


def _run_interruptibly(highs: Any) -> Status:
    def interrupt() -> None:
        # Only now, as a callback into Python on every iteration would slow the solve.
        for event in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
            if not event.callbacks:
                event.subscribe(lambda asked: asked.interrupt())

    return interruptible(partial(_run, highs), interrupt, _PATIENCE_S)


def _array(values: list[float]) -> Floats:
    return np.fromiter(values, float, len(values))  # twice as quick as np.array


def _load(cost: Floats, lower: Floats, upper: Floats, rows: Rows) -> Any:
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    _set(highs, output_flag=False, threads=1)
    _check(highs.addVars(len(cost), lower, upper), "a bound")
    _set_cost(highs, cost)
    _add_rows(highs, rows)
    return highs


def _set_cost(highs: Any, cost: Floats) -> None:
    _check(highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost), "a cost")


def _add_rows(highs: Any, rows: Rows) -> None:
    matrix = rows.matrix
    starts, columns = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    status = highs.addRows(
        len(rows), rows.lower, rows.upper, matrix.nnz, starts, columns, matrix.data
    )
    _check(status, "a row")


def _set(highs: Any, **options: object) -> None:
    for name, value in options.items():
        _check(highs.setOptionValue(name, value), f"the option {name}")


def _check(status: highspy.HighsStatus, what: str) -> None:
    """Raise if a change was rejected. highspy does not, and would report the old optimum."""
    if status == highspy.HighsStatus.kError:
        raise RunError(f"HiGHS rejected {what}")
