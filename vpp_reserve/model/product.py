"""The reserve product: a quantity held in every step, and reached within the ramp time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import pyomo.environ as pyo

from vpp_reserve.case.devices import KINDS
from vpp_reserve.case.settings import Product
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import DISPATCH, Output, State, Window


def activations(product: Product) -> dict[str, float]:
    """For each activated state, its change in export for each kW of reserve."""
    if product.direction == "symmetric":
        return {"up": 1, "down": -product.down_ratio}
    return {product.direction: 1 if product.direction == "up" else -1}


def buffers(product: Product) -> dict[str, float]:
    """For each buffer state, its change in export for each kW of reserve.

    A store must keep power free beyond its bid, to restore its charge: a share of the opposite bid.
    This is the change where stores give all of that bid. `State.spared_kw` is what they do not.
    """
    bid = activations(product)
    up, down, share = bid.get("up", 0), bid.get("down", 0), product.buffer_share
    states = {"up_buffer": up - share * down} if share * down else {}
    return states | ({"down_buffer": down - share * up} if share * up else {})


def shifts(product: Product) -> dict[str, float]:
    """The change in export for each kW of reserve, in every state but the dispatch."""
    return activations(product) | buffers(product)


def sides(product: Product) -> tuple[float, float]:
    """What each kW of reserve holds upward, and downward."""
    bid = activations(product)
    return bid.get("up", 0), -bid.get("down", 0)


def shifts_in(product: Product, window: Window) -> dict[str, float]:
    """The `shifts` of a window, whose awards may differ from the product in their sides."""
    if window.sides is None:
        return shifts(product)
    (up, down), share = window.sides, product.buffer_share
    every = {"up": up, "down": -down, "up_buffer": up + share * down}
    return {name: every.get(name, -down - share * up) for name in shifts(product)}


def add_net_export(state: State) -> None:
    """Add `export_kw[step]`. The network is lossless, so it is the sum over the buses."""
    terms: list[list[Pyomo]] = [[] for _ in state.steps]
    for (_, step), at_bus in state.p_kw.items():
        terms[step] += at_bus
    block = state.block
    block.export_kw = pyo.Var(state.steps)
    block.net_export = pyo.Constraint(
        state.steps, rule=lambda _, t: block.export_kw[t] - pyo.quicksum(terms[t]) == 0
    )


def add_activation(state: State, states: Mapping[str, State], held_kw: list[Pyomo]) -> None:
    """Make an activated state differ from the dispatch by the quantity of each window."""
    block, dispatch = state.new_block("product"), states[DISPATCH]
    if state.is_buffer:
        _spare_generators(state, states["down" if state.is_upward else "up"])
    _hold_reserve(block, state, dispatch, held_kw)
    if not state.is_buffer:
        _limit_ramp(block, state, dispatch)
        if not state.has_own_levels:
            _follow_the_call(block, state)


def _hold_reserve(block: Pyomo, state: State, dispatch: State, held_kw: list[Pyomo]) -> None:
    def reserve(_: Pyomo, t: int) -> Pyomo:
        needed_kw = ratios[t] * state.held_kw[t] - state.spared_kw.get(t, 0)
        return higher.block.export_kw[t] - lower.block.export_kw[t] - needed_kw >= 0

    product = state.case.settings.product
    ratios = [abs(shifts_in(product, w)[state.name]) for w in state.windows for _ in w.steps]
    higher, lower = (state, dispatch) if state.is_upward else (dispatch, state)
    state.held_kw = [held_kw[n] for n, window in enumerate(state.windows) for _ in window.steps]
    block.reserve = pyo.Constraint(state.steps, rule=reserve)


def _spare_generators(buffer: State, opposite: State) -> None:
    """No buffer is owed for the part of the opposite bid that needs no stored energy or heat."""
    share, terms = buffer.case.settings.product.buffer_share, defaultdict[int, list[Pyomo]](list)
    for output, shift_kw in _shifts_kw(opposite):
        if not KINDS[output.table].has_level:
            terms[output.step].append(shift_kw)
    buffer.spared_kw = {t: share * pyo.quicksum(shifts_kw) for t, shifts_kw in terms.items()}


def _follow_the_call(block: Pyomo, state: State) -> None:
    """Let no device work against the call. A store that did would sell another one's losses."""
    block.follows_call, block.lazy_follows_call = pyo.ConstraintList(), pyo.ConstraintList()
    for output, shift_kw in _shifts_kw(state):
        # A two-way store has tighter rows of its own, on its charging and on its discharging.
        rows = block.follows_call if output.device.is_one_way else block.lazy_follows_call
        rows.add(shift_kw >= 0)
    state.hints.lazy.append((block.lazy_follows_call, lambda index: index))


def _shifts_kw(state: State) -> Iterator[tuple[Output, Pyomo]]:
    """Yield each device's change in power in each step, counted in the direction of the call."""
    assert state.dispatch is not None
    for activated, planned in zip(state.outputs, state.dispatch.outputs, strict=True):
        higher, lower = (activated, planned) if state.is_upward else (planned, activated)
        yield activated, higher.p_kw - lower.p_kw


def _limit_ramp(block: Pyomo, state: State, dispatch: State) -> None:
    ramp_min = state.case.settings.product.ramp_min
    for table in dict.fromkeys(output.table for output in state.outputs):
        rows = pyo.ConstraintList()
        block.add_component(f"{table}_ramp", rows)
        state.hints.name_limit(rows, "ramp rate", table=table)
        for activated, planned in zip(state.outputs, dispatch.outputs, strict=True):
            rate_kw_per_min = activated.device.ramp_kw_per_min
            if activated.table == table and rate_kw_per_min is not None:
                reach_kw, change_kw = rate_kw_per_min * ramp_min, activated.p_kw - planned.p_kw
                if (working := state.working(table, activated.device.id)) is None:
                    rows.add((-reach_kw, change_kw, reach_kw))
                else:
                    rows.add(change_kw <= reach_kw * working)
                    rows.add(change_kw >= -reach_kw * working)
