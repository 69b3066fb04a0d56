"""g and C(ε) of a case, below the public API."""

import pytest

from support.places import require
from vpp_reserve.case.pool import Pool
from vpp_reserve.parallel.executor import SerialExecutor
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.quantile import sample_reserve
from vpp_reserve.runs.progress import Progress
from vpp_reserve.solve.backends.choose import solver_named
from vpp_reserve.solve.compile import compile_case
from vpp_reserve.solve.cost import CostFunction
from vpp_reserve.solve.reserve import ReserveFunction
from vpp_reserve.uncertainty.realisation import Uncertainty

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
    return CostFunction(g, **options)


def forecast_z(case):
    return Uncertainty.of(Pool.of(case)).forecast


def quantile_of(g, risk=1e-3, **options):
    """The estimate and what it was made from, on one process and without the rest of a run."""
    executor = SerialExecutor()
    executor.share(g)
    found = sample_reserve(
        executor.map, g.program.uncertainty, risk, Options(**options), Progress(quiet=True)
    )
    return found.quantile(risk), found
