"""Loads: fixed by their profile and the shared load error."""

from vpp_reserve.model.state import State


def add_loads(state: State) -> None:
    factor = state.block.model().load_factor
    loads = state.case.fleet.loads
    profiles = {name: state.case.per_step(name).tolist() for name in {x.profile for x in loads}}
    for load in loads:
        for t, share in enumerate(profiles[load.profile]):
            state.p_kw[load.bus, t].append(-load.p_kw * share * factor)
            state.q_kvar[load.bus, t].append(-load.q_kvar * share * factor)
