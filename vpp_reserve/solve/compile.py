"""Compiles a `Problem`, by way of its Pyomo model, to a `Program`: the arrays that a solver takes.

Pyomo's own matrix compiler drops, splits and renumbers rows and columns. We need each to stay where
the solver hints say it is.
"""

import logging
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from scipy.sparse import csr_array

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.problem import Problem
from vpp_reserve.model.build import build
from vpp_reserve.model.hints import Label, Pyomo, SolverHints
from vpp_reserve.model.rating import SIDES
from vpp_reserve.model.state import DISPATCH, State
from vpp_reserve.solve.linear_terms import coefficients
from vpp_reserve.solve.margins import with_margins
from vpp_reserve.solve.merging import merged_tables, with_equal_devices_merged
from vpp_reserve.solve.program import (
    BASELINE_LIMIT,
    BASELINE_SLACK_KW,
    NO_LABEL,
    NO_ROW,
    NetworkRows,
    Program,
    Readout,
    Role,
    Rows,
)
from vpp_reserve.stop import stop_cause, stops_at_once
from vpp_reserve.uncertainty.realisation import Uncertainty

# Pyomo would log a stop as an error in the component that it was building.
logging.getLogger("pyomo.core").addFilter(lambda _: stop_cause() is None)


def compile_problem(problem: Problem, *, merge: bool = True) -> Program:
    """Compile a problem as one program. `merge` makes a few larger devices of many equal ones."""
    given = problem.members
    members = tuple(map(with_equal_devices_merged, given)) if merge else given
    with stops_at_once(), PauseGC():  # the collector would walk the growing model again and again
        program = _compile(replace(problem, members=members))
    if problem.has_baseline:
        program = _with_baseline(program, problem.baselines_kw.ravel())
    tables = (table for own in map(merged_tables, given, members) for table in own)
    return with_margins(replace(program, merged=tuple(dict.fromkeys(tables))), problem.margins)


def _with_baseline(program: Program, baseline_kw: Floats) -> Program:
    """Pin the net export, as a named limit that a realisation may be unable to meet.

    The export's column then stands for the baseline, and the reserve is measured from that.
    """
    rows, is_kept = program.rows, ~np.isnan(baseline_kw)
    asked, exports = np.split(program.baseline, [len(program.position)])
    columns = exports[is_kept]
    has_export = np.diff(rows.matrix[:, columns].indptr) > 0
    defines = has_export & (rows.lower == rows.upper)
    # In a row with q, the slack would count as reserve.
    holding = rows.matrix[:, [program.reserve, *program.position]]
    slack_kw = BASELINE_SLACK_KW * (has_export & (np.diff(holding.indptr) == 0))
    return replace(
        program,
        rows=Rows(rows.matrix, rows.lower - slack_kw, rows.upper + slack_kw),
        baseline=np.append(asked, columns),
        labels=(*program.labels, BASELINE_LIMIT),
        row_label=np.where(defines, len(program.labels), program.row_label),
    ).with_bounds(columns, baseline_kw[is_kept], baseline_kw[is_kept])


class _Index:
    """Positions of Pyomo objects, which cannot be dictionary keys themselves."""

    def __init__(self, items: list[Pyomo]) -> None:
        self.items = items
        self._place = {id(item): i for i, item in enumerate(items)}

    def of(self, items: Iterable[Pyomo]) -> Ints:
        return np.array([self._place[id(item)] for item in items], dtype=np.int64)


class _Columns(_Index):
    """The program's columns. Variables in `substituted` are replaced by their equations instead."""

    def __init__(self, items: list[Pyomo], substituted: Sequence[tuple[Pyomo, Pyomo]]) -> None:
        super().__init__([*items, *(variable for variable, _ in substituted)])
        self._equations = coefficients((row.body - row.ub for _, row in substituted), self._place)
        self.items = items

    def linear(self, expressions: Iterable[Pyomo]) -> tuple[csr_array, Floats]:
        """Return the coefficient matrix of the linear expressions, and their constants."""
        matrix, constants = coefficients(expressions, self._place)
        own, weights = matrix[:, : len(self.items)], matrix[:, len(self.items) :]
        if weights.nnz:  # each equation has the coefficient 1 on the variable that it defines
            own = csr_array(own - weights @ self._equations[0][:, : len(self.items)])
        return own, constants - weights @ self._equations[1]

    def readout(self, expressions: Mapping[Any, Pyomo]) -> Readout:
        return Readout(tuple(expressions), *self.linear(expressions.values()))


def _compile(problem: Problem) -> Program:
    formulation, with_baseline = build(problem), problem.has_baseline
    model, hints, members = formulation.model, formulation.hints, formulation.members
    # A net export that nothing pins would only add a column and a row to every solve.
    substituted = [
        (state.block.export_kw[t], state.block.net_export[t])
        for states in members
        for state in states.values()
        for t in state.steps
        if not (with_baseline and state.name == DISPATCH)
    ]
    derived = [variable for component, _ in hints.derived for variable in component.values()]
    skip = {*map(id, derived), *(id(item) for pair in substituted for item in pair)}
    free = [v for v in model.component_data_objects(pyo.Var) if id(v) not in skip]
    continuous = [variable for variable in free if not variable.is_binary()]
    binaries = [variable for variable in free if variable.is_binary()]
    if len(binaries) != len(hints.exclusive):  # a dive would ignore it, and call that feasible
        raise TypeError("every binary must keep a store's charging and discharging apart")
    columns = _Columns(continuous + binaries + derived, substituted)
    constraints = model.component_data_objects(pyo.Constraint, active=True)
    rows = _Index([row for row in constraints if id(row) not in skip])

    ranged = [row.to_bounded_expression(True) for row in rows.items]
    matrix, constants = columns.linear(body for _, body, _ in ranged)
    row_lower, row_upper = _bounds((lower, upper) for lower, _, upper in ranged)
    lower, upper = _bounds(variable.bounds for variable in columns.items)
    dispatch, costs = members[0][DISPATCH], [states[DISPATCH].member.cost for states in members]
    role, group = _roles(hints, rows, costs)
    role[np.diff(matrix[:, len(continuous) : len(free)].indptr) > 0] = Role.INTEGER
    labels, row_label, column_label = _labels(hints, rows, columns)
    at_rest = np.zeros(len(columns.items))
    at_rest[columns.of(v for v, _ in hints.at_rest)] = [value for _, value in hints.at_rest]
    parts = ([cost.dispatch_milli for cost in costs], [cost.explicit_milli for cost in costs])
    cost_matrix, cost_constants = columns.linear(map(pyo.quicksum, parts))
    dispatch_cost, explicit_cost = cost_matrix[:, : len(continuous)].toarray()
    exports = [list(states[DISPATCH].block.export_kw.values()) for states in members]
    export, _ = columns.linear(map(pyo.quicksum, zip(*exports, strict=True)))
    blocks = model.member.values() if len(members) > 1 else ()
    held = [held_kw for block in blocks for held_kw in block.held_kw.values()]

    asked, position = (getattr(model, name, {}).values() for name in ("asked_kw", "position_kw"))
    return Program(
        rows=Rows(matrix, row_lower - constants, row_upper - constants),
        role=role,
        group=group,
        lower=lower,
        upper=upper,
        continuous=len(continuous),
        binaries=len(binaries),
        reserve=int(columns.of([model.reserve_kw])[0]),
        held=columns.of([model.reserve_kw, *held]),
        reserve_rows=rows.of(
            row
            for states in members
            for state in states.values()
            if state.shift
            for row in state.block.product.reserve.values()
        ),
        baseline=columns.of([*asked, *(kw for own in exports for kw in own if with_baseline)]),
        position=columns.of(position),
        export=export[:, : len(continuous)],
        charge=columns.of(charge for charge, _ in hints.exclusive),
        discharge=columns.of(discharge for _, discharge in hints.exclusive),
        inactive_columns=columns.of(hints.inactive_columns),
        dispatch_cost=dispatch_cost,
        explicit_cost=explicit_cost,
        constant_cost=float(cost_constants.sum()),
        uncertainty=Uncertainty.of(problem.pool),
        uncertain_columns=columns.of(
            v for variables, _ in hints.uncertain_bounds for v in variables
        ),
        bound_rules=tuple(rule for variables, rule in hints.uncertain_bounds if variables),
        labels=labels,
        row_label=row_label,
        column_label=column_label,
        at_rest=at_rest,
        provision=columns.readout(_provision(members)),
        readouts=tuple(_readouts(states, columns) for states in members),
        duration_h=len(dispatch.steps) * dispatch.step_h,
        networks=tuple(_network_rows(states, rows, columns) for states in members),
        tolerance=problem.tolerance,
        is_plan=problem.is_plan,
    )


def _network_rows(
    states: Mapping[str, State], rows: _Index, columns: _Columns
) -> NetworkRows | None:
    dispatch, *shifted = states.values()
    if (feeder := dispatch.case.feeder) is None or dispatch.case.settings.network is None:
        return None
    places = {branch.child: place for place, branch in enumerate(feeder.branches)}
    voltage = np.full((len(states), len(dispatch.steps), len(places)), NO_ROW)
    rating = np.full((*voltage.shape, len(SIDES)), NO_ROW)
    for number, state in enumerate(states.values()):
        network = state.block.network
        for found, limits in ((voltage, network.voltage_band), (rating, network.rating)):
            if cells := [(step, places[bus], *side) for bus, step, *side in limits]:
                found[number][tuple(np.transpose(cells))] = rows.of(limits.values())
    reserve = np.array([rows.of(state.block.product.reserve.values()) for state in shifted])
    signs = np.array([shift.sign for shift in dispatch.problem.shifts])
    before = np.array([list(states).index(state.before.name) for state in shifted])
    owed, _ = columns.linear(owed_kw for state in shifted for owed_kw in state.owed_kw)
    each = (getattr(state.block, "connection", {}).values() for state in states.values())
    connection = np.array(list(map(rows.of, each)))
    return NetworkRows(
        tuple(states), connection, tuple(places), voltage, rating, reserve, signs, before, owed
    )


def _bounds(pairs: Iterable[tuple[float | None, float | None]]) -> tuple[Floats, Floats]:
    lower, upper = np.array(list(pairs), dtype=float).reshape(-1, 2).T  # None becomes NaN
    return np.where(np.isnan(lower), -math.inf, lower), np.where(np.isnan(upper), math.inf, upper)


def _roles(hints: SolverHints, rows: _Index, cost_blocks: list[Pyomo]) -> tuple[Ints, Ints]:
    role = np.full(len(rows.items), Role.ALWAYS, dtype=np.int64)
    group = np.zeros(len(rows.items), dtype=np.int64)
    groups: dict[Hashable, int] = {}
    for component, key in hints.lazy:
        places = rows.of(component.values())
        role[places] = Role.LAZY
        group[places] = [groups.setdefault((id(component), key(i)), len(groups)) for i in component]
    for component in hints.implied:
        role[rows.of(component.values())] = Role.IMPLIED
    for _, component in hints.derived:
        role[rows.of(component.values())] = Role.DEFINITION
    for block in cost_blocks:
        role[rows.of(block.component_data_objects(pyo.Constraint))] = Role.COST
    return role, group


def _labels(
    hints: SolverHints, rows: _Index, columns: _Index
) -> tuple[tuple[Label, ...], Ints, Ints]:
    numbers: dict[Label, int] = {}
    row_label = np.full(len(rows.items), NO_LABEL, dtype=np.int64)
    column_label = np.full(len(columns.items), NO_LABEL, dtype=np.int64)
    for component, label in hints.labels:
        index, target = (columns, column_label) if component.ctype is pyo.Var else (rows, row_label)
        target[index.of(component.values())] = [
            numbers.setdefault(label(i), len(numbers)) for i in component
        ]
    return tuple(numbers), row_label, column_label


def _readouts(states: Mapping[str, State], columns: _Columns) -> dict[str, Readout]:
    found: dict[str, dict[tuple[Any, ...], Pyomo]] = {}
    for name, state in states.items():
        quantities: dict[str, Mapping[Any, Pyomo]] = {
            "export_kw": {(t,): state.block.export_kw[t] for t in state.steps},
            "device_p_kw": {(o.table, o.device.id, o.step): o.p_kw for o in state.outputs},
            "device_q_kvar": state.reactive,
            "bus_p_kw": {key: pyo.quicksum(terms) for key, terms in state.p_kw.items()},
            "bus_q_kvar": {key: pyo.quicksum(terms) for key, terms in state.q_kvar.items()},
            "v2_pu": state.v2_pu,
            "spared_kw": {(t,): spared_kw for t, spared_kw in state.spared_kw.items()},
        }
        for quantity, values in quantities.items():
            found.setdefault(quantity, {}).update({(name, *k): v for k, v in values.items()})
    return {name: columns.readout(expressions) for name, expressions in found.items()}


def _provision(members: Sequence[Mapping[str, State]]) -> dict[str, Pyomo]:
    """Express each kind of device's mean change in power on activation, by table."""
    terms: dict[str, list[Pyomo]] = {}
    for states in members:
        dispatch = states[DISPATCH]
        shifts = [shift for shift in dispatch.problem.shifts if not shift.is_buffer]
        share = 1 / (len(dispatch.steps) * sum(sum(shift.per_kw) for shift in shifts))
        for shift in shifts:
            state = states[shift.name]
            for after, before in zip(state.outputs, state.before.outputs, strict=True):
                term = shift.sign.value * share * (after.p_kw - before.p_kw)
                terms.setdefault(after.table, []).append(term)
    return {table: pyo.quicksum(parts) for table, parts in terms.items()}
