"""Gurobi behind the solver protocol. Imported only when it may be used."""

import math
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB
from scipy.sparse import csr_array

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.errors import Interrupted, RunError
from vpp_reserve.solve.backends.protocol import MILP_GAP, SMALL_LP, Basis, Milp, MilpResult
from vpp_reserve.solve.program import Rows
from vpp_reserve.stop import interruptible, raise_if_stopped

# No objective of ours is unbounded, so the second status can only mean the first.
_INFEASIBLE = (GRB.INFEASIBLE, GRB.INF_OR_UNBD)
_DUAL_SIMPLEX = 1


class Gurobi:
    name = "gurobi"

    @property
    def version(self) -> str:
        return ".".join(map(str, gurobipy.gurobi.version()))

    def check_licence(self, columns: int, rows: int) -> None:
        """Raise unless the licence admits this size. Gurobi checks that only in `optimize`."""
        with _as_run_error(), gurobipy.Model(env=_environment()) as model:
            x = model.addMVar(columns)
            model.addMConstr(csr_array((rows, columns)), x, "<", np.ones(rows))
            _optimize(model, is_small=True)

    def licence_notice(self) -> str | None:
        """Return what the licence says of its permitted use, such as that it is for research."""
        return _licensed()[1]

    def release_licence(self) -> None:
        """Give this process's licence token back, as soon as no model needs it."""
        _licensed.cache_clear()

    def lp(self, cost: Floats, lower: Floats, upper: Floats, rows: Rows) -> "GurobiLp":
        with _as_run_error():
            return GurobiLp(cost, lower, upper, rows)

    def milp(self, problem: Milp) -> MilpResult:
        size, binaries = len(problem.cost), problem.binaries
        types = np.array([GRB.CONTINUOUS] * (size - binaries) + [GRB.BINARY] * binaries)
        with _as_run_error(), gurobipy.Model(env=_environment()) as model:
            x = model.addMVar(
                size, lb=problem.lower, ub=problem.upper, obj=problem.cost, vtype=types
            )
            _add_rows(model, x, problem.rows)
            model.Params.MIPGap, model.Params.IntFeasTol = MILP_GAP, 1e-7
            if problem.gap is not None:
                model.Params.MIPGap, model.Params.MIPGapAbs = 0, problem.gap
            if problem.nodes is not None:
                model.Params.NodeLimit = problem.nodes
            if problem.start is not None:
                x.Start = problem.start
            _optimize(model, is_small=False)
            if model.Status in _INFEASIBLE:
                return MilpResult(None, math.inf)
            if model.Status not in (GRB.OPTIMAL, GRB.NODE_LIMIT):
                raise RunError(f"Gurobi ended a MILP with status {model.Status}")
            return MilpResult(np.array(x.X) if model.SolCount else None, model.ObjBound)


class GurobiLp:
    def __init__(self, cost: Floats, lower: Floats, upper: Floats, rows: Rows) -> None:
        self._model = model = gurobipy.Model(env=_environment())
        model.Params.Method = _DUAL_SIMPLEX
        self._x = model.addMVar(len(cost), lb=lower, ub=upper, obj=cost)
        self._columns = self._x.tolist()
        self._constraints: list[Any] = []
        self._row_of: list[int] = []  # a ranged row is two of Gurobi's constraints
        self._rows = 0
        self.add_rows(rows)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        if np.isnan(lower).any() or np.isnan(upper).any():
            raise RunError("Gurobi rejected a bound")
        variables = [self._columns[column] for column in columns.tolist()]
        self._model.setAttr("LB", variables, lower.tolist())
        self._model.setAttr("UB", variables, upper.tolist())

    def set_cost(self, cost: Floats) -> None:
        self._model.setAttr("Obj", self._columns, cost.tolist())

    def add_rows(self, rows: Rows) -> None:
        constraints, row_of = _add_rows(self._model, self._x, rows)
        self._constraints += constraints
        self._row_of += (row_of + self._rows).tolist()
        self._rows += len(rows)

    def expect_long_solves(self, tie_break: Floats) -> None:
        """Stay with the dual simplex method: we have no measurement of a licence for this size."""

    def solve(self) -> Floats | None:
        with _as_run_error():
            _optimize(self._model, is_small=self._rows + len(self._columns) <= SMALL_LP)
        if self._model.Status in _INFEASIBLE:
            return None
        if self._model.Status != GRB.OPTIMAL:
            raise RunError(f"Gurobi ended an LP with status {self._model.Status}")
        return np.array(self._model.getAttr("X", self._columns))

    def row_duals(self) -> Floats:
        duals = self._model.getAttr("Pi", self._constraints)
        return np.bincount(self._row_of, duals, self._rows).astype(float)

    def reduced_costs(self) -> Floats:
        return np.array(self._model.getAttr("RC", self._columns))

    def basis(self) -> Basis:
        model, statuses = self._model, None
        model.update()
        if model.Status == GRB.OPTIMAL:
            statuses = model.getAttr("VBasis"), model.getAttr("CBasis")
        return self._rows, len(self._constraints), statuses

    def rewind(self, basis: Basis) -> None:
        model = self._model
        self._rows, kept, statuses = basis
        model.remove(self._constraints[kept:])
        del self._constraints[kept:], self._row_of[kept:]
        model.update()
        model.reset(1)
        if statuses:
            model.setAttr("VBasis", self._columns, statuses[0])
            model.setAttr("CBasis", self._constraints, statuses[1])


def _optimize(model: Any, *, is_small: bool) -> None:
    if is_small:
        raise_if_stopped()
        model.optimize()
    else:
        interruptible(model.optimize, model.terminate)
    if model.Status == GRB.INTERRUPTED:  # by Gurobi's own handler, if it could not be turned off
        raise Interrupted("stopped by SIGINT")


def _environment() -> Any:
    return _licensed()[0]


@cache
def _licensed() -> tuple[Any, str | None]:
    """Start this process's one environment, as each takes a token, and read the licence notice."""
    settings = {"Threads": 1, "FeasibilityTol": 1e-7, "OptimalityTol": 1e-7}
    with tempfile.TemporaryDirectory(prefix="vpp-reserve-", ignore_cleanup_errors=True) as folder:
        log = Path(folder, "gurobi.log")  # Gurobi gives the notice nowhere else
        environment = gurobipy.Env(params={"LogToConsole": 0, "LogFile": str(log), **settings})
        environment.setParam("OutputFlag", 0)
        environment.setParam("LogFile", "")
        text = log.read_text(errors="replace") if log.exists() else ""
    # Or `optimize` takes over SIGINT, and swallows one that comes as a solve ends. The parameter
    # is not documented, so another version may lack it.
    with suppress(gurobipy.GurobiError):
        environment.setParam("GURO_PAR_NOSIGNALS", 1)
    notice = re.search(r"^.*\bnon-(production|commercial) use\b.*$", text, re.MULTILINE)
    return environment, notice[0].strip() if notice else None


def _add_rows(model: Any, x: Any, rows: Rows) -> tuple[list[Any], Ints]:
    """Add the rows, and return Gurobi's constraints with the row that each comes from."""
    equal = rows.lower == rows.upper
    has_lower = np.flatnonzero(np.isfinite(rows.lower))
    has_upper = np.flatnonzero(np.isfinite(rows.upper) & ~equal)
    row_of = np.concatenate([has_lower, has_upper])
    if not len(row_of):
        return [], row_of
    senses = np.concatenate([np.where(equal[has_lower], "=", ">"), np.full(len(has_upper), "<")])
    limits = np.concatenate([rows.lower[has_lower], rows.upper[has_upper]])
    return model.addMConstr(rows.matrix[row_of], x, senses, limits).tolist(), row_of


@contextmanager
def _as_run_error() -> Iterator[None]:
    try:
        yield
    except gurobipy.GurobiError as error:
        raise RunError(f"Gurobi error {error.errno}: {error}") from None
