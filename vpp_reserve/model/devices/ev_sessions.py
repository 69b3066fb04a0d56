"""EV sessions: a store while plugged in for a whole step, which must keep up with even charging.

This file gives a car's limits. `storage.py` makes equations of them: the energy balance, and never
charging while discharging.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise, product

import pyomo.environ as pyo

from vpp_reserve.arrays import Floats
from vpp_reserve.case.devices import EvSession
from vpp_reserve.model.devices.storage import Reservoir, add_storage, shrink_when_absent
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State, Window


def add_block(state: State, block: Pyomo, sessions: Sequence[EvSession]) -> None:
    """Add each car: a fixed draw in steps that it is there for in part, and a store in the rest."""
    edges_s, present = state.case.edges_s, state.drivers.present
    stores = {}
    for session in sessions:
        for t, draw_kw in fixed_draws_kw(session, edges_s).items():
            state.p_kw[session.bus, t].append(-draw_kw * present[session.id])
        if reservoir := reservoir_of(state, session, edges_s, present[session.id]):
            stores[session.id] = reservoir
    add_storage(state, block, stores)
    shrink_when_absent(state, block, "present", {s.id: i for i, s in enumerate(sessions)})
    if len(state.windows) > 1 and state.has_own_levels:
        _couple_windows(state, block, stores)


def reference_kwh(session: EvSession, time_s: float) -> float:
    """The energy in the car at this time, if it charges evenly over its stay."""
    charged_kwh = session.rate_kw * (float(time_s) - session.arrival.timestamp()) / 3600
    energy_kwh = session.soc_arrival * session.e_kwh + session.eta_charge * charged_kwh
    return min(energy_kwh, session.e_kwh)


def catch_up_kwh(session: EvSession, time_s: float) -> float:
    """The energy that full power gains over even charging, from this time until the car leaves."""
    left_h = max(0.0, session.departure.timestamp() - float(time_s)) / 3600
    return session.eta_charge * (session.charge_kw - session.rate_kw) * left_h


def _covered(session: EvSession, edges_s: Floats) -> list[float]:
    arrival_s, departure_s = session.arrival.timestamp(), session.departure.timestamp()
    return [
        max(0.0, min(end_s, departure_s) - max(start_s, arrival_s)) / (end_s - start_s)
        for start_s, end_s in pairwise(edges_s.tolist())
    ]


def fixed_draws_kw(session: EvSession, edges_s: Floats) -> dict[int, float]:
    """What the car draws in each step that it covers only in part."""
    shares = enumerate(_covered(session, edges_s))
    return {t: session.rate_kw * share for t, share in shares if 0 < share < 1}


def reservoir_of(
    state: State, session: EvSession, edges_s: Floats, present: Pyomo = None
) -> Reservoir | None:
    """The car's limits in the steps that it covers throughout; None if there is no such step."""
    if not (whole := [t for t, share in enumerate(_covered(session, edges_s)) if share == 1]):
        return None
    steps = range(whole[0], whole[-1] + 1)
    start_kwh, end_kwh = (reference_kwh(session, edges_s[t]) for t in (steps.start, steps.stop))
    lowest_kwh = min(session.soc_min * session.e_kwh, start_kwh)
    eased_kwh = end_kwh - catch_up_kwh(session, edges_s[-1])

    def least_kwh(time: float) -> float:
        """Any less, and the car could not reach its energy before it leaves."""
        time_s = edges_s[0] + 3600 * state.step_h * time
        return reference_kwh(session, time_s) - catch_up_kwh(session, time_s)

    return Reservoir(
        device=session,
        steps=steps,
        charge_kw=session.charge_kw,
        discharge_kw=session.discharge_kw,
        start_kwh=start_kwh,
        band_kwh=(lowest_kwh, session.e_kwh),
        end_kwh=(max(end_kwh, lowest_kwh), session.e_kwh),
        eased_end_kwh=(max(eased_kwh, lowest_kwh), session.e_kwh),
        present=present,
        least_kwh=least_kwh,
    )


def due_kwh(state: State, car: Reservoir, window: Window) -> float | None:
    """What a car must gain by the end of a day's window; None if it is not flexible in that.

    The dispatch ends each window with at least the reference energy, so its gain counts from the
    car's start. An activation gains what even charging would, from wherever the dispatch has left
    the car: merely reaching the reference would let every window spend the same lead over it.
    """
    session = car.device
    assert isinstance(session, EvSession)
    first, end = max(car.steps.start, window.steps.start), min(car.steps.stop, window.steps.stop)
    if first >= end:
        return None
    edges_s = state.case.edges_s
    from_s = edges_s[car.steps.start if state.dispatch is None else first]
    gain_kwh = reference_kwh(session, edges_s[end]) - reference_kwh(session, from_s)
    if state.recovers_later:
        gain_kwh -= catch_up_kwh(session, edges_s[window.steps.stop])
    return gain_kwh


def _couple_windows(state: State, block: Pyomo, cars: Mapping[str, Reservoir]) -> None:
    """Keep the cars charging through each window of a day. An absent car owes nothing."""
    block.window_ends = pyo.ConstraintList()
    windows = [w for w in state.windows if state.dispatch is None or state.holds_in(w)]
    for window, (name, car) in product(windows, cars.items()):
        if (gain_kwh := due_kwh(state, car, window)) is None:
            continue
        first, last = window.steps[0], min(window.steps[-1], car.steps[-1])
        before_kwh = car.start_kwh
        if state.dispatch is not None and first > car.steps[0]:
            before_kwh = state.dispatch.block.component(block.local_name).level[name, first - 1]
        block.window_ends.add(block.level[name, last] >= before_kwh + gain_kwh * car.present)
