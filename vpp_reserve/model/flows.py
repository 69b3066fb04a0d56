"""LinDistFlow in numbers, for demand that is known. `network.py` has it as equations."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vpp_reserve.arrays import Floats
from vpp_reserve.case.feeder import Feeder
from vpp_reserve.case.settings import NetworkSettings
from vpp_reserve.model.rating import SIDES, within_rating

Demand = Mapping[int | None, NDArray[np.complex128]]  # in kVA by bus, for any number of moments

_NOISE = 1e-9


class Flows(NamedTuple):
    """By the bus that a branch feeds."""

    p_kw: dict[int, Floats]
    q_kvar: dict[int, Floats]
    v2_pu: dict[int, Floats]

    @classmethod
    def of(cls, feeder: Feeder, demand_kva: Demand, *, as_change: bool = False) -> "Flows":
        """`as_change` gives what this demand adds to the flows and voltages of another."""
        none = np.zeros(np.broadcast_shapes(*map(np.shape, demand_kva.values())))
        p_kw, q_kvar = (defaultdict[int, Floats](none.copy) for _ in range(2))
        for at, kva in demand_kva.items():
            assert at is not None
            p_kw[at], q_kvar[at] = kva.real.copy(), kva.imag.copy()
        for branch in reversed(feeder.branches):
            p_kw[branch.parent] += p_kw[branch.child]
            q_kvar[branch.parent] += q_kvar[branch.child]
        v2_pu = {root.bus: none + (0 if as_change else root.vm_pu**2) for root in feeder.roots}
        for branch in feeder.branches:
            bus = branch.child
            drop = branch.r_pu_per_kw * p_kw[bus] + branch.x_pu_per_kvar * q_kvar[bus]
            v2_pu[bus] = branch.v2_ratio * v2_pu[branch.parent] - 2 * drop
        return cls(p_kw, q_kvar, v2_pu)

    def are_within(self, feeder: Feeder, limits: NetworkSettings) -> bool:
        """Whether they keep every voltage limit and every rating, less the case's margins."""
        lowest_pu, highest_pu = limits.band_pu
        bands = [(lowest_pu**2, self.v2_pu[x.child], highest_pu**2) for x in feeder.branches]
        for branch in feeder.branches:
            if branch.rating_kva is not None:
                flow = self.p_kw[branch.child], self.q_kvar[branch.child]
                kva = (1 - limits.rating_margin) * branch.rating_kva
                bands += [within_rating(*flow, kva, side) for side in SIDES]
        if not bands:
            return True
        lower, values, upper = map(np.array, zip(*bands, strict=True))
        return bool(((lower - _NOISE <= values.T) & (upper + _NOISE >= values.T)).all())
