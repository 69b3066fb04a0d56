"""A solution in the plant's own terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.solve.reactive import with_least_reactive
from vpp_reserve.solve.relaxation import Relaxation

Values = dict[tuple[Any, ...], float]


@dataclass(frozen=True)
class Operation:
    """Injections. Devices are keyed by state, table, id and step; buses by state, bus and step."""

    feasible: bool
    reserve_kw: float
    device_p_kw: Values
    device_q_kvar: Values
    bus_p_kw: Values
    bus_q_kvar: Values
    v2_pu: Values

    @classmethod
    def of(cls, lp: Relaxation, x: Floats, *, feasible: bool = True) -> "Operation":
        program, x = lp.program, with_least_reactive(lp, x)
        full = np.concatenate([x, np.zeros(program.binaries), lp.lazy.derived(x)])
        values = {name: readout.at(full) for name, readout in program.readouts.items()}
        return cls(feasible, float(x[program.reserve]) if feasible else 0.0, **values)
