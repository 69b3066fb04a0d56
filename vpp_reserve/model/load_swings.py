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
from vpp_reserve.model.flows import Demand, Flows
from vpp_reserve.model.rating import loading

_NOISE = 1e-9


def demand_swings_kva(case: Case) -> Demand:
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
    """The change of the flows in each row. None if no load swings."""

    flows: Flows | None
    steps: Ints  # of the rows

    @classmethod
    def of(cls, case: Case, feeder: Feeder) -> "LoadSwings":
        swings = demand_swings_kva(case)
        flows = Flows.of(feeder, swings, as_change=True) if swings else None
        return cls(flows, case.steps_of(case.rows))

    def of_voltage(self, bus: int, step: int) -> tuple[float, float]:
        """The lowest and the highest change of the squared voltage."""
        return self._range(self.flows.v2_pu[bus], step) if self.flows else (0, 0)

    def of_loading(self, bus: int, step: int, rating_kva: float, side: int) -> tuple[float, float]:
        """The same for how far the flow lies towards one side of its rating."""
        if not (self.flows and rating_kva):
            return 0, 0
        p_kw, q_kvar = self.flows.p_kw[bus], self.flows.q_kvar[bus]
        return self._range(loading(p_kw, q_kvar, rating_kva, side), step)

    def _range(self, changes: Floats, step: int) -> tuple[float, float]:
        own = changes[self.steps == step].tolist()
        return min(own), max(own)
