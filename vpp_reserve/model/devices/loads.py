"""Loads: set by their profile and its error. An upward activation may shed a part of some."""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import Load
from vpp_reserve.case.learnt import OTHER_LOADS
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State
from vpp_reserve.model.uncertain_inputs import in_step


def add_block(state: State, block: Pyomo, loads: Sequence[Load]) -> None:
    shares = {name: _drawn_shares(state, name) for name in {load.profile for load in loads}}
    sheddable = {x.id: x for x in loads if x.shed_kw and x.p_kw and state.is_upward}
    _add_shedding(state, block, sheddable, shares)
    for load in loads:
        for t, share in enumerate(shares[load.profile]):
            if load.id in sheddable:
                share = share - block.shed_kw[load.id, t] / load.p_kw
            if load.gives_reserve:
                state.control(block, load, t, -load.p_kw * share)
            else:
                state.p_kw[load.bus, t].append(-load.p_kw * share)
            state.q_kvar[load.bus, t].append(-load.q_kvar * share)


def _drawn_shares(state: State, profile: str | None) -> list[Pyomo]:
    """A profile in each step, with its own error if it has one, and else with the shared one."""
    case, member = state.case, state.member
    if case.learnt.error_of(profile):
        return [member.learnt[profile, t] for t in state.steps]
    factors = [in_step(member.load_factor, t) for t in state.steps]
    if case.learnt.error_of(OTHER_LOADS):
        factors = [member.learnt[OTHER_LOADS, t] for t in state.steps]
    return [x * factor for x, factor in zip(case.per_step(profile).tolist(), factors, strict=True)]


def _add_shedding(
    state: State, block: Pyomo, loads: dict[str, Load], shares: dict[str | None, list[Pyomo]]
) -> None:
    def within_load(_: Pyomo, i: str, t: int) -> Pyomo:
        name = loads[i].profile
        return block.shed_kw[i, t] <= loads[i].p_kw * float(lowest[name][t]) * shares[name][t]

    lowest = {name: _lowest_share(state.case, name) for name in {x.profile for x in loads.values()}}
    block.shed_kw = pyo.Var(list(loads), state.steps, bounds=lambda _, i, t: (0, loads[i].shed_kw))
    block.within_load = pyo.Constraint(list(loads), state.steps, rule=within_load)
    for (i, _), shed_kw in block.shed_kw.items():
        state.running_cost_milli.append(loads[i].shed_cost_per_mwh * state.step_h * shed_kw)
    state.hints.name_limit(block.shed_kw, "sheddable power")
    state.hints.name_limit(block.within_load, "demand")


def _lowest_share(case: Case, profile: str | None) -> Floats:
    """The share of each step's load that is there in all its rows. None is, if it may feed in."""
    if profile is None:
        return case.per_step(None)
    lowest, mean = case.rows.step_lows(profile, case.edges_s), case.per_step(profile)
    draws = lowest > 0
    if error := case.learnt.error_of(profile):
        draws &= error.values.min(axis=1) >= 0
    return np.where(draws, lowest / np.where(draws, mean, 1), 0)
