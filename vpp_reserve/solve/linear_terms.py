"""Reads the coefficients of linear Pyomo expressions.

Pyomo's own readers allow for fixed variables, parameters and nonlinear terms. Our models have none
of those, and a control room compiles one every quarter of an hour, so this one is much quicker.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
from pyomo.core.expr import (
    DivisionExpression,
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
    is_constant,
    value,
)
from scipy.sparse import csr_array

from vpp_reserve.arrays import Floats
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.stop import raise_if_stopped


def coefficients(
    expressions: Iterable[Pyomo], places: Mapping[int, int]
) -> tuple[csr_array, Floats]:
    """Return a row and a constant for each. `places` has each variable's column, by its `id`."""
    values, columns, starts, constants = list[float](), list[int](), [0], list[float]()
    # Terms are added in the order in which they stand, so that equal sums cancel exactly.
    row = defaultdict[int, float](float)

    def add(node: Pyomo, factor: float) -> None:
        kind = type(node)
        if (column := places.get(id(node))) is not None:
            row[column] += factor
        elif kind is MonomialTermExpression:
            weight, variable = node.args
            row[places[id(variable)]] += factor * weight
        elif kind is LinearExpression or kind is SumExpression:
            for term in node.args:
                add(term, factor)
        elif kind is NegationExpression:
            add(node.arg(0), -factor)
        elif is_constant(node):
            constants[-1] += factor * value(node)
        elif kind is ProductExpression and any(map(is_constant, node.args)):
            weight, term = node.args if is_constant(node.arg(0)) else node.args[::-1]
            add(term, factor * value(weight))
        elif kind is DivisionExpression and is_constant(node.arg(1)):
            add(node.arg(0), factor / value(node.arg(1)))
        elif node.is_named_expression_type():
            add(node.expr, factor)
        else:
            raise TypeError(f"the model must be linear, unlike {node}")

    for expression in expressions:
        raise_if_stopped()  # for a stop that another rank passes on
        constants.append(0)
        add(expression, 1)
        columns.extend(row)
        values.extend(row.values())
        starts.append(len(columns))
        row.clear()
    shape = len(constants), len(places)
    matrix = csr_array((np.array(values, dtype=float), columns, starts), shape=shape)
    matrix.sort_indices()
    matrix.eliminate_zeros()
    return matrix, np.array(constants, dtype=float)
