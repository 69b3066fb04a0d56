"""The reserve product: a quantity held in every step, and reached within the ramp time."""

import pyomo.environ as pyo

from vpp_reserve.case.settings import Product
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State


def activations(product: Product) -> dict[str, float]:
    """For each activated state, its change in export for each kW of reserve."""
    if product.direction == "symmetric":
        return {"up": 1, "down": -product.down_ratio}
    return {product.direction: 1 if product.direction == "up" else -1}


def add_activation(state: State, dispatch: State, reserve_kw: list[Pyomo]) -> None:
    """`reserve_kw` is for each step."""
    block = state.new_block("product")
    _hold_reserve(block, state, dispatch, reserve_kw)
    _limit_ramp(block, state, dispatch)


def _hold_reserve(block: Pyomo, state: State, dispatch: State, reserve_kw: list[Pyomo]) -> None:
    ratio = abs(activations(state.case.settings.product)[state.name])
    higher, lower = (state, dispatch) if state.name == "up" else (dispatch, state)
    higher_kw, lower_kw = higher.export_kw(), lower.export_kw()
    block.reserve = pyo.Constraint(
        state.steps, rule=lambda _, t: higher_kw[t] - lower_kw[t] - ratio * reserve_kw[t] >= 0
    )


def _limit_ramp(block: Pyomo, state: State, dispatch: State) -> None:
    ramp_min = state.case.settings.product.ramp_min
    for kind in dict.fromkeys(output.kind for output in state.outputs):
        rows = pyo.ConstraintList()
        block.add_component(f"{kind}_ramp", rows)
        state.hints.name_limit(rows, kind, "ramp rate")
        for activated, planned in zip(state.outputs, dispatch.outputs, strict=True):
            rate_kw_per_min = activated.device.ramp_kw_per_min
            if activated.kind == kind and rate_kw_per_min is not None:
                reach_kw = rate_kw_per_min * ramp_min
                rows.add((-reach_kw, activated.p_kw - planned.p_kw, reach_kw))
