"""The LP relaxation on a persistent solver, with its lazy rows and its closed sides."""

from collections.abc import Iterable

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.solve.lazy import LazyRows
from vpp_reserve.solve.program import Program, Role
from vpp_reserve.solve.protocol import Solver


class Relaxation:
    """Minimises `cost` @ x. After `restart`, results do not depend on what was solved before."""

    def __init__(self, program: Program, solver: Solver, cost: Floats, *roles: Role) -> None:
        self.program, self.solver, self.cost = program, solver, cost
        self.lazy = LazyRows(program)
        self.fixed_rows = program.rows_with(Role.ALWAYS, *roles)
        self.lazy_rows: Ints = np.zeros(0, dtype=np.int64)
        self.lower, self.upper = program.bounds_at(np.zeros(program.uncertainty.dimension))
        self.closed = np.zeros(program.continuous, dtype=bool)
        self._held = np.zeros(len(self.lazy.ids), dtype=bool)
        self._marked = 0
        rows = program.rows.take(self.fixed_rows, program.continuous)
        self.lp = solver.lp(cost, self.lower, self.upper, rows)

    def restart(self, lower: Floats, upper: Floats) -> None:
        """Begin a realisation from the marked rows and basis."""
        self.reopen()
        self.set_bounds(lower, upper)
        self.lp.rewind()
        self._held[self.lazy_rows[self._marked :]] = False
        self.lazy_rows = self.lazy_rows[: self._marked]

    def prepare(self, probes: Iterable[tuple[Floats, Floats]]) -> None:
        """Mark the rows that these bounds call for, and the basis that the last ends with."""
        for lower, upper in probes:
            self.set_bounds(lower, upper)
            self.solve()
        self.lp.mark()
        self._marked = len(self.lazy_rows)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        changed = np.flatnonzero((lower != self.lower) | (upper != self.upper))
        self.lower, self.upper = lower, upper
        self._send_bounds(changed)

    def close(self, closed: Bools) -> None:
        """Hold exactly these columns at zero."""
        changed = np.flatnonzero(closed != self.closed)
        self.closed = closed
        self._send_bounds(changed)

    def reopen(self) -> None:
        self.close(np.zeros_like(self.closed))

    def solve(self) -> Floats | None:
        """An optimum that meets every lazy row, or None if there is none."""
        while (x := self.lp.solve()) is not None:
            if not self.add_broken(x):
                break
        return x

    def add_broken(self, x: Floats) -> bool:
        broken = self.lazy.broken(x, self._held)
        if len(broken):
            self.lp.add_rows(self.lazy.rewritten(broken))
            self._held[broken] = True
            self.lazy_rows = np.concatenate([self.lazy_rows, broken])
        return len(broken) > 0

    def _send_bounds(self, columns: Ints) -> None:
        if len(columns):
            upper = np.where(self.closed[columns], 0.0, self.upper[columns])
            self.lp.set_bounds(columns, self.lower[columns], upper)
