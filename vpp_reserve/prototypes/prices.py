"""What devices are worth, at the prices that a fleet's LP puts on each step's power."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.devices import Device
from vpp_reserve.case.learnt import Learnt
from vpp_reserve.case.problem import Problem
from vpp_reserve.prototypes.cluster import with_devices
from vpp_reserve.solve.backends.highs import Highs
from vpp_reserve.solve.compile import compile_problem
from vpp_reserve.solve.program import Bounds, Program, Rows
from vpp_reserve.solve.relaxation import Relaxation
from vpp_reserve.uncertainty.realisation import DISRUPTION

_TRIED_AT_ONCE = 40  # devices in one LP
_DRAWS = 48


class Priced(NamedTuple):
    """A problem's LP in one draw: its prices, and what each device is worth at them."""

    problem: Problem
    prices: Floats  # of the rows that tie the devices together, in kW of q
    worth_kw: dict[tuple[str, str], float]  # by table and id
    total_kw: float

    @classmethod
    def of(cls, problem: Problem, *, in_bad_draw: bool = False) -> "Priced | None":
        program = compile_problem(problem, merge=False)
        lp = Relaxation(program, Highs(), program.reserve_cost())
        if in_bad_draw:
            lp.set_bounds(*_worst_of_a_few(lp))
        if (x := lp.solve()) is None:
            return None
        prices = lp.lp.row_duals()[np.searchsorted(lp.fixed_rows, _ties(program))]
        if (q_kw := float(x[program.reserve])) > 1e-6:
            return cls(problem, prices, _by_device(program, _gains(program, prices) * x), q_kw)
        # The fleet can hold nothing in some step. Beside others, all its steps may still count.
        prices = np.isin(_ties(program), program.reserve_rows) / len(program.reserve_rows)
        worth_kw = _worth_kw(program, prices)
        return cls(problem, prices, worth_kw, sum(worth_kw.values()))

    def of_others(self, devices: Sequence[tuple[str, Device | None]]) -> Floats:
        """Find what other devices, by table, are worth at these prices. None is worth nothing."""
        (case,), found = self.problem.members, np.zeros(len(devices))
        case = replace(case, learnt=Learnt(case.learnt.errors), has_steady_cars=False)
        named = [
            (table, device.model_copy(update={"id": str(place)}))
            for place, (table, device) in enumerate(devices)
            if device is not None
        ]
        for first in range(0, len(named), _TRIED_AT_ONCE):
            few = with_devices(case, named[first : first + _TRIED_AT_ONCE])
            program = compile_problem(replace(self.problem, members=(few,)), merge=False)
            for (_, name), worth_kw in _worth_kw(program, self.prices).items():
                found[int(name)] = worth_kw
        return found


def _worst_of_a_few(lp: Relaxation) -> Bounds:
    """Find the bounds of a draw with little reserve, in which the cars are the forecast's."""

    def reserve_kw(bounds: Bounds) -> float:
        lp.set_bounds(*bounds)
        return math.inf if (x := lp.solve()) is None else float(x[lp.program.reserve])

    uncertainty = lp.program.uncertainty
    z = np.random.default_rng(0).standard_normal((_DRAWS, uncertainty.dimension))
    of_cars = np.r_[DISRUPTION, uncertainty.first_charger : uncertainty.first_learnt]
    z[:, of_cars] = uncertainty.forecast[of_cars]
    return min(map(lp.program.bounds_at, z), key=reserve_kw)


def _ties(program: Program) -> Ints:
    """List the rows that tie the devices together: the reserve's, and then a connection's."""
    of_connection = [n for n, label in enumerate(program.labels) if label.is_network]
    return np.append(
        program.reserve_rows, np.flatnonzero(np.isin(program.row_label, of_connection))
    )


def _gains(program: Program, prices: Floats) -> Floats:
    """What a unit of each column earns at these prices of the ties."""
    gains = np.asarray(prices @ program.rows.matrix[_ties(program)][:, : program.continuous])
    gains[program.held] = 0
    return gains


def _worth_kw(program: Program, prices: Floats) -> dict[tuple[str, str], float]:
    """Let each device earn what it can at these prices, free of the others."""
    rows, gains = program.rows, _gains(program, prices)
    lower, upper = rows.lower.copy(), rows.upper.copy()
    lower[_ties(program)], upper[_ties(program)] = -np.inf, np.inf
    apart = replace(program, rows=Rows(rows.matrix, lower, upper))
    x = Relaxation(apart, Highs(), -gains).solve()
    assert x is not None, "every device can follow its reference"
    return _by_device(program, gains * x)


def _by_device(program: Program, by_column: Floats) -> dict[tuple[str, str], float]:
    powers, found = program.readouts[0]["device_p_kw"], defaultdict[tuple[str, str], float](float)
    sums = abs(powers.matrix[:, : program.continuous]).sign() @ by_column
    for (_, table, name, _), value in zip(powers.keys, sums.tolist(), strict=True):
        found[table, name] += value
    return found
