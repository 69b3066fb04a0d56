"""g and C(ε) of a case, below the public API."""

from dataclasses import replace

import numpy as np
import pytest

from support.places import require
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.parallel.executor import SerialExecutor
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.quantile import sample_reserve
from vpp_reserve.runs.progress import Progress
from vpp_reserve.solve.backends.choose import solver_named
from vpp_reserve.solve.compile import compile_problem
from vpp_reserve.solve.cost import CostFunction
from vpp_reserve.solve.driver import Driver
from vpp_reserve.solve.effort import DIVE, Effort
from vpp_reserve.solve.group import Group
from vpp_reserve.solve.limits import least_violating
from vpp_reserve.solve.operation import operations
from vpp_reserve.solve.sum import Sum
from vpp_reserve.uncertainty.realisation import Uncertainty

both_solvers = pytest.mark.parametrize("solver", ["highs", "gurobi"])


def need_gurobi():
    from importlib.util import find_spec

    require(find_spec("gurobipy"), "gurobipy is not installed")


class OneProgram(Sum):
    """The sum of a problem that is compiled as one program, with its insides at hand."""

    def __init__(self, problem, group):
        super().__init__(problem.grouped(len(problem.members)), [group])
        self.problem, self.group = problem, group
        self.driver, self.program, self.solver = group.whole, group.program, group.whole.solver

    @classmethod
    def of(cls, problem, solver="highs", **options):
        return cls(
            problem, Group(Driver(compile_problem(problem), solver_named(solver), **options))
        )

    def afresh(self, solver="highs"):
        """The same program on a new solver, which spares compiling it again."""
        if solver == "gurobi":
            need_gurobi()
        return OneProgram(self.problem, Group(Driver(self.program, solver_named(solver))))

    def cost_afresh(self, solver="highs"):
        return CostFunction(self.afresh(solver).driver, Effort.of(branching=True))

    def in_parts_if_it_pays(self, **options):
        return OneProgram(self.problem, Group.of(self.program, self.solver, **options))

    @property
    def features(self):
        return self.group.features

    def operation_at(self, z, effort=DIVE):
        """What every device does to give the reserve, or else to break the limits least."""
        g = self.driver
        if (x := g.maximise(z, effort).x) is not None:
            return operations(g.lp, x)[0]
        return operations(g.elastic, least_violating(g.elastic, z))[0]


def problem_of(case):
    return Problem.of(Pool.of(case))


def program_of(case):
    return compile_problem(problem_of(case))


def over_windows(cases, windows, held_kw, products=()):
    """The cases' own window, cut into these ranges of steps."""
    problem = replace(Problem.of(Pool(tuple(cases))), windows=tuple(windows))
    return problem.holding(np.array(held_kw, dtype=float), products)


def reserve_function(case, solver="highs", **options):
    if solver == "gurobi":
        need_gurobi()
    return OneProgram.of(problem_of(case), solver, **options)


def cost_function(case, solver="highs", *, branching=True, **options):
    return CostFunction(
        reserve_function(case, solver).driver, Effort.of(branching=branching), **options
    )


def forecast_z(case):
    return Uncertainty.of(Pool.of(case)).forecast


def quantile_of(g, risk=1e-3, **options):
    """The estimate and what it was made from, on one process and without the rest of a run."""
    executor = SerialExecutor()
    executor.share(g)
    found = sample_reserve(
        executor.map, g.uncertainty, risk, Options(**options), Progress(quiet=True)
    )
    return found.quantile(risk), found


def assert_same_bounds(program, found, expected, atol):
    """Compare the bounds of draws, as rows. No cut weighs those of a column that is in no row."""
    counts = np.tile(program.in_rows[program.uncertain_columns], 2)
    np.testing.assert_allclose(found[:, counts], np.array(expected)[:, counts], atol=atol)
