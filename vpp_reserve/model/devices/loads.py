"""Loads: fixed by their profile and its error, which is the shared one unless it is learnt."""

from collections.abc import Sequence

from vpp_reserve.case.devices import Load
from vpp_reserve.case.learnt import OTHER_LOADS
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State
from vpp_reserve.model.uncertain_inputs import in_step


def add_block(state: State, block: Pyomo, loads: Sequence[Load]) -> None:
    factors = [in_step(state.member.load_factor, t) for t in state.steps]
    if state.case.learnt.error_of(OTHER_LOADS):
        factors = [state.member.learnt[OTHER_LOADS, t] for t in state.steps]
    profiles = {name: state.case.per_step(name).tolist() for name in {x.profile for x in loads}}
    for load in loads:
        is_learnt = state.case.learnt.error_of(load.profile) is not None
        for t, share in enumerate(profiles[load.profile]):
            size, factor = share, factors[t]
            if is_learnt:
                size, factor = 1, state.member.learnt[load.profile, t]
            state.p_kw[load.bus, t].append(-load.p_kw * size * factor)
            state.q_kvar[load.bus, t].append(-load.q_kvar * size * factor)
