"""Reactive power and the inverter's rating, for generators and batteries."""

from collections.abc import Callable, Mapping

import pyomo.environ as pyo

from vpp_reserve.case.devices import Inverter
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.rating import SIDES, within_rating
from vpp_reserve.model.state import State


def add_inverters(
    state: State, block: Pyomo, devices: Mapping[str, Inverter], p_kw: Callable[[str, int], Pyomo]
) -> None:
    """Give each device reactive power, within the rating that it shares with `p_kw(id, step)`."""

    def inverter(_: Pyomo, i: str, t: int, side: int) -> Pyomo:
        return within_rating(p_kw(i, t), block.q_kvar[i, t], devices[i].rating_kva, side)

    block.q_kvar = pyo.Var(list(devices), state.steps)
    block.inverter = pyo.Constraint(list(devices), state.steps, SIDES, rule=inverter)
    for (i, t), q_kvar in block.q_kvar.items():
        state.q_kvar[devices[i].bus, t].append(q_kvar)
        state.reactive[block.local_name, i, t] = q_kvar
    state.hints.inactive_columns += block.q_kvar.values()
    state.hints.lazy.append((block.inverter, lambda index: index[:2]))
    state.hints.name_limit(block.inverter, "inverter rating")
