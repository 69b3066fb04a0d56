"""The cost of holding reserve. Energy is in kWh and prices per MWh, so money is in thousandths."""

import numpy as np
import pyomo.environ as pyo

from vpp_reserve.case.forecast import PRICE
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State


def add_cost(model: Pyomo, dispatch: State, activated: list[State]) -> None:
    """Add the two parts of C(ε): the dispatch's net cost, and the explicit cost of activation."""
    case = dispatch.case
    running_milli = {s.name: pyo.quicksum(s.running_cost_milli) for s in [dispatch, *activated]}
    # The block is there also without prices, so that g is the same with and without a curve.
    prices = (case.per_step(PRICE) if case.has_prices else np.zeros(len(dispatch.steps))).tolist()
    revenue_milli = pyo.quicksum(
        price * dispatch.step_h * export_kw
        for price, export_kw in zip(prices, dispatch.block.export_kw.values(), strict=True)
    )

    def extra_cost(block: Pyomo, name: str) -> Pyomo:
        return block.extra_milli[name] >= running_milli[name] - running_milli[before[name]]

    def share(state: State) -> float:
        own = state.shift.activation_share if state.shift else None
        return case.settings.supply_curve.activation_share if own is None else own

    block = model.cost = pyo.Block()
    before = {state.name: state.before.name for state in activated}
    names = list(before)
    block.extra_milli = pyo.Var(names, within=pyo.NonNegativeReals)
    block.extra_cost = pyo.Constraint(names, rule=extra_cost)
    block.dispatch_milli = pyo.Expression(expr=running_milli[dispatch.name] - revenue_milli)
    block.explicit_milli = pyo.Expression(
        expr=pyo.quicksum(share(state) * block.extra_milli[state.name] for state in activated)
    )
