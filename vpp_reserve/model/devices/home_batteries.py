"""Home batteries: their owners run them, and a call may use the power and energy that are left.

A call moves them only in its own direction, so they need neither a level nor a binary.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyomo.environ as pyo

from vpp_reserve.arrays import Bools
from vpp_reserve.case.devices import Battery
from vpp_reserve.model.devices.homes import HomeBounds, Homes, Part
from vpp_reserve.model.endurance import Call, Calls, add_call_rows, between_edges, calls_on
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State
from vpp_reserve.model.steering import not_lasting


def add_home_batteries(state: State, block: Pyomo, batteries: Sequence[Battery]) -> None:
    if not batteries:
        return
    homes, sign = Homes(state.case, batteries), int(state.shift.sign) if state.shift else 1
    places = np.array([state.unit_places.get((block.local_name, x.id), -1) for x in batteries])

    def add(part: Part, kept: Bools) -> Pyomo:
        variable = pyo.Var([(batteries[n].id, t) for n, t in np.argwhere(kept).tolist()])
        block.add_component(f"home_{part}_{'kwh' if part == 'left' else 'kw'}", variable)
        rule = HomeBounds(homes, part, sign, places, kept)
        state.hints.uncertain_bounds.append((list(variable.values()), rule))
        return variable

    every, shifts_kw = np.ones(homes.serves.shape, dtype=bool), dict[Part, Pyomo]()
    if state.dispatch is None:
        add("own", every)
    elif state.problem.has_endurance or state.recovers_later:  # else it could not be undone in time
        parts: dict[Part, Bools] = {"undone": homes.may_oppose(sign), "more": homes.serves}
        parts["spare"] = homes.serves & (homes.spare_kw > 0)
        shifts_kw = {x: add(x, kept) for x, kept in parts.items()}
        for part in ("more", "spare"):
            state.hints.name_limit(shifts_kw[part], "rated power")
    own_kw = state.in_dispatch(block).home_own_kw
    for battery in batteries:
        for t in state.steps:
            each_kw = {x: kw[battery.id, t] for x, kw in shifts_kw.items() if (battery.id, t) in kw}
            state.control(block, battery, t, own_kw[battery.id, t] + sign * sum(each_kw.values()))
            if state.is_upward:
                given_kw = sum(kw for part, kw in each_kw.items() if part != "undone")
                state.running_cost_milli.append(battery.wear_per_mwh * state.step_h * given_kw)
    if shifts_kw and state.shift and state.shift.calls_all:
        add("left", np.ones((len(batteries), len(state.steps) + 1), dtype=bool))
        _limit_energy(state, block, batteries)


def _limit_energy(state: State, block: Pyomo, batteries: Sequence[Battery]) -> None:
    def used_kwh(own: Pyomo, battery: Battery, t: int) -> Pyomo:
        # Downward, it must stop discharging before it charges, which no row without a binary can
        # ask. So all its power then counts at the higher rate.
        opposes = (battery.id, t) in own.home_undone_kw
        rate = 1 / battery.eta_discharge if state.is_upward or opposes else battery.eta_charge
        parts = (
            (own.home_undone_kw, battery.eta_charge if state.is_upward else rate),
            (own.home_more_kw, rate),
            (own.home_spare_kw, rate * getattr(battery, "spare_drain", 0)),
        )
        each = (per_kw * kw[battery.id, t] for kw, per_kw in parts if (battery.id, t) in kw)
        return state.step_h * sum(each)

    chain = [one.block.component(block.local_name) for one in state.chain]
    every, rows = list(_calls(state)), list[tuple[tuple[object, ...], Pyomo, bool]]()
    for battery in batteries:
        used = [[used_kwh(own, battery, t) for t in state.steps] for own in chain]
        left = [block.home_left_kwh[battery.id, edge] for edge in range(len(state.steps) + 1)]
        for calls, is_likely in every:
            moved_kwh = pyo.quicksum(steps * used[place][t] for place, t, steps in calls.spent())
            moved_kwh -= not_lasting(state, block.local_name, battery.id, int(calls.key[0]))
            row = moved_kwh - between_edges(left.__getitem__, calls[0].end) <= 0
            rows.append(((battery.id, "left", *calls.key), row, is_likely))
    add_call_rows(state, block, "home_energy", rows, "stored energy")


def _calls(state: State) -> Iterator[tuple[Calls, bool]]:
    if state.problem.has_endurance:
        yield from calls_on(state, state.steps, is_one_way=False)
    else:  # a call runs from its window's start
        for window in state.called_windows:
            yield from ((Calls([Call(window.start, t + 1, window.start)]), True) for t in window)
