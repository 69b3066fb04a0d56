"""The batteries' charge through a planned day, and the band that the calls leave it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.activation import Sign
from vpp_reserve.case.devices import Battery
from vpp_reserve.case.problem import Problem
from vpp_reserve.model.state import DISPATCH
from vpp_reserve.prototypes.cluster import PrototypeCase
from vpp_reserve.solve.operation import Operation


def charge_and_band_kwh(
    held: Problem, operations: Sequence[Operation]
) -> tuple[Floats, Floats, Floats]:
    """Return the charge at each edge, and its least and its most in each step.

    They add up the batteries that we run, and are empty without any.
    """
    steps, step_h = range(held.steps), held.pool.settings.product.step_h
    owed_kw = held.by_step(held.asked_kw * held.position)
    found_kwh, count = np.zeros((3, held.steps + 1)), 0
    for case, operation in zip(held.members, operations, strict=True):
        real = case.real if isinstance(case, PrototypeCase) and case.real else case
        for battery in (x for x in real.fleet.batteries if not x.soc_profile):
            gain_kw = partial(_gain_kw, battery, operation, steps)
            socs = [battery.soc_start, battery.soc_min, battery.soc_max]
            found_kwh += battery.units * battery.e_kwh * np.array(socs)[:, None]
            found_kwh[0, 1:] += step_h * gain_kw(DISPATCH).cumsum()
            count += 1
            for shift in (shift for shift in held.shifts if not shift.is_buffer):
                before = shift.before or DISPATCH
                moved_kw = [
                    sum(x.export_kw[shift.name, t] - x.export_kw[before, t] for x in operations)
                    for t in steps
                ]
                # A solution may shift further than it must.
                share = shift.per_kw @ owed_kw / np.abs(moved_kw).clip(min=1e-9)
                extra_kw = share.clip(max=1) * (gain_kw(shift.name) - gain_kw(before))
                side = 1 if shift.sign == Sign.UP else 2
                found_kwh[side, :-1] -= extra_kw * (shift.endurance_min or 0) / 60
    charge_kwh, least_kwh, most_kwh = found_kwh if count else found_kwh[:, :0]
    return charge_kwh, least_kwh[:-1], most_kwh[:-1]


def _gain_kw(battery: Battery, operation: Operation, steps: range, state: str) -> Floats:
    p_kw = np.array([operation.device_p_kw[state, "batteries", battery.id, t] for t in steps])
    return np.asarray(-p_kw * np.where(p_kw < 0, battery.eta_charge, 1 / battery.eta_discharge))
