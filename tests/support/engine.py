"""g and C(ε) of a case, below the public API."""

import numpy as np
import pytest

from support.places import require
from vpp_reserve.solve.choose import solver_named
from vpp_reserve.solve.compile import compile_case
from vpp_reserve.solve.cost import CostFunction
from vpp_reserve.solve.reserve import ReserveFunction

both_solvers = pytest.mark.parametrize("solver", ["highs", "gurobi"])


def need_gurobi():
    from importlib.util import find_spec

    require(find_spec("gurobipy"), "gurobipy is not installed")


def reserve_function(case, solver="highs"):
    if solver == "gurobi":
        need_gurobi()
    program = compile_case(case)
    return ReserveFunction(program, solver_named(solver))


def cost_function(case, solver="highs", **options):
    g = reserve_function(case, solver)
    return CostFunction(g.program, g.solver, **options)


def forecast_z(case):
    return np.zeros(4 + len(case.sessions_in_window))
