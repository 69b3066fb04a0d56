"""Lazy constraints: limits that join the LP only once a solution breaks them.

Flows and voltages are linear in the injections, so the LP never carries them. One sparse
factorisation of their defining rows both checks a solution and rewrites a limit in the LP's
own columns, in time linear in the size of the network.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.solve.program import Program, Role, Rows

_VIOLATION = 1e-8  # in pu², or as a share of a rating
_NEGLIGIBLE = 2e-9  # beside a row's largest coefficient; solvers drop less than this


class LazyRows:
    """A program's lazy rows, numbered from 0. `ids` has their numbers among all its rows."""

    def __init__(self, program: Program) -> None:
        self.ids = program.rows_with(Role.LAZY, Role.IMPLIED)
        self.is_implied = program.role[self.ids] == Role.IMPLIED
        self._group = program.group[self.ids]
        own, derived = slice(program.continuous), slice(program.continuous + program.binaries, None)
        limits = program.rows.take(self.ids)
        self._lower, self._upper = self._untightened = limits.lower, limits.upper
        self._on_own, self._on_derived = limits.matrix[:, own], limits.matrix[:, derived]
        definitions = program.rows.take(program.rows_with(Role.DEFINITION))
        self._inputs, self._constants = definitions.matrix[:, own], definitions.lower
        self._factors: Any = (
            splu(definitions.matrix[:, derived].tocsc()) if len(definitions) else None
        )
        lower, upper = program.bounds_at(program.forecast)
        self._is_decision = lower < upper
        self._rewritten: dict[int, tuple[Ints, Floats, float, float]] = {}

    def derived(self, x: Floats) -> Floats:
        if self._factors is None:
            return np.zeros(0)
        return np.asarray(self._factors.solve(self._constants - self._inputs @ x), dtype=float)

    def values(self, x: Floats) -> Floats:
        return np.asarray(self._on_own @ x + self._on_derived @ self.derived(x))

    def tighten(self, rows: Ints, lower: Floats | float, upper: Floats | float) -> None:
        """Narrow these rows' bounds, until `loosen`."""
        self._lower, self._upper = self._lower.copy(), self._upper.copy()
        self._upper[rows] = np.clip(upper, self._lower[rows], self._upper[rows])
        self._lower[rows] = np.clip(lower, self._lower[rows], self._upper[rows])

    def bounds(self, rows: Ints) -> tuple[Floats, Floats]:
        return self._lower[rows], self._upper[rows]

    def loosen(self) -> None:
        self._lower, self._upper = self._untightened

    def margins(self) -> tuple[Floats, Floats]:
        """Return how far `tighten` has raised each lower bound, and lowered each upper one."""
        raised, lowered = (
            np.abs(np.subtract(now, before, out=np.zeros(len(now)), where=now != before))
            for now, before in zip((self._lower, self._upper), self._untightened, strict=True)
        )
        return raised, lowered

    def broken(self, x: Floats, in_lp: Bools) -> Ints:
        """Find each group's most violated row at x, among those that are not yet in the LP."""
        values = self.values(x)
        excess = np.maximum(values - self._upper, self._lower - values)
        rows = np.flatnonzero((excess > _VIOLATION) & ~in_lp)
        if len(rows) > 1:
            rows = rows[np.argsort(-excess[rows], kind="stable")]
            rows = rows[np.unique(self._group[rows], return_index=True)[1]]
        return rows

    def bounding(self, columns: Bools) -> Bools:
        """Mark the rows in which these columns appear themselves, and not by way of a flow."""
        return np.asarray(abs(self._on_own) @ columns.astype(float) > 0)

    def rewritten(self, rows: Ints) -> Rows:
        """Return these rows with flows and voltages written in terms of the injections."""
        parts: list[Any] = [self._row(row) for row in rows.tolist()]
        columns, values = (np.concatenate([part[i] for part in parts] or [[]]) for i in (0, 1))
        starts = np.cumsum([0, *(len(part[0]) for part in parts)])
        matrix = csr_array((values, columns, starts), shape=(len(rows), len(self._is_decision)))
        constants, scales = (np.array([part[i] for part in parts]) for i in (2, 3))
        lower, upper = (scales * (limit[rows] - constants) for limit in (self._lower, self._upper))
        return Rows(matrix, lower, upper)

    def scales(self, rows: Ints) -> Floats:
        """Return the factors by which `rewritten` multiplied the rows."""
        return np.array([self._row(row)[3] for row in rows.tolist()])

    def _row(self, row: int) -> tuple[Ints, Floats, float, float]:
        if row not in self._rewritten:
            values, constant = _dense_row(self._on_own, row), 0.0
            on_derived = _dense_row(self._on_derived, row)
            if self._factors is not None and on_derived.any():
                weights = self._factors.solve(on_derived, trans="T")
                values, constant = values - weights @ self._inputs, weights @ self._constants
            # Scaled to kW, so that a solver's tolerance means the same on every row.
            largest = np.abs(values[self._is_decision]).max(initial=0)
            scale = 1 / largest if largest > 1e-12 else 1.0
            columns = np.flatnonzero(np.abs(values) * scale > _NEGLIGIBLE)
            self._rewritten[row] = columns, scale * values[columns], constant, scale
        return self._rewritten[row]


def _dense_row(matrix: csr_array, row: int) -> Floats:
    values = np.zeros(matrix.shape[1])
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    values[matrix.indices[entries]] = matrix.data[entries]
    return values
