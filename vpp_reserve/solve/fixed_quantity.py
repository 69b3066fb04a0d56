"""Holding given quantities at the forecast: how much of them, at what cost, on which baseline."""

from dataclasses import replace

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.branching import NODE_LIMIT, branch
from vpp_reserve.solve.diving import Solution, close_clashes, repair, repair_quickly
from vpp_reserve.solve.operation import Operation
from vpp_reserve.solve.program import NO_LABEL, Program, Role, Rows
from vpp_reserve.solve.relaxation import Relaxation

# Beyond this, the root of branch and bound alone takes minutes, so only a dead end leads to it.
_FEW_BINARIES = 300
_SLACK_KW = 1e-6  # a solution meets its rows only to the solver's tolerance


def most_held(program: Program, solver: Solver, cap_kw: float) -> tuple[Solution, Relaxation]:
    """The solution's value is minus the reserve of a `joined` program."""
    cost = np.zeros(program.continuous)
    cost[program.reserve] = -1
    lp = _relaxation(program, solver, cost, (0, cap_kw))
    return _improved(lp, repair_quickly(lp, lp.solve())), lp


def cheapest(
    program: Program, solver: Solver, quantity_kw: float
) -> tuple[Operation, Solution] | None:
    """None if no way to hold the quantity was found."""
    cost = program.dispatch_cost + program.explicit_cost
    least_kw = max(0.0, quantity_kw - _SLACK_KW)
    for lowest_kw in (quantity_kw, least_kw):  # a run's figures are rounded
        lp = _relaxation(program, solver, cost, (lowest_kw, quantity_kw), Role.COST)
        if (solution := repair(lp)).x is None and not solution.infeasible:
            # Near the limit, few ways for the stores to take turns are left. This is one of them.
            lp.close(most_held(program, solver, quantity_kw)[1].closed)
            solution = Solution.of(lp, close_clashes(lp, lp.solve()), solution.bound)
        if (solution := _improved(lp, solution)).x is not None:
            return Operation.of(lp, solution.x), solution
    return None


def with_baseline(program: Program, export_kw: Floats | None) -> Program:
    """The dispatch's net export is given for each step. Without one there is no reserve."""
    if export_kw is None:
        upper = program.upper.copy()
        upper[program.reserve] = 0
        return replace(program, upper=upper)
    steps = len(export_kw)
    pinned = Rows(program.dispatch_export, export_kw - _SLACK_KW, export_kw + _SLACK_KW)
    return replace(
        program,
        rows=program.rows.above(pinned),
        role=np.append(program.role, np.full(steps, Role.ALWAYS)),
        group=np.append(program.group, np.zeros(steps, dtype=np.int64)),
        row_label=np.append(program.row_label, np.full(steps, NO_LABEL)),
    )


def _relaxation(
    program: Program, solver: Solver, cost: Floats, range_kw: tuple[float, float], *roles: Role
) -> Relaxation:
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[program.reserve], upper[program.reserve] = range_kw
    return Relaxation(replace(program, lower=lower, upper=upper), solver, cost, *roles)


def _improved(lp: Relaxation, solution: Solution) -> Solution:
    if solution.x is None or lp.program.binaries <= _FEW_BINARIES:
        return branch(lp, solution, NODE_LIMIT)
    return solution
