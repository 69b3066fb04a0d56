"""The slow way: build the Pyomo model for one realisation, and hand it whole to HiGHS."""

from functools import cache

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

from support.engine import problem_of
from vpp_reserve.case.pool import Pool
from vpp_reserve.model.build import build
from vpp_reserve.uncertainty.realisation import Uncertainty


def plain_reserve_kw(case, z, *, relaxed=False, gap=1e-7):
    """None if no operation is feasible."""
    model = _model_at(case, z, relaxed)
    model.goal = pyo.Objective(expr=model.reserve_kw, sense=pyo.maximize)
    return _optimum(model, gap)


def plain_costs(case, z):
    """C(ε), in money, as a function of the quantity in kW."""
    model = _model_at(case, z, relaxed=False)
    model.goal = pyo.Objective(expr=model.cost.dispatch_milli + model.cost.explicit_milli)

    @cache
    def cost_at(quantity_kw):
        model.reserve_kw.setlb(quantity_kw)
        milli = _optimum(model, 1e-9)
        return None if milli is None else milli / 1000

    return cost_at


def _model_at(case, z, relaxed):
    formulation = build(problem_of(case))
    realisation, model = Uncertainty.of(Pool.of(case)).realise(z), formulation.model
    for variables, rule in formulation.hints.uncertain_bounds:
        for variable, lower, upper in zip(variables, *rule(realisation), strict=True):
            variable.bounds = float(lower), float(upper)
    for block in model.component_objects(pyo.Block):
        if block.local_name == "implied":  # so that a wrong cut shows as a difference
            block.deactivate()
    if relaxed:
        pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    return model


def _optimum(model, gap):
    result = SolverFactory("highs").solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        solver_options={"mip_rel_gap": gap, "threads": 1, "output_flag": False},
    )
    if result.termination_condition == TerminationCondition.convergenceCriteriaSatisfied:
        return result.incumbent_objective
    assert "nfeasible" in result.termination_condition.name, result.termination_condition
    return None
