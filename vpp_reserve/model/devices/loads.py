"""Loads: fixed by their profile and the shared load error."""

from collections.abc import Sequence

from vpp_reserve.case.devices import Load
from vpp_reserve.model.drivers import in_step
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State


def add_block(state: State, block: Pyomo, loads: Sequence[Load]) -> None:
    factors = [in_step(state.drivers.load_factor, t) for t in state.steps]
    profiles = {name: state.case.per_step(name).tolist() for name in {x.profile for x in loads}}
    for load in loads:
        for t, share in enumerate(profiles[load.profile]):
            state.p_kw[load.bus, t].append(-load.p_kw * share * factors[t])
            state.q_kvar[load.bus, t].append(-load.q_kvar * share * factors[t])
