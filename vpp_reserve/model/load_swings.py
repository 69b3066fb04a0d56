"""How far loads and home batteries move flows and voltages in the forecast's rows within a step.

The network keeps that much room, so that one set point for each step holds in all its rows.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.case import Case
from vpp_reserve.case.feeder import Feeder
from vpp_reserve.model.devices.homes import Homes
from vpp_reserve.model.rating import loading

_NOISE = 1e-9


def demand_swings_kva(case: Case) -> dict[int | None, NDArray[np.complex128]]:
    """By bus: how far the demand in each of the case's rows lies above its step's mean."""
    steps, profiles = case.steps_of(case.rows), {x.profile for x in case.fleet.loads if x.profile}
    swings = {name: case.rows.columns[name] - case.per_step(name)[steps] for name in profiles}
    found = defaultdict[int | None, NDArray[np.complex128]](lambda: np.zeros(len(steps), complex))
    for load in (load for load in case.fleet.loads if load.profile):
        found[load.bus] += load.units * complex(load.p_kw, load.q_kvar) * swings[load.profile]
    if homes := [battery for battery in case.fleet.batteries if battery.soc_profile]:
        for battery, swing_kw in zip(homes, Homes(case, homes).swings_kw, strict=True):
            found[battery.bus] -= battery.units * swing_kw
    return {bus: kva for bus, kva in found.items() if np.abs(kva).max() > _NOISE}


@dataclass(frozen=True, eq=False)
class LoadSwings:
    """The change in each row, by the bus that a branch feeds. Empty if no load swings."""

    p_kw: dict[int, Floats]
    q_kvar: dict[int, Floats]
    v2_pu: dict[int, Floats]
    steps: Ints  # of the rows

    @classmethod
    def of(cls, case: Case, feeder: Feeder) -> "LoadSwings":
        steps, swings = case.steps_of(case.rows), demand_swings_kva(case)
        if not swings:
            return cls({}, {}, {}, steps)
        p_kw, q_kvar, v2_pu = (
            defaultdict[int, Floats](lambda: np.zeros(len(steps))) for _ in range(3)
        )
        for at, kva in swings.items():
            assert at is not None
            p_kw[at], q_kvar[at] = kva.real.copy(), kva.imag.copy()
        for branch in reversed(feeder.branches):
            p_kw[branch.parent] += p_kw[branch.child]
            q_kvar[branch.parent] += q_kvar[branch.child]
        for branch in feeder.branches:
            bus = branch.child
            drop = branch.r_pu_per_kw * p_kw[bus] + branch.x_pu_per_kvar * q_kvar[bus]
            v2_pu[bus] = branch.v2_ratio * v2_pu[branch.parent] - 2 * drop
        return cls(p_kw, q_kvar, v2_pu, steps)

    def of_voltage(self, bus: int, step: int) -> tuple[float, float]:
        """The lowest and the highest change of the squared voltage."""
        return self._range(self.v2_pu[bus], step) if self.v2_pu else (0, 0)

    def of_loading(self, bus: int, step: int, rating_kva: float, side: int) -> tuple[float, float]:
        """The same for how far the flow lies towards one side of its rating."""
        if not (self.p_kw and rating_kva):
            return 0, 0
        return self._range(loading(self.p_kw[bus], self.q_kvar[bus], rating_kva, side), step)

    def _range(self, changes: Floats, step: int) -> tuple[float, float]:
        own = changes[self.steps == step].tolist()
        return min(own), max(own)
