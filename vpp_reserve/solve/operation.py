"""A solution in the plant's own terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.solve.relaxation import Relaxation

Values = dict[tuple[Any, ...], float]


@dataclass(frozen=True)
class Operation:
    """Injections. Devices are keyed by state, table, id and step; buses by state, bus and step."""

    reserve_kw: float
    device_p_kw: Values
    device_q_kvar: Values
    bus_p_kw: Values
    bus_q_kvar: Values
    v2_pu: Values

    @classmethod
    def of(cls, lp: Relaxation, x: Floats) -> "Operation":
        program = lp.program
        full = np.concatenate([x, np.zeros(program.binaries), lp.lazy.derived(x)])
        values = {name: readout.at(full) for name, readout in program.readouts.items()}
        return cls(float(x[program.reserve]), **values)
