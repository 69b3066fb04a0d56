"""Improves a dive's solution by the solver's branch and bound, adding lazy rows as needed."""

import hashlib
import math
from functools import partial

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.errors import RunError
from vpp_reserve.solve.backends.protocol import Milp, MilpResult
from vpp_reserve.solve.diving import Solution, close_clashes
from vpp_reserve.solve.program import Role
from vpp_reserve.solve.relaxation import Relaxation


def branch(
    lp: Relaxation, start: Solution, nodes: int | None, gap: float | None = None
) -> Solution:
    """Improve the incumbent `start` by branch and bound, and leave `lp` with the result's duals."""
    program, best, best_closed = lp.program, start, lp.closed
    while not best.is_optimal(gap):
        rows_seen = len(lp.lazy_rows)
        found = _solve_milp(lp, best.x, nodes, gap)
        bound = max(best.bound, found.bound)
        if found.x is None:
            if best.x is not None and bound == math.inf:
                raise RunError(f"{lp.solver.name} calls a MILP infeasible that has a solution")
            best = Solution(best.x, best.value, bound)
            break
        # The MILP saw only the lazy rows added so far, so the LP has the last word.
        lp.add_broken(found.x[: program.continuous])
        lp.reopen()
        x = close_clashes(lp, lp.solve(), charging=found.x[program.continuous :] > 0.5)
        if (candidate := Solution.of(lp, x, bound)).value < best.value:
            best, best_closed = candidate, lp.closed
        best = Solution.of(lp, best.x, bound)
        reached = candidate.value <= lp.cost @ found.x[: program.continuous] + 1e-6
        if reached or len(lp.lazy_rows) == rows_seen:
            break
    if best.x is not None:
        lp.close(best_closed)
        if lp.solve() is None:
            raise RunError(f"{lp.solver.name} calls an LP infeasible that it has just solved")
    return best


def _solve_milp(
    lp: Relaxation, x: Floats | None, nodes: int | None, gap: float | None
) -> MilpResult:
    program = lp.program
    ids = np.concatenate([lp.fixed_rows, program.rows_with(Role.INTEGER)])
    rows = program.rows.take(ids, program.continuous + program.binaries)
    zeros = np.zeros(program.binaries)
    problem = Milp(
        np.concatenate([lp.cost, zeros]),
        np.concatenate([lp.lower, zeros]),
        np.concatenate([lp.upper, zeros + 1]),
        rows.above(lp.lazy.rewritten(lp.lazy_rows)),
        binaries=program.binaries,
        start=None if x is None else np.concatenate([x, x[program.charge] > x[program.discharge]]),
        nodes=nodes,
        gap=gap,
        # That pays in these. On a plain feeder it takes several times as long.
        is_light=nodes is not None and (program.is_large_fleet or program.uncertainty.is_learnt),
    )
    # The same realisation comes again: to be explained, and in every draw of a certain case.
    used = program.in_rows[: program.continuous] | (lp.cost != 0)
    arrays = [a[used] for a in (lp.cost, lp.lower, lp.upper, *([] if x is None else [x]))]
    arrays += [lp.lazy_rows, problem.rows.lower, problem.rows.upper]
    key = hashlib.sha1(np.concatenate(arrays).data).digest(), x is None, nodes, gap
    return lp.milps.recall(key, partial(lp.solver.milp, problem))
