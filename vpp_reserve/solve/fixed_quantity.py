"""Solves for a given reserve at the forecast: how much of it can be held, and at what cost."""

from dataclasses import replace

from vpp_reserve.arrays import Floats
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.branching import NODE_LIMIT, branch
from vpp_reserve.solve.diving import Solution, close_clashes, repair, round_by_diving
from vpp_reserve.solve.program import Program, Role
from vpp_reserve.solve.relaxation import Relaxation

# With more binaries, the root node alone takes minutes, so we branch only if the dive fails.
FEW_BINARIES = 300
_SLACK_KW = 1e-6  # a solution meets its rows only to the solver's tolerance


def most_held(program: Program, solver: Solver, cap_kw: float) -> tuple[Solution, Relaxation]:
    """Maximise the reserve up to `cap_kw`. The solution's value is minus that reserve."""
    lp = Relaxation(program, solver, program.reserve_cost())
    lp.hold(0, cap_kw)
    return _improved(lp, round_by_diving(lp, lp.solve())), lp


def cheapest(
    program: Program, solver: Solver, quantity_kw: float
) -> tuple[Solution, Relaxation] | None:
    """Find the least-cost operation that holds the quantity; None if none is found."""
    for lowest_kw in (
        quantity_kw,
        max(0.0, quantity_kw - _SLACK_KW),
    ):  # a run's figures are rounded
        lp = cost_relaxation(program, solver)
        lp.hold(lowest_kw, quantity_kw)
        if (solution := repair(lp)).x is None and not solution.infeasible:
            # Near the limit few charging patterns are feasible, so take that of the most reserve.
            lp.close(most_held(program, solver, quantity_kw)[1].closed)
            solution = Solution.of(lp, close_clashes(lp, lp.solve()), solution.bound)
        if (solution := _improved(lp, solution)).x is not None:
            return solution, lp
    return None


def cost_relaxation(program: Program, solver: Solver) -> Relaxation:
    return Relaxation(program, solver, program.dispatch_cost + program.explicit_cost, Role.COST)


def on_baseline(program: Program, export_kw: Floats | None) -> Program:
    """Pin the dispatch's net export in each step. A case without a baseline gives no reserve."""
    if export_kw is None:
        return program.with_bounds(program.reserve, 0, 0)
    return program.with_bounds(program.baseline, export_kw - _SLACK_KW, export_kw + _SLACK_KW)


def _improved(lp: Relaxation, solution: Solution) -> Solution:
    if solution.x is None or lp.program.binaries <= FEW_BINARIES:
        found = branch(lp, solution, NODE_LIMIT)
        return replace(found, bound=solution.bound) if lp.program.has_merged_stores else found
    return solution
