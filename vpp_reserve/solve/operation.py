"""Reads the powers of devices and buses, and the voltages, from a solver's solution vector."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.solve.reactive import with_least_reactive
from vpp_reserve.solve.relaxation import Relaxation

Values = dict[tuple[Any, ...], float]


@dataclass(frozen=True)
class Operation:
    """What one case's devices and buses feed in, in every state and step."""

    reserve_kw: float
    export_kw: Values  # by state and step
    device_p_kw: Values  # by state, table, id and step
    device_q_kvar: Values
    bus_p_kw: Values  # by state, bus and step
    bus_q_kvar: Values
    v2_pu: Values
    spared_kw: Values  # by buffer state and step: what is not owed for the generators' part


def operations(lp: Relaxation, x: Floats) -> list[Operation]:
    """Read the operation of each case in the program from the solution x."""
    program, x = lp.program, with_least_reactive(lp, x)
    full = np.concatenate([x, np.zeros(program.binaries), lp.lazy.derived(x)])
    reserve_kw = float(x[program.reserve])
    return [
        Operation(reserve_kw, **{name: one.at(full) for name, one in readouts.items()})
        for readouts in program.readouts
    ]
