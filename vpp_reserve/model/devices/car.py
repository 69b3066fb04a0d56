"""What one charging session allows, as plain numbers. `ev_sessions.py` makes equations of them.

A car is flexible in the steps for which it is plugged in throughout, and must keep up with its
reference, which charges evenly. Its energy is counted from the start of its first flexible step.
"""

import math

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.activation import Shift, Sign
from vpp_reserve.case.devices import EvSession
from vpp_reserve.model.devices.storage import Reservoir
from vpp_reserve.model.state import State


def fixed_draws_kw(session: EvSession, edges_s: Floats) -> dict[int, float]:
    """What the car draws in each step that it covers only in part."""
    shares = enumerate(_covered(session, edges_s))
    return {t: session.rate_kw * share for t, share in shares if 0 < share < 1}


def reservoir_of(session: EvSession, edges_s: Floats) -> Reservoir | None:
    """The car's limits in its flexible steps; None if it has no such step."""
    if not (whole := [t for t, share in enumerate(_covered(session, edges_s)) if share == 1]):
        return None
    steps = range(whole[0], whole[-1] + 1)
    start_kwh = _reference_kwh(session, edges_s[steps.start])
    lowest_kwh = min(session.soc_min * session.e_kwh - start_kwh, 0.0)
    full_kwh = session.e_kwh - start_kwh
    end_kwh = _reference_kwh(session, edges_s[steps.stop]) - start_kwh
    eased_kwh = end_kwh - catch_up_kwh(session, edges_s[-1])

    def band_at(time: float) -> tuple[float, float]:
        """An activation must leave enough for the car to reach its energy before it departs."""
        time_s = edges_s[0] + (edges_s[1] - edges_s[0]) * min(max(time, steps.start), steps.stop)
        least_kwh = _reference_kwh(session, time_s) - catch_up_kwh(session, time_s) - start_kwh
        return max(lowest_kwh, float(least_kwh)), full_kwh

    return Reservoir(
        device=session,
        steps=steps,
        charge_kw=session.charge_kw,
        discharge_kw=session.discharge_kw,
        start_kwh=0.0,
        band_kwh=(lowest_kwh, full_kwh),
        end_kwh=(end_kwh, full_kwh),
        eased_end_kwh=(max(eased_kwh, lowest_kwh), full_kwh),
        activation_band_kwh=band_at,
    )


def steady_shifts_kw(car: Reservoir, shift: Shift, step_h: float) -> Floats:
    """How far a car that charges evenly can shift in each flexible step, whatever the rest ask."""
    session = car.device
    assert isinstance(session, EvSession)
    most_kw = session.rate_kw if shift.sign == Sign.UP else session.charge_kw - session.rate_kw
    if shift.is_buffer:
        return np.full(len(car.steps), most_kw)
    if session.ramp_kw_per_min is not None:
        most_kw = min(most_kw, session.ramp_kw_per_min * shift.ramp_min)
    lasts_h, since = (
        shift.lasts_min(is_one_way=session.is_one_way) / 60,
        np.arange(len(car.steps) + 1),
    )
    level_kwh = session.eta_charge * session.rate_kw * step_h * since
    left_kwh = car.band_kwh[1] - level_kwh
    if shift.sign == Sign.UP:
        left_kwh = level_kwh - [car.band_at(car.steps.start + n)[0] for n in since.tolist()]
    # What is left is concave in time, so of the calls through a step, the first or last has least.
    last = (since[1:] + math.ceil(lasts_h / step_h)).clip(max=len(car.steps))
    least_kwh = np.minimum(left_kwh[:-1], left_kwh[last])
    return np.asarray(least_kwh / (session.eta_charge * lasts_h)).clip(0, most_kw)


def due_kwh(state: State, car: Reservoir, window: range, edges_s: Floats) -> float | None:
    """What a car must gain by the end of a day's window; None if it is not flexible in that.

    The dispatch ends each window with at least the reference energy, so its gain counts from the
    car's start. An activation gains what even charging would, from wherever the dispatch has left
    the car: merely reaching the reference would let every window spend the same lead over it.
    """
    session = car.device
    assert isinstance(session, EvSession)
    first, end = max(car.steps.start, window.start), min(car.steps.stop, window.stop)
    if first >= end:
        return None
    from_s = edges_s[car.steps.start if state.dispatch is None else first]
    gain_kwh = _reference_kwh(session, edges_s[end]) - _reference_kwh(session, from_s)
    if state.recovers_later:
        gain_kwh -= catch_up_kwh(session, edges_s[window.stop])
    return gain_kwh


def _reference_kwh(session: EvSession, time_s: float) -> float:
    """The energy in the car at this time, if it charges evenly over its stay."""
    charged_kwh = session.rate_kw * (float(time_s) - session.arrival.timestamp()) / 3600
    energy_kwh = session.soc_arrival * session.e_kwh + session.eta_charge * charged_kwh
    return min(energy_kwh, session.e_kwh)


def catch_up_kwh(session: EvSession, time_s: float) -> float:
    """The energy that full power gains over even charging, from this time until the car leaves."""
    left_h = max(0.0, session.departure.timestamp() - float(time_s)) / 3600
    return session.eta_charge * (session.charge_kw - session.rate_kw) * left_h


def _covered(session: EvSession, edges_s: Floats) -> list[float]:
    """The share of each step for which the car is plugged in."""
    arrival_s, departure_s = session.arrival.timestamp(), session.departure.timestamp()
    return list((np.diff(edges_s.clip(arrival_s, departure_s)) / np.diff(edges_s)).tolist())
