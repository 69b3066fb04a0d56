"""EV sessions: a store while plugged in for a whole step, which must keep up with even charging."""

from functools import partial

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.devices import EvSession
from vpp_reserve.model.devices.storage import Reservoir, add_storage
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State
from vpp_reserve.model.uncertainty import Realisation


def add_evs(state: State) -> None:
    sessions, edges_s = state.case.sessions_in_window, state.case.edges_s
    present = state.block.model().present
    stores = {}
    for session in sessions:
        stay_s = session.arrival.timestamp(), session.departure.timestamp()
        covered = np.diff(edges_s.clip(*stay_s)) / np.diff(edges_s)
        for t in np.flatnonzero((covered > 0) & (covered < 1)).tolist():
            draw_kw = session.rate_kw * float(covered[t])
            state.p_kw[session.bus, t].append(-draw_kw * present[session.id])
        if whole := np.flatnonzero(covered == 1).tolist():
            stores[session.id] = _reservoir(state, session, range(whole[0], whole[-1] + 1), edges_s)
    block = add_storage(state, "ev_sessions", stores)
    _idle_when_absent(state, block, stores, {s.id: i for i, s in enumerate(sessions)})


def reference_kwh(session: EvSession, time_s: float) -> float:
    charged_kwh = session.rate_kw * (float(time_s) - session.arrival.timestamp()) / 3600
    energy_kwh = session.soc_arrival * session.e_kwh + session.eta_charge * charged_kwh
    return min(energy_kwh, session.e_kwh)


def catch_up_kwh(session: EvSession, time_s: float) -> float:
    """What full power gains over the reference, from this time until the car leaves."""
    left_h = max(0.0, session.departure.timestamp() - float(time_s)) / 3600
    return session.eta_charge * (session.charge_kw - session.rate_kw) * left_h


def _reservoir(state: State, session: EvSession, steps: range, edges_s: Floats) -> Reservoir:
    start_kwh, end_kwh = (reference_kwh(session, edges_s[t]) for t in (steps.start, steps.stop))
    if state.ends_freely:
        end_kwh = 0
    elif state.recovers_later:
        end_kwh -= catch_up_kwh(session, edges_s[-1])
    lowest_kwh = min(session.soc_min * session.e_kwh, start_kwh)
    return Reservoir(
        device=session,
        steps=steps,
        charge_kw=session.charge_kw,
        discharge_kw=session.discharge_kw,
        start_kwh=start_kwh,
        band_kwh=(lowest_kwh, session.e_kwh),
        end_kwh=(max(end_kwh, lowest_kwh), session.e_kwh),
        present=state.block.model().present[session.id],
    )


def _idle_when_absent(
    state: State, block: Pyomo, stores: dict[str, Reservoir], place: dict[str, int]
) -> None:
    """An absent car has no power, and its energy stays as it is.

    All its limits shrink to that one point together. So the basis of a car that is present also
    fits one that is absent, and the simplex method need not undo it.
    """
    powers = [*block.charge_kw.items(), *block.discharge_kw.items()]
    moving = [(i, power_kw, (0.0, 0.0)) for (i, _), power_kw in powers]
    moving += [(i, kwh, (stores[i].start_kwh,) * 2) for (i, _), kwh in block.energy_kwh.items()]
    rule = partial(
        _bounds,
        np.array([place[i] for i, _, _ in moving], dtype=np.int64),
        np.array([variable.bounds for _, variable, _ in moving], dtype=float).reshape(-1, 2).T,
        np.array([bounds for _, _, bounds in moving], dtype=float).reshape(-1, 2).T,
    )
    state.hints.uncertain_bounds.append(([variable for _, variable, _ in moving], rule))


def _bounds(
    session: Ints, if_present: Floats, if_absent: Floats, realisation: Realisation
) -> tuple[Floats, Floats]:
    lower, upper = np.where(realisation.present[session], if_present, if_absent)
    return lower, upper
