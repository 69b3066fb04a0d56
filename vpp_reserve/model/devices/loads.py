"""Loads: fixed by their profile and the shared load error."""

from vpp_reserve.model.drivers import in_step
from vpp_reserve.model.state import State


def add_loads(state: State) -> None:
    factors = [in_step(state.block.model().load_factor, t) for t in state.steps]
    loads = state.case.fleet.loads
    profiles = {name: state.case.per_step(name).tolist() for name in {x.profile for x in loads}}
    for load in loads:
        for t, share in enumerate(profiles[load.profile]):
            state.p_kw[load.bus, t].append(-load.p_kw * share * factors[t])
            state.q_kvar[load.bus, t].append(-load.q_kvar * share * factors[t])
