"""End conditions of a day's windows, where the dispatch carries its stores from one to the next."""

import pyomo.environ as pyo

from vpp_reserve.model.devices.ev_sessions import catch_up_kwh, reference_kwh
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State


def add_window_ends(state: State) -> None:
    rows = state.new_block("window_ends").rows = pyo.ConstraintList()
    for window in state.windows:
        if state.dispatch is None:
            _keep_cars_on_time(state, rows, window.steps[-1])
        elif window.is_bid:
            _keep_cars_charging(state, rows, window.steps)
            if not state.recovers_later:
                _rejoin_dispatch(state, state.dispatch, rows, window.steps[-1])


def _keep_cars_on_time(state: State, rows: Pyomo, last: int) -> None:
    """Like a window by itself, each ends with at least the reference energy."""
    energy_kwh = state.block.ev_sessions.energy_kwh
    end_s = state.case.edges_s[last + 1]
    for session in state.case.sessions_in_window:
        if (session.id, last) in energy_kwh:
            rows.add(energy_kwh[session.id, last] >= reference_kwh(session, end_s))


def _keep_cars_charging(state: State, rows: Pyomo, steps: range) -> None:
    """An activation gains what even charging would, from wherever the dispatch has left the car.

    Merely reaching the reference energy would let every window spend the same lead over it.
    """
    assert state.dispatch is not None
    block, edges_s = state.block.ev_sessions, state.case.edges_s
    planned_kwh = state.dispatch.block.ev_sessions.energy_kwh
    for session in state.case.sessions_in_window:
        if not (flexible := [t for t in steps if (session.id, t) in block.slots]):
            continue
        first, last, lead_kwh = flexible[0], flexible[-1], 0
        if (session.id, first - 1) in planned_kwh:
            lead_kwh = planned_kwh[session.id, first - 1] - reference_kwh(session, edges_s[first])
        due_kwh = reference_kwh(session, edges_s[last + 1])
        if state.recovers_later:
            due_kwh -= catch_up_kwh(session, edges_s[steps.stop])
        rows.add(block.energy_kwh[session.id, last] >= due_kwh + lead_kwh)


def _rejoin_dispatch(state: State, dispatch: State, rows: Pyomo, last: int) -> None:
    """Batteries and buildings end an activation where the dispatch goes on from."""
    fleet = state.case.fleet
    for devices, path in (
        (fleet.batteries, "batteries.energy_kwh"),
        (fleet.heat_pumps, "heat_pumps.indoor_c"),
    ):
        activated, planned = (s.block.find_component(path) for s in (state, dispatch))
        for device in devices:
            rows.add(activated[device.id, last] == planned[device.id, last])
