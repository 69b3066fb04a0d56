"""The compiled model: plain arrays that can be sent to a worker."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.model.hints import BoundRule, Label
from vpp_reserve.model.state import DISPATCH
from vpp_reserve.model.uncertainty import Realisation, Uncertainty

NO_LABEL = -1
PROBES = 6


@dataclass(frozen=True, eq=False)
class Rows:
    """lower ≤ matrix @ x ≤ upper."""

    matrix: csr_array
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.lower)

    def above(self, other: "Rows") -> "Rows":
        """These rows, then `other`'s, which may lack the last columns."""
        matrix = other.matrix
        shape = len(other), self.matrix.shape[1]
        padded = csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape)
        return Rows(
            csr_array(vstack([self.matrix, padded], format="csr")),
            np.concatenate([self.lower, other.lower]),
            np.concatenate([self.upper, other.upper]),
        )

    def take(self, rows: Ints, columns: int | None = None) -> "Rows":
        """Some of the rows, over the first `columns` columns."""
        return Rows(self.matrix[rows][:, :columns], self.lower[rows], self.upper[rows])


class Role(IntEnum):
    """When a solver gets to see a row."""

    ALWAYS = 0
    LAZY = 1  # once a solution breaks it
    DEFINITION = 2  # never: it defines a derived column
    INTEGER = 3  # in branch and bound
    COST = 4  # when cost is the objective


@dataclass(frozen=True, eq=False)
class Readout:
    """Quantities that are linear in the columns, each under its key."""

    keys: tuple[tuple[Any, ...], ...]
    matrix: csr_array

    def at(self, x: Floats) -> dict[tuple[Any, ...], float]:
        return dict(zip(self.keys, (self.matrix @ x).tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class Program:
    """Columns come in the order: continuous, binary, derived."""

    rows: Rows
    role: Ints
    group: Ints  # lazy rows of one group are alike
    lower: Floats
    upper: Floats
    continuous: int
    binaries: int
    reserve: int  # the column of q
    held: Ints  # in its place, a column for each window, if it was compiled with any
    charge: Ints  # with `discharge`, the columns that binary i keeps apart
    discharge: Ints
    inactive_columns: Ints
    dispatch_cost: Floats
    explicit_cost: Floats
    uncertainty: Uncertainty
    moving: Ints
    rules: tuple[BoundRule, ...]
    labels: tuple[Label, ...]
    row_label: Ints
    column_label: Ints
    kinds: tuple[str, ...]
    provision: csr_array  # @ x: each kind's change in power on activation, averaged over steps
    readouts: dict[str, Readout]  # by field of `Operation`
    duration_h: float
    steps: int

    def rows_with(self, *roles: Role) -> Ints:
        return np.flatnonzero(np.isin(self.role, roles))

    @cached_property
    def dispatch_export(self) -> csr_array:
        """@ x: the dispatch's net export in each step."""
        buses = self.readouts["bus_p_kw"]
        entries = [(key[-1], row) for row, key in enumerate(buses.keys) if key[0] == DISPATCH]
        at_step, of_bus = np.array(entries, dtype=np.int64).reshape(-1, 2).T
        shape = self.steps, len(buses.keys)
        return csr_array(
            csr_array((np.ones(len(entries)), (at_step, of_bus)), shape) @ buses.matrix
        )

    def moving_limits(self, realisation: Realisation) -> Floats:
        """The lower, then the upper bounds of the moving columns."""
        lowers, uppers = zip(*(rule(realisation) for rule in self.rules), strict=True)
        return np.concatenate([*lowers, *uppers])

    def bounds_at(self, z: Floats) -> tuple[Floats, Floats]:
        """The bounds of the continuous columns in the realisation z."""
        lower, upper = self.lower[: self.continuous].copy(), self.upper[: self.continuous].copy()
        limits = self.moving_limits(self.uncertainty.realise(z))
        lower[self.moving], upper[self.moving] = limits.reshape(2, -1)
        return lower, upper

    def probes(self, count: int = PROBES) -> list[tuple[Floats, Floats]]:
        """The bounds of the forecast and of a few fixed, wide draws, to warm a solver up."""
        draws = 1.5 * np.random.default_rng(0).standard_normal((count, self.uncertainty.dimension))
        return [self.bounds_at(z) for z in [np.zeros(self.uncertainty.dimension), *draws]]
