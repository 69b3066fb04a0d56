"""From Pyomo to a `Program`.

Pyomo's own matrix compiler drops, splits and renumbers; the fast path needs every row and column
to stay where the blocks' hints say it is.
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.case import Case
from vpp_reserve.model.build import Formulation, build
from vpp_reserve.model.hints import Label, Pyomo, SolverHints
from vpp_reserve.model.product import activations
from vpp_reserve.model.state import DISPATCH, Window
from vpp_reserve.solve.program import NO_LABEL, Program, Readout, Role, Rows


def compile_case(case: Case, windows: Sequence[Window] = ()) -> Program:
    with PauseGC():  # the collector would walk the growing model again and again
        return _compile(build(case, windows), case)


class _Index:
    """Positions of Pyomo objects, which cannot be dictionary keys themselves."""

    def __init__(self, items: list[Pyomo]) -> None:
        self.items = items
        self._place = {id(item): i for i, item in enumerate(items)}

    def of(self, items: Iterable[Pyomo]) -> Ints:
        return np.array([self._place[id(item)] for item in items], dtype=np.int64)

    def linear(self, expressions: Iterable[Pyomo]) -> tuple[csr_array, Floats]:
        """The coefficients of the expressions, and their constants."""
        values, columns, starts, constants = [], [], [0], []
        for expression in expressions:
            terms = generate_standard_repn(expression, quadratic=False)
            assert terms.is_linear()
            values += terms.linear_coefs
            columns += [self._place[id(variable)] for variable in terms.linear_vars]
            starts.append(len(columns))
            constants.append(terms.constant)
        shape = len(constants), len(self.items)
        matrix = csr_array((np.array(values, dtype=float), columns, starts), shape=shape)
        matrix.eliminate_zeros()
        return matrix, np.array(constants, dtype=float)


def _compile(formulation: Formulation, case: Case) -> Program:
    model, hints = formulation.model, formulation.hints
    derived = [variable for component, _ in hints.derived for variable in component.values()]
    skip = set(map(id, derived))
    free = [v for v in model.component_data_objects(pyo.Var) if id(v) not in skip]
    continuous = [variable for variable in free if not variable.is_binary()]
    binaries = [variable for variable in free if variable.is_binary()]
    columns = _Index(continuous + binaries + derived)
    rows = _Index(list(model.component_data_objects(pyo.Constraint, active=True)))

    matrix, constants = columns.linear(row.body for row in rows.items)
    row_lower, row_upper = _bounds(rows.items)
    lower, upper = _bounds(columns.items)
    role, group = _roles(formulation, rows)
    role[np.diff(matrix[:, len(continuous) : len(free)].indptr) > 0] = Role.INTEGER
    labels, row_label, column_label = _labels(hints, rows, columns)
    costs = [model.cost.dispatch_milli, model.cost.explicit_milli]
    dispatch_cost, explicit_cost = columns.linear(costs)[0][:, : len(continuous)].toarray()
    provision = _provision(formulation, case)
    return Program(
        rows=Rows(matrix, row_lower - constants, row_upper - constants),
        role=role,
        group=group,
        lower=lower,
        upper=upper,
        continuous=len(continuous),
        binaries=len(binaries),
        reserve=int(columns.of([model.reserve_kw])[0]),
        held=columns.of(model.held_kw.values()),
        charge=columns.of(charge for charge, _ in hints.exclusive),
        discharge=columns.of(discharge for _, discharge in hints.exclusive),
        inactive_columns=columns.of(hints.inactive_columns),
        dispatch_cost=dispatch_cost,
        explicit_cost=explicit_cost,
        uncertainty=formulation.uncertainty,
        moving=columns.of(
            variable for variables, _ in hints.uncertain_bounds for variable in variables
        ),
        rules=tuple(rule for _, rule in hints.uncertain_bounds),
        labels=labels,
        row_label=row_label,
        column_label=column_label,
        kinds=tuple(provision),
        provision=columns.linear(provision.values())[0][:, : len(continuous)],
        readouts=_readouts(formulation, columns),
        duration_h=case.settings.product.steps * case.settings.product.step_h,
        steps=case.settings.product.steps,
    )


def _bounds(items: list[Pyomo]) -> tuple[Floats, Floats]:
    lower = [-math.inf if (bound := item.lb) is None else bound for item in items]
    upper = [math.inf if (bound := item.ub) is None else bound for item in items]
    return np.array(lower, dtype=float), np.array(upper, dtype=float)


def _roles(formulation: Formulation, rows: _Index) -> tuple[Ints, Ints]:
    role = np.full(len(rows.items), Role.ALWAYS, dtype=np.int64)
    group = np.zeros(len(rows.items), dtype=np.int64)
    groups: dict[Hashable, int] = {}
    for component, key in formulation.hints.lazy:
        places = rows.of(component.values())
        role[places] = Role.LAZY
        group[places] = [groups.setdefault((id(component), key(i)), len(groups)) for i in component]
    for _, component in formulation.hints.derived:
        role[rows.of(component.values())] = Role.DEFINITION
    role[rows.of(formulation.model.cost.component_data_objects(pyo.Constraint))] = Role.COST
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


def _readouts(formulation: Formulation, columns: _Index) -> dict[str, Readout]:
    found: dict[str, dict[tuple[Any, ...], Pyomo]] = {}
    for name, state in formulation.states.items():
        quantities: dict[str, Mapping[Any, Pyomo]] = {
            "device_p_kw": {(o.kind, o.device.id, o.step): o.p_kw for o in state.outputs},
            "device_q_kvar": state.reactive,
            "bus_p_kw": {key: pyo.quicksum(terms) for key, terms in state.p_kw.items()},
            "bus_q_kvar": {key: pyo.quicksum(terms) for key, terms in state.q_kvar.items()},
            "v2_pu": state.v2_pu,
        }
        for quantity, values in quantities.items():
            found.setdefault(quantity, {}).update({(name, *k): v for k, v in values.items()})
    return {name: Readout(tuple(v), columns.linear(v.values())[0]) for name, v in found.items()}


def _provision(formulation: Formulation, case: Case) -> dict[str, Pyomo]:
    terms: dict[str, list[Pyomo]] = {}
    product, planned = case.settings.product, formulation.states[DISPATCH].outputs
    changes = activations(product)
    share = 1 / (product.steps * sum(map(abs, changes.values())))
    for name, change in changes.items():
        for after, before in zip(formulation.states[name].outputs, planned, strict=True):
            term = math.copysign(share, change) * (after.p_kw - before.p_kw)
            terms.setdefault(after.kind, []).append(term)
    return {kind: pyo.quicksum(parts) for kind, parts in terms.items()}
