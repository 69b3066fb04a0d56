"""The LP relaxation on a persistent solver, with its lazy rows and its columns held at zero."""

from collections.abc import Sequence

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.cuts import DualBound
from vpp_reserve.solve.lazy import LazyRows
from vpp_reserve.solve.program import Program, Role

_WORTH_WAKING = 1e-7  # a reduced cost above the solvers' tolerance


class Relaxation:
    """Minimises `cost` @ x. After `restart`, results do not depend on what was solved before.

    A column is held at zero while the repair has it `closed`, or while it is dormant and no solve
    has shown a use for it. Free reactive power would otherwise swing through every limit.
    """

    def __init__(self, program: Program, solver: Solver, cost: Floats, *roles: Role) -> None:
        self.program, self.solver, self.cost = program, solver, cost
        self.lazy = LazyRows(program)
        self.fixed_rows = program.rows_with(Role.ALWAYS, *roles)
        self.lazy_rows: Ints = np.zeros(0, dtype=np.int64)
        self.lower, self.upper = program.bounds_at(np.zeros(program.uncertainty.dimension))
        self.closed = np.zeros(program.continuous, dtype=bool)
        self._held = np.zeros(len(self.lazy.ids), dtype=bool)
        self._asleep = np.isin(np.arange(program.continuous), program.inactive_columns)
        rows = program.rows.take(self.fixed_rows, program.continuous)
        self.lp = solver.lp(cost, self.lower, self.upper, rows)
        self._send_bounds(program.inactive_columns)
        self.prepare([])

    def prepare(self, probes: Sequence[tuple[Floats, Floats]]) -> None:
        """Keep the rows and columns that these bounds call for, and a basis for each of them."""
        for lower, upper in probes:
            self.set_bounds(lower, upper)
            self.solve()
        self._kept_rows, self._kept_asleep = len(self.lazy_rows), self._asleep
        self._starts, bounds = [], []
        for lower, upper in probes[::-1]:
            self.set_bounds(lower, upper)
            if (x := self.lp.solve()) is not None:
                self._starts.append(self.lp.basis())
                bounds.append(self.dual_bound(x))
        self._starts = self._starts or [self.lp.basis()]
        self._start_constants = np.array([bound.constant for bound in bounds])
        self._start_slopes = np.array([bound.slopes for bound in bounds])

    def restart(self, lower: Floats, upper: Floats) -> None:
        """Begin a realisation from the kept basis whose duals bound it best."""
        changed = (lower != self.lower) | (upper != self.upper)
        changed |= self.closed | (self._asleep != self._kept_asleep)
        self.lower, self.upper = lower, upper
        self.closed, self._asleep = np.zeros_like(self.closed), self._kept_asleep
        self._send_bounds(np.flatnonzero(changed))
        best = 0
        if len(self._starts) > 1:
            best = int(
                (self._start_constants + self._start_slopes @ self._limits()).round(6).argmax()
            )
        self.lp.rewind(self._starts[best])
        self._held[self.lazy_rows[self._kept_rows :]] = False
        self.lazy_rows = self.lazy_rows[: self._kept_rows]

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        changed = np.flatnonzero((lower != self.lower) | (upper != self.upper))
        self.lower, self.upper = lower, upper
        self._send_bounds(changed)

    def set_cost(self, cost: Floats) -> None:
        if not np.array_equal(cost, self.cost):
            self.cost = cost
            self.lp.set_cost(cost)

    def close(self, closed: Bools) -> None:
        """Hold exactly these columns at zero."""
        changed = np.flatnonzero(closed != self.closed)
        self.closed = closed
        self._send_bounds(changed)

    def reopen(self) -> None:
        self.close(np.zeros_like(self.closed))

    def solve(self) -> Floats | None:
        """An optimum over all rows and all dormant columns, or None if there is none."""
        while True:
            x = self.lp.solve()
            if not ((x is not None and self.add_broken(x)) or self._wake(solved=x is not None)):
                return x

    def add_broken(self, x: Floats) -> bool:
        return self._add_rows(self.lazy.broken(x, self._held))

    def dual_bound(self, x: Floats) -> DualBound:
        """Call right after the solve that gave x, with no column closed."""
        reduced_costs = self.lp.reduced_costs()[self.program.moving]
        return DualBound.of(float(self.cost @ x), reduced_costs, self._limits())

    def _wake(self, *, solved: bool) -> bool:
        if not (len(self.lazy_rows) and self._asleep.any()):  # they appear in no other row
            return False
        useful = self._asleep
        if solved:
            useful = useful & (np.abs(self.lp.reduced_costs()) > _WORTH_WAKING)
        if not useful.any():
            return False
        self._asleep = self._asleep & ~useful
        self._send_bounds(np.flatnonzero(useful))
        self._add_rows(np.flatnonzero(self.lazy.bounding(useful) & ~self._held))
        return True

    def _add_rows(self, rows: Ints) -> bool:
        if len(rows):
            self.lp.add_rows(self.lazy.rewritten(rows))
            self._held[rows] = True
            self.lazy_rows = np.concatenate([self.lazy_rows, rows])
        return len(rows) > 0

    def _limits(self) -> Floats:
        return np.concatenate([self.lower[self.program.moving], self.upper[self.program.moving]])

    def _send_bounds(self, columns: Ints) -> None:
        if len(columns):
            at_zero = self.closed[columns] | self._asleep[columns]
            lower, upper = (np.where(at_zero, 0.0, b[columns]) for b in (self.lower, self.upper))
            self.lp.set_bounds(columns, lower, upper)
