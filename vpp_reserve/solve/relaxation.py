"""The LP relaxation on a persistent solver, with lazy constraints and column generation."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.solve.backends.protocol import Basis, Solver
from vpp_reserve.solve.cuts import BendersCut
from vpp_reserve.solve.lazy import LazyRows
from vpp_reserve.solve.memory import Memory
from vpp_reserve.solve.program import Bounds, Program, Role

_WORTH_ADDING = 1e-7  # a reduced cost above the solvers' tolerance
_STALLED = 0.1  # of the program's tolerance: a round of implied rows must move the bound this much


class Bookmark(NamedTuple):
    """A basis, with the lazy rows and the inactive columns that go with it."""

    basis: Basis
    lazy_rows: Ints
    inactive: Bools


class Relaxation:
    """The LP that minimises `cost` @ x. After `restart`, earlier solves do not sway its results.

    A column is fixed at zero while it is `closed`, which is how a store is kept from charging or
    from discharging. Reactive power is inactive, and so at zero too, until its reduced cost shows
    that it would help: left free, it would swing through every limit.
    """

    def __init__(self, program: Program, solver: Solver, cost: Floats, *roles: Role) -> None:
        self.program, self.solver, self.cost = program, solver, cost
        self.lazy = LazyRows(program)
        self.milps = Memory()  # what branch and bound found on this LP
        self.fixed_rows = program.rows_with(Role.ALWAYS, *roles)
        self.lazy_rows: Ints = np.zeros(0, dtype=np.int64)
        self.lower, self.upper = program.bounds_at(program.forecast)
        self.closed = np.zeros(program.continuous, dtype=bool)
        self._in_lp = np.zeros(len(self.lazy.ids), dtype=bool)
        self._inactive = np.isin(np.arange(program.continuous), program.inactive_columns)
        rows = program.rows.take(self.fixed_rows, program.continuous)
        self.lp = solver.lp(cost, self.lower, self.upper, rows)
        self._expect_long_solves()
        is_rough = program.is_large and Role.COST not in roles  # a cost has no scale to judge by
        stalled = 1 if program.is_long else _STALLED
        self._stalled_share = stalled * program.tolerance if is_rough else 0
        self._send_bounds(program.inactive_columns)
        self.prepare([])

    def prepare(self, warm_starts: Sequence[Bounds]) -> None:
        """Solve under each pair of bounds, and keep the rows, columns and bases for warm starts."""
        for lower, upper in warm_starts:
            self.set_bounds(lower, upper)
            self.solve()
        self._kept_rows, self._kept_inactive = len(self.lazy_rows), self._inactive
        self._starts, bounds = [], []
        for lower, upper in warm_starts[::-1][: 1 if self.program.is_long else None]:
            self.set_bounds(lower, upper)
            if (x := self.lp.solve()) is not None:
                self._starts.append(self.lp.basis())
                bounds.append(self.benders_cut(x))
        self._starts = self._starts or [self.lp.basis()]
        self._start_constants = np.array(
            [bound.constant_on(self.lower[self.program.baseline]) for bound in bounds]
        )
        self._start_slopes = np.array([bound.slopes for bound in bounds])

    def keep_rows_of(self, solved: "Relaxation") -> None:
        """Begin with the lazy rows that another LP of this program has needed, but no basis."""
        self._add_rows(solved.lazy_rows)
        self.prepare([])

    def restart(self, lower: Floats, upper: Floats, basis: Basis | None = None) -> None:
        """Begin a realisation, by default from the kept basis whose cut bounds it best."""
        changed = (lower != self.lower) | (upper != self.upper)
        changed |= self.closed | (self._inactive != self._kept_inactive)
        self.lower, self.upper = lower, upper
        self.closed, self._inactive = np.zeros_like(self.closed), self._kept_inactive
        self._send_bounds(np.flatnonzero(changed))
        best = 0
        if basis is None and len(self._starts) > 1:
            best = int(
                (self._start_constants + self._start_slopes @ self._limits()).round(6).argmax()
            )
        self.lp.rewind(self._starts[best] if basis is None else basis)
        self._in_lp[self.lazy_rows[self._kept_rows :]] = False
        self.lazy_rows = self.lazy_rows[: self._kept_rows]
        self._in_lp[self.lazy_rows] = True
        self.lazy.loosen()
        self._expect_long_solves()

    def bookmark(self) -> Bookmark:
        return Bookmark(self.lp.basis(), self.lazy_rows, self._inactive)

    def go_back(self, mark: Bookmark) -> None:
        """Return to a basis that was marked since `restart`. No row may have been tightened."""
        if not np.array_equal(self.lazy_rows, mark.lazy_rows):
            self.lp.rewind(self._starts[0])
            self._in_lp[self.lazy_rows[self._kept_rows :]] = False
            self.lazy_rows = self.lazy_rows[: self._kept_rows]
            self._add_rows(mark.lazy_rows[self._kept_rows :])
        changed, self._inactive = np.flatnonzero(self._inactive != mark.inactive), mark.inactive
        self._send_bounds(changed)
        self.lp.rewind(mark.basis)

    def tighten(self, rows: Ints, lower: Floats | float, upper: Floats | float) -> None:
        """Narrow these lazy rows' bounds until `restart`. Once broken, they are added anew."""
        if rows.size:
            self.lazy.tighten(rows, lower, upper)
            self._in_lp[rows] = False

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        changed = np.flatnonzero((lower != self.lower) | (upper != self.upper))
        self.lower, self.upper = lower, upper
        self._send_bounds(changed)

    def hold(self, lowest_kw: float, highest_kw: float = math.inf) -> None:
        """Bound the reserve q that is held."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[self.program.reserve], upper[self.program.reserve] = lowest_kw, highest_kw
        self.set_bounds(lower, upper)

    def set_cost(self, cost: Floats) -> None:
        if not np.array_equal(cost, self.cost):
            self.cost = cost
            self.lp.set_cost(cost)

    def close(self, closed: Bools) -> None:
        """Fix exactly these columns at zero."""
        changed = np.flatnonzero(closed != self.closed)
        self.closed = closed
        self._send_bounds(changed)

    def reopen(self) -> None:
        self.close(np.zeros_like(self.closed))

    def solve(self) -> Floats | None:
        """Solve, adding lazy rows and inactive columns as needed. None if the LP is infeasible."""
        before = -math.inf
        while True:
            broken = np.zeros(0, dtype=np.int64)
            if (x := self.lp.solve()) is not None:
                broken, value = self.lazy.broken(x, self._in_lp), float(self.cost @ x)
                # Stores find ever new ways to break implied rows, long after the bound has settled.
                if abs(value - before) < self._stalled_share * abs(value):
                    broken = broken[~self.lazy.is_implied[broken]]
                before = value
            if not (self._add_rows(broken) or self._generate_columns(solved=x is not None)):
                return x

    def add_broken(self, x: Floats) -> bool:
        """Add the lazy rows that x breaks, and say whether there were any."""
        return self._add_rows(self.lazy.broken(x, self._in_lp))

    def benders_cut(self, x: Floats) -> BendersCut:
        """Make a Benders cut from the last solve, which gave x. It keeps closed columns closed."""
        program, costs = self.program, np.where(self.closed, 0, self.lp.reduced_costs())
        without_baseline = float(self.cost @ x - costs[program.baseline] @ x[program.baseline])
        slopes = program.baseline_slopes(costs)
        return BendersCut.of(
            without_baseline, costs[program.uncertain_columns], self._limits(), slopes
        )

    def _expect_long_solves(self) -> None:
        if self.program.is_long:
            turnover = np.zeros(self.program.continuous)
            turnover[self.program.charge] = turnover[self.program.discharge] = 1
            self.lp.expect_long_solves(turnover)

    def _generate_columns(self, *, solved: bool) -> bool:
        if not (len(self.lazy_rows) and self._inactive.any()):  # only lazy rows have them
            return False
        useful = self._inactive
        if solved:
            useful = useful & (np.abs(self.lp.reduced_costs()) > _WORTH_ADDING)
        if not useful.any():
            return False
        self._inactive = self._inactive & ~useful
        self._send_bounds(np.flatnonzero(useful))
        self._add_rows(np.flatnonzero(self.lazy.bounding(useful) & ~self._in_lp))
        return True

    def _add_rows(self, rows: Ints) -> bool:
        if len(rows):
            self.lp.add_rows(self.lazy.rewritten(rows))
            self._in_lp[rows] = True
            self.lazy_rows = np.concatenate([self.lazy_rows, rows])
        return len(rows) > 0

    def _limits(self) -> Floats:
        return np.concatenate(
            [self.lower[self.program.uncertain_columns], self.upper[self.program.uncertain_columns]]
        )

    def _send_bounds(self, columns: Ints) -> None:
        if len(columns):
            at_zero = self.closed[columns] | self._inactive[columns]
            lower, upper = (np.where(at_zero, 0.0, b[columns]) for b in (self.lower, self.upper))
            self.lp.set_bounds(columns, lower, upper)
