"""Reactive power and the inverter's rating, for generators and batteries."""

from collections.abc import Callable, Mapping

import pyomo.environ as pyo

from vpp_reserve.case.devices import Inverter
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.rating import SIDES, loading, within_rating
from vpp_reserve.model.state import State


def add_inverters(
    state: State, block: Pyomo, devices: Mapping[str, Inverter], p_kw: Callable[[str, int], Pyomo]
) -> None:
    """Give each device reactive power, within the rating that it shares with `p_kw(id, step)`."""

    def inverter(_: Pyomo, i: str, t: int, side: int) -> Pyomo:
        return within_rating(p_kw(i, t), block.q_kvar[i, t], devices[i].rating_kva, side)

    def working_inverters(_: Pyomo, i: str, t: int, side: int, sign: int) -> Pyomo:
        share = loading(p_kw(i, t), block.q_kvar[i, t], devices[i].rating_kva, side)
        return sign * share <= working[i]

    # Without a network, reactive power has no use, and only a rating below p_kw can bind.
    if state.case.feeder is None:
        devices = {i: device for i, device in devices.items() if device.rating_kva < device.p_kw}
    shares = {i: state.working(block.local_name, i) for i in devices if devices[i].rating_kva}
    working = {i: share for i, share in shares.items() if share is not None}
    whole = [i for i in devices if i not in working]
    block.q_kvar = pyo.Var(list(devices), state.steps)
    block.inverter = pyo.Constraint(whole, state.steps, SIDES, rule=inverter)
    block.working_inverters = pyo.Constraint(
        list(working), state.steps, SIDES, (1, -1), rule=working_inverters
    )
    marks = state.case.each_in_service(x.in_service for x in devices.values())
    serves = dict(zip(devices, marks, strict=True))
    for (i, t), q_kvar in block.q_kvar.items():
        if not serves[i][t]:
            q_kvar.bounds = 0, 0
        state.q_kvar[devices[i].bus, t].append(q_kvar)
        state.reactive[block.local_name, i, t] = q_kvar
    state.hints.inactive_columns += block.q_kvar.values()
    for rows in (block.inverter, block.working_inverters):
        state.hints.lazy.append((rows, lambda index: index[:2]))
        state.hints.name_limit(rows, "inverter rating")
