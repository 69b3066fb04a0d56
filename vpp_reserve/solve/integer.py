"""From the relaxation to a solution of the MILP: a quick repair, then branch and bound."""

import math
from dataclasses import dataclass

import numpy as np

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.errors import RunError
from vpp_reserve.solve.program import Role
from vpp_reserve.solve.protocol import MILP_GAP, MilpResult
from vpp_reserve.solve.relaxation import Relaxation

# A limit in nodes, unlike one in seconds, gives the same result on every machine.
NODE_LIMIT = 100

_CLASH_KW = 1e-7


@dataclass(frozen=True)
class Solution:
    """`value` is the cost of `x`, and no solution costs less than `bound`.

    Without `x` the value is infinite. If the bound is too, the MILP is proven infeasible.
    """

    x: Floats | None
    value: float
    bound: float

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf

    @property
    def optimal(self) -> bool:
        return self.bound >= self.value - 1e-6 or (
            self.x is not None and self.value - self.bound <= MILP_GAP * abs(self.value)
        )


def repair(lp: Relaxation) -> Solution:
    """Solve the relaxation, and mend it. A dead end leaves `x` empty and proves nothing."""
    lp.reopen()
    relaxed = lp.solve()
    if relaxed is None:
        return Solution(None, math.inf, math.inf)
    return _solution(lp, _close_clashes(lp, relaxed), float(lp.cost @ relaxed))


def branch(lp: Relaxation, start: Solution, nodes: int | None) -> Solution:
    """Improve on the last `repair`. As there, `lp` is left holding the duals of the result."""
    program, best, best_closed = lp.program, start, lp.closed
    while not best.optimal:
        rows_seen = len(lp.lazy_rows)
        found = _solve_milp(lp, best.x, nodes)
        bound = max(best.bound, found.bound)
        if found.x is None:
            if best.x is not None and bound == math.inf:
                raise RunError(f"{lp.solver.name} calls a MILP infeasible that has a solution")
            best = Solution(best.x, best.value, bound)
            break
        # The MILP saw only the lazy rows held so far, so the LP has the last word.
        lp.add_broken(found.x[: program.continuous])
        lp.reopen()
        x = _close_clashes(lp, lp.solve(), charging=found.x[program.continuous :] > 0.5)
        if (candidate := _solution(lp, x, bound)).value < best.value:
            best, best_closed = candidate, lp.closed
        best = _solution(lp, best.x, bound)
        reached = candidate.value <= lp.cost @ found.x[: program.continuous] + 1e-6
        if reached or len(lp.lazy_rows) == rows_seen:
            break
    if best.x is not None:
        lp.close(best_closed)
        if lp.solve() is None:
            raise RunError(f"{lp.solver.name} calls an LP infeasible that it has just solved")
    return best


def _solution(lp: Relaxation, x: Floats | None, bound: float) -> Solution:
    value = math.inf if x is None else float(lp.cost @ x)
    return Solution(x, value, min(bound, value))


def _close_clashes(
    lp: Relaxation, x: Floats | None, charging: Bools | None = None
) -> Floats | None:
    """While a store charges and discharges at once, close one side: by default the smaller."""
    charge, discharge = lp.program.charge, lp.program.discharge
    while x is not None:
        clashes = np.minimum(x[charge], x[discharge]) > _CLASH_KW
        clashes &= ~(lp.closed[charge] | lp.closed[discharge])
        if not clashes.any():
            break
        keep_charging = x[charge] > x[discharge] if charging is None else charging
        closed = lp.closed.copy()
        closed[np.where(keep_charging, discharge, charge)[clashes]] = True
        lp.close(closed)
        x = lp.solve()
    return x


def _solve_milp(lp: Relaxation, x: Floats | None, nodes: int | None) -> MilpResult:
    program = lp.program
    ids = np.concatenate([lp.fixed_rows, program.rows_with(Role.INTEGER)])
    rows = program.rows.take(ids, program.continuous + program.binaries)
    zeros = np.zeros(program.binaries)
    return lp.solver.milp(
        np.concatenate([lp.cost, zeros]),
        np.concatenate([lp.lower, zeros]),
        np.concatenate([lp.upper, zeros + 1]),
        rows.above(lp.lazy.rewritten(lp.lazy_rows)),
        binaries=program.binaries,
        start=None if x is None else np.concatenate([x, x[program.charge] > x[program.discharge]]),
        nodes=nodes,
    )
