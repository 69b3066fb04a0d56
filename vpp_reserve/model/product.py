"""The products that are held: a quantity in every step, which is reached within the ramp time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyomo.environ as pyo

from vpp_reserve.case.devices import KINDS
from vpp_reserve.case.problem import Problem
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import Output, State
from vpp_reserve.model.steering import not_held_kw

Held = Mapping[tuple[int, int], Pyomo]  # what one member holds, by product and window


def add_position(model: Pyomo, problem: Problem) -> tuple[list[Pyomo], list[Held]]:
    """Divide q times the position among the members. Return each one's block, and its part."""
    if problem.is_open:
        wanted_kw = _add_open_position(model, problem)
    else:
        model.reserve_kw = pyo.Var(bounds=(0, None if problem.is_held.any() else 0))
        wanted_kw = {
            (product, window): float(share) * model.reserve_kw
            for (product, window), share in np.ndenumerate(problem.position)
        }
    if len(problem.members) == 1:
        return [model], [wanted_kw]

    def held_together(_: Pyomo, product: int, window: int) -> Pyomo:
        key = product, window
        return pyo.quicksum(block.held_kw[key] for block in blocks) - wanted_kw[key] == 0

    model.member = pyo.Block(range(len(problem.members)))
    blocks = list(model.member.values())
    for block in blocks:
        block.held_kw = pyo.Var(list(wanted_kw), within=pyo.NonNegativeReals)
    model.held_together = pyo.Constraint(list(wanted_kw), rule=held_together)
    return blocks, [block.held_kw for block in blocks]


def _add_open_position(model: Pyomo, problem: Problem) -> Held:
    """Hold q more than is `asked_kw` in each block. That is a variable, which each solve pins."""
    keys = list(np.ndindex(problem.position.shape))
    model.reserve_kw, model.asked_kw = pyo.Var(), pyo.Var(keys, bounds=(0, 0))
    model.position_kw = pyo.Var(
        keys, bounds=lambda _, *key: (0, None if problem.position[key] else 0)
    )
    model.held_as_asked = pyo.Constraint(
        keys,
        rule=lambda _, *key: model.position_kw[key] - model.asked_kw[key] - model.reserve_kw >= 0,
    )
    return {key: model.position_kw[key] for key in keys}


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


def add_activation(state: State, shifted: Sequence[State], held_kw: Held) -> None:
    """Make a state differ from the one before by what is held. `shifted` are all such states."""
    block = state.new_block("product")
    if state.is_buffer:
        opposite = [x for x in shifted if not x.is_buffer and x.is_upward != state.is_upward]
        _spare_generators(state, opposite)
    _hold_reserve(block, state, held_kw)
    if not state.is_buffer:
        _limit_ramp(block, state)
        if not state.has_own_levels:
            _follow_the_call(block, state)


def _hold_reserve(block: Pyomo, state: State, held_kw: Held) -> None:
    def reserve(_: Pyomo, t: int) -> Pyomo:
        needed_kw = state.owed_kw[t] - state.spared_kw.get(t, 0) - not_held_kw(state, t)
        return higher.block.export_kw[t] - lower.block.export_kw[t] - needed_kw >= 0

    assert state.shift
    higher, lower = (state, state.before) if state.is_upward else (state.before, state)
    for window, steps in enumerate(state.problem.windows):
        each_kw = (kw * held_kw[product, window] for product, kw in enumerate(state.shift.per_kw))
        state.owed_kw += [sum(each_kw)] * len(steps)
    block.reserve = pyo.Constraint(state.steps, rule=reserve)


def _spare_generators(buffer: State, opposite: Sequence[State]) -> None:
    """No buffer is owed for the part of an opposite bid that needs no stored energy or heat."""
    terms = defaultdict[int, list[Pyomo]](list)
    for state in opposite:
        assert state.shift
        share, of_stores = state.shift.buffer_share, []
        for output, shift_kw in _shifts_kw(state):
            if KINDS[output.table].has_level:
                of_stores.append((output.step, -share * shift_kw))
            elif len(opposite) == 1:
                terms[output.step].append(share * shift_kw)
        if len(opposite) > 1:
            # Generators could give more than one product asks, and so spare another's buffer.
            for t, term in [*enumerate(share * kw for kw in state.owed_kw), *of_stores]:
                terms[t].append(term)
    buffer.spared_kw = {t: pyo.quicksum(own) for t, own in terms.items()}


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
    for activated, planned in zip(state.outputs, state.before.outputs, strict=True):
        higher, lower = (activated, planned) if state.is_upward else (planned, activated)
        yield activated, higher.p_kw - lower.p_kw


def _limit_ramp(block: Pyomo, state: State) -> None:
    assert state.shift
    ramp_min = state.shift.ramp_min
    for table in dict.fromkeys(output.table for output in state.outputs):
        rows = pyo.ConstraintList()
        block.add_component(f"{table}_ramp", rows)
        state.hints.name_limit(rows, "ramp rate", table=table)
        for activated, planned in zip(state.outputs, state.before.outputs, strict=True):
            rate_kw_per_min = activated.device.ramp_kw_per_min
            if activated.table == table and rate_kw_per_min is not None:
                reach_kw, change_kw = rate_kw_per_min * ramp_min, activated.p_kw - planned.p_kw
                if (working := state.working(table, activated.device.id)) is None:
                    rows.add((-reach_kw, change_kw, reach_kw))
                else:
                    rows.add(change_kw <= reach_kw * working)
                    rows.add(change_kw >= -reach_kw * working)
