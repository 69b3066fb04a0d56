"""LinDistFlow in numbers agrees with the model's equations, and the compiler with Pyomo."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

from support.cases import write_case
from support.networks import village
from vpp_reserve import load_case
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.model.flows import Flows
from vpp_reserve.solve.compile import compile_problem
from vpp_reserve.solve.lazy import LazyRows
from vpp_reserve.solve.linear_terms import coefficients


@pytest.mark.parametrize(
    ("p_kw", "v_min_pu", "holds"), [(10, 0.9, True), (10, 0.999, False), (900, 0, False)]
)
def test_flows_have_the_voltages_and_limits_of_the_model(tmp_path, p_kw, v_min_pu, holds):
    loads = [{"id": f"l{bus}", "bus": bus, "p_kw": p_kw, "q_kvar": bus} for bus in (3, 12)]
    tables = {"loads": loads, "generators": [{"id": "g", "bus": 3, "p_kw": 1}]}
    settings = f"network.v_min_pu = {v_min_pu}"
    case = load_case(write_case(tmp_path, net=village(), settings=settings, **tables))
    program = compile_problem(Problem.of(Pool((case,))))
    x = np.clip(0, *program.bounds_at(program.forecast))
    lazy = LazyRows(program)
    v2_pu = program.readouts[0]["v2_pu"].at(np.append(x, lazy.derived(x)))

    flows = Flows.of(case.feeder, {bus: np.array([p_kw + 1j * bus]) for bus in (3, 12)})
    assert [flows.v2_pu[bus][0] for _, bus, _ in v2_pu] == pytest.approx(list(v2_pu.values()))
    assert flows.are_within(case.feeder, case.settings.network) == holds
    assert (len(lazy.broken(x, np.zeros(len(lazy.ids), dtype=bool))) == 0) == holds


def test_coefficients_are_those_that_pyomo_reads():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3))
    (x, y, z), places = model.x.values(), {id(v): n for n, v in model.x.items()}
    model.named = pyo.Expression(expr=x - 2 * (y + 1))
    linear = [4, x, -(x + y) / 4 + 3, (x - z + 1) * np.float64(2) - x - x, 3 * model.named - z]
    matrix, constants = coefficients(linear, places)
    for expression, row, constant in zip(linear, matrix.toarray(), constants, strict=True):
        own = generate_standard_repn(expression)
        expected = {v.index(): c for v, c in zip(own.linear_vars, own.linear_coefs, strict=True)}
        assert (list(row), constant) == ([expected.get(n, 0) for n in range(3)], own.constant)
    weights = np.random.default_rng(0).uniform(size=40).tolist()
    alone = sum(weight * x for weight in weights)
    mixed = sum(weight * x + weight * z + y for weight in weights)
    assert np.ptp(coefficients([alone, mixed], places)[0].toarray()[:, 0]) == 0
    for nonlinear in (x * y, 1 / x, x**2):
        with pytest.raises(TypeError, match="must be linear"):
            coefficients([nonlinear], places)
