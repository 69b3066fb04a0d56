"""The compiled model: plain arrays that can be sent to a worker."""

import hashlib
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.devices import KINDS, Store
from vpp_reserve.model.hints import BoundRule, Label
from vpp_reserve.uncertainty.realisation import Realisation, Uncertainty

Bounds = tuple[Floats, Floats]  # the lower and the upper one of each continuous column

NO_LABEL = -1
NO_ROW = -1
WARM_STARTS = 6
# With more continuous columns, a program is large: branch and bound on it takes many seconds.
_LARGE = 5000
_LONG = 30_000  # such as a feeder's day in quarter hours
_FEW_BINARIES = 300  # with more, branch and bound takes long, and seldom beats a dive
_NOT_ASKED_KW = -1e7
BASELINE_SLACK_KW = 1e-6  # by which the dispatch may miss a baseline, which is rounded to that
BASELINE_LIMIT = Label("the connection point", "baseline", "baseline", is_network=True)


@dataclass(frozen=True, eq=False)
class Rows:
    """Linear constraints: lower ≤ matrix @ x ≤ upper."""

    matrix: csr_array
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.lower)

    def above(self, other: "Rows") -> "Rows":
        """Stack these rows above `other`'s, which may lack the last columns."""
        matrix = other.matrix
        shape = len(other), self.matrix.shape[1]
        padded = csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape)
        return Rows(
            csr_array(vstack([self.matrix, padded], format="csr")),
            np.concatenate([self.lower, other.lower]),
            np.concatenate([self.upper, other.upper]),
        )

    def take(self, rows: Ints, columns: int | None = None) -> "Rows":
        """Select some of the rows, over the first `columns` columns."""
        return Rows(self.matrix[rows][:, :columns], self.lower[rows], self.upper[rows])


class Role(IntEnum):
    """Says when a constraint row is passed to the solver."""

    ALWAYS = 0
    LAZY = 1  # once a solution breaks it
    DEFINITION = 2  # never: it defines a derived column
    INTEGER = 3  # in branch and bound
    COST = 4  # when cost is the objective
    IMPLIED = 5  # like a lazy row, but the binaries imply it, so it only tightens the bound


@dataclass(frozen=True, eq=False)
class Readout:
    """Named quantities that follow from a solution x, as `matrix` @ x + `constants`."""

    keys: tuple[Any, ...]
    matrix: csr_array
    constants: Floats

    def at(self, x: Floats) -> dict[Any, float]:
        """Evaluate the quantities at x, which may lack trailing columns that they do not use."""
        padded = np.pad(x, (0, self.matrix.shape[1] - len(x)))
        return dict(zip(self.keys, (self.matrix @ padded + self.constants).tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class NetworkRows:
    """Where one case's network limits and reserve are among the rows of a program."""

    states: tuple[str, ...]  # the dispatch comes first
    connection: Ints  # by state and step; no steps if it has no limits
    buses: tuple[int, ...]  # the one that each branch feeds
    voltage: Ints  # by state, step and branch
    rating: Ints  # by state, step, branch and side; NO_ROW for a branch without a rating
    reserve: Ints  # by state after the dispatch, and step
    signs: Ints  # of the states after the dispatch
    before: Ints  # for each of those: the place of the state from which it shifts
    owed: csr_array  # for each of the `reserve` rows in turn: how far the export must move


@dataclass(frozen=True, eq=False)
class Program:
    """A MILP as arrays. Its columns come in the order: continuous, binary, derived."""

    rows: Rows
    role: Ints  # of each row
    group: Ints  # of the broken lazy rows in one group, only the worst is added
    lower: Floats
    upper: Floats
    continuous: int  # the number of such columns
    binaries: int
    reserve: int  # the column of q
    held: Ints  # that column, and those of what each member holds
    reserve_rows: Ints  # by member, state and step; empty once rows have moved
    # The columns that a call may pin: what is asked for in each block of an open position, and
    # then the net export in the steps that have a baseline.
    baseline: Ints
    position: Ints  # the columns of what is held in each block, if the position is open
    export: csr_array  # the dispatch's net export in each step, over all members
    charge: Ints  # with `discharge`, the columns that binary i keeps apart
    discharge: Ints
    inactive_columns: Ints  # at zero until column generation calls for them
    dispatch_cost: Floats  # in thousandths of the currency, like the next two
    explicit_cost: Floats
    constant_cost: float
    uncertainty: Uncertainty
    uncertain_columns: Ints
    bound_rules: tuple[BoundRule, ...]  # they give the bounds of those columns
    labels: tuple[Label, ...]
    row_label: Ints  # a place in `labels`, or NO_LABEL
    column_label: Ints
    at_rest: Floats  # each column where nothing runs: a level at its start, and all else at 0
    provision: Readout  # by table: its devices' mean change in power on activation
    readouts: tuple[dict[str, Readout], ...]  # for each case, by field of `Operation`
    duration_h: float
    networks: tuple[NetworkRows | None, ...]  # for each case; empty once rows have moved
    merged: tuple[str, ...] = ()  # the tables whose equal devices were merged
    tolerance: float = 0  # the problem's
    is_plan: bool = False

    @property
    def is_large(self) -> bool:
        return self.continuous > _LARGE

    @property
    def is_long(self) -> bool:
        """Whether the simplex method is slow on it even from a warm start.

        Without a network, its pivots are cheap enough at any size.
        """
        return self.continuous > _LONG and self.has_network

    @property
    def spares_extras(self) -> bool:
        """Whether to leave out the solves that only explain, as they would double a run's time."""
        return self.is_long and self.tolerance > 0

    @property
    def has_few_binaries(self) -> bool:
        return self.binaries <= _FEW_BINARIES

    @property
    def has_merged_stores(self) -> bool:
        """If so, only the LP's bound holds for the case, whose stores need not move in step."""
        return any(issubclass(KINDS[table].row, Store) for table in self.merged)

    @property
    def forecast(self) -> Floats:
        """The draw without any error, absence or failure."""
        return self.uncertainty.forecast

    @cached_property
    def in_rows(self) -> Bools:
        """Mark the columns that appear in a row. The others cannot change a reserve or a price."""
        matrix = self.rows.matrix
        return np.bincount(matrix.indices[matrix.data != 0], minlength=len(self.lower)) > 0

    @property
    def is_certain(self) -> bool:
        """Whether all draws give the same MILP."""
        return not self.in_rows[self.uncertain_columns].any()

    @property
    def is_large_fleet(self) -> bool:
        """Whether it is large, and its devices are tied together by nothing but the reserve."""
        return self.is_large and not self.has_network

    @property
    def has_network(self) -> bool:
        return any(label.is_network for label in self.labels)

    @cached_property
    def inputs(self) -> Ints:
        """List the columns that only carry an uncertain quantity into equations."""
        lower, upper = self.limits_at(self.forecast).reshape(2, -1)
        is_named = self.column_label[self.uncertain_columns] != NO_LABEL
        return self.uncertain_columns[np.flatnonzero((lower == upper) & ~is_named)]

    @property
    def rule_columns(self) -> Ints:
        """The column of each bound that the `bound_rules` give; −1 for those of other parts."""
        return self.uncertain_columns

    @property
    def baseline_rows(self) -> csr_array:
        """A row for each step of the baseline, which gives how far the dispatch is below it."""
        rows = np.flatnonzero(self.row_label == self.labels.index(BASELINE_LIMIT))
        return self.rows.take(rows, self.continuous).matrix

    def baseline_slopes(self, reduced_costs: Floats) -> Floats:
        """How an optimum moves with the pinned columns, also with a block that holds nothing."""
        slopes = reduced_costs[self.baseline]
        slopes[: len(self.position)] += reduced_costs[self.position].clip(min=0)
        return slopes

    def rows_with(self, *roles: Role) -> Ints:
        return np.flatnonzero(np.isin(self.role, roles))

    def with_rows(self, rows: Rows, origins: Ints) -> "Program":
        """Copy the program with other rows, each with the role and label of its `origins` row."""
        role, group, label = self.role[origins], self.group[origins], self.row_label[origins]
        moved = replace(self, networks=(), reserve_rows=origins[:0])
        return replace(moved, rows=rows, role=role, group=group, row_label=label)

    def with_bounds(self, columns: Ints | int, lower: ArrayLike, upper: ArrayLike) -> "Program":
        """Copy the program, with other bounds on these columns."""
        bounds = self.lower.copy(), self.upper.copy()
        bounds[0][columns], bounds[1][columns] = lower, upper
        return replace(self, lower=bounds[0], upper=bounds[1])

    def on(self, baseline_kw: Floats) -> "Program":
        """Copy the program, pinned to another baseline. NaN leaves a step free."""
        return self.with_bounds(self.baseline, *self._pinned(baseline_kw))

    def on_no_baseline(self) -> "Program":
        return self.on(np.full(len(self.baseline), np.nan))

    def cost(self, price_error: Floats | None = None) -> Floats:
        """Return the cost vector, with an error in each step's energy price."""
        cost = self.dispatch_cost + self.explicit_cost
        if price_error is None:
            return cost
        return np.asarray(cost - (price_error * self.duration_h / len(price_error)) @ self.export)

    def reserve_cost(self) -> Floats:
        """Return the cost vector that maximises the reserve q."""
        return np.where(np.arange(self.continuous) == self.reserve, -1.0, 0.0)

    def uncertain_bounds(self, realisation: Realisation) -> Floats:
        """Return the lower, then the upper bounds of the columns whose bounds follow z."""
        lowers, uppers = zip(*(rule(realisation) for rule in self.bound_rules), strict=True)
        return np.concatenate([*lowers, *uppers])

    def limits_at(self, z: Floats) -> Floats:
        """Return the `uncertain_bounds` of the draw z."""
        if not np.isfinite(z).all():
            raise ValueError(f"z must be finite: {z}")
        return self.uncertain_bounds(self.uncertainty.realise(z))

    def bounds_at(self, z: Floats, baseline_kw: Floats | None = None) -> Bounds:
        """Return the continuous columns' bounds for the draw z, perhaps on another baseline."""
        lower, upper = self.lower[: self.continuous].copy(), self.upper[: self.continuous].copy()
        limits = self.limits_at(z).reshape(2, -1)
        lower[self.uncertain_columns], upper[self.uncertain_columns] = limits
        if baseline_kw is not None:
            lower[self.baseline], upper[self.baseline] = self._pinned(baseline_kw)
        return lower, upper

    def digest(self, bounds: Bounds) -> bytes:
        """Return a key that two draws share only if they give the same MILP."""
        columns = self.uncertain_columns[self.in_rows[self.uncertain_columns]]
        return hashlib.sha1(np.concatenate([side[columns] for side in bounds]).data).digest()

    def wide_draws(self, count: int) -> list[Floats]:
        """List the forecast, and `count` fixed draws that lie far from it."""
        draws = 1.5 * np.random.default_rng(0).standard_normal((count, self.uncertainty.dimension))
        return [self.forecast, *draws]

    def warm_start_bounds(self, count: int = WARM_STARTS) -> list[Bounds]:
        """List the distinct bounds at the forecast and at `count` wide draws, for warm starts."""
        distinct: dict[bytes, Bounds] = {}
        for bounds in map(self.bounds_at, self.wide_draws(count)):
            distinct.setdefault(self.digest(bounds), bounds)
        return list(distinct.values())

    def _pinned(self, baseline_kw: Floats) -> Bounds:
        # A block that is not asked for is pinned far below 0, which keeps q bounded.
        is_idle = np.isnan(baseline_kw) & (np.arange(len(baseline_kw)) < len(self.position))
        pinned_kw = np.where(is_idle, _NOT_ASKED_KW, baseline_kw)
        return np.nan_to_num(pinned_kw, nan=-np.inf), np.nan_to_num(pinned_kw, nan=np.inf)
