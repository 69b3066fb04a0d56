"""Makes the solutions at the forecast hold in AC: a whole day's largest share, and the schedule.

They touch other limits than the draws near a window's quantile do, so each has its own rounds.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from vpp_reserve.ac.reserve import NOISE_KW, most_reserve
from vpp_reserve.ac.search import AcNetwork, Found, ac_cases, search
from vpp_reserve.arrays import Floats
from vpp_reserve.solve.diving import Solution, close_clashes, repair
from vpp_reserve.solve.fixed_quantity import cost_relaxation, most_held
from vpp_reserve.solve.relaxation import Relaxation

_ROUNDS = 12  # more than for a draw: a day has many steps, and is solved only once
_PINNED_KW = 1e-6


def most_in_ac(lp: Relaxation, networks: Sequence[AcNetwork | None], start: Solution) -> Found:
    """Go on from the result of `most_held`, to the largest reserve that is found to hold in AC."""
    return search(lp, ac_cases(lp, networks), start, partial(most_reserve, lp, 0), rounds=_ROUNDS)


def cheapest_in_ac(
    start: Solution, lp: Relaxation, networks: Sequence[AcNetwork | None]
) -> tuple[Solution, Relaxation] | None:
    """Go on from the result of `cheapest`, to an operation that holds in AC; None if none is found.

    The solution keeps the bound of the linear model, so its gap includes what AC has added.
    """
    found = search(lp, ac_cases(lp, networks), start, partial(_cheapest, lp), rounds=_ROUNDS)
    if found.is_whole:
        return Solution.of(lp, found.x, start.bound), lp
    # A cheap operation can have losses that leave no room for the quantity, so cost is set aside.
    quantity_kw = lp.upper[lp.program.reserve]
    largest, lp = most_held(lp.program, lp.solver, quantity_kw)
    found = most_in_ac(lp, networks, largest)
    if found.x is None or not found.is_whole or found.reserve_kw < quantity_kw - NOISE_KW:
        return None
    cost = _cost_of(lp, found.x)
    return None if cost is None else (Solution(found.x, cost, min(cost, start.bound)), lp)


def _cheapest(lp: Relaxation) -> Solution:
    """Minimise cost as the stores are turned now, or else afresh."""
    x = close_clashes(lp, lp.solve())
    return repair(lp) if x is None else Solution.of(lp, x, -np.inf)


def _cost_of(lp: Relaxation, x: Floats) -> float | None:
    """Price the devices' powers in x, which a solve without the cost's own rows has found."""
    program = lp.program
    powers = np.concatenate([own["device_p_kw"].matrix.indices for own in program.readouts])
    powers = np.append(powers, program.reserve)
    priced = cost_relaxation(program, lp.solver)
    lower, upper = priced.lower.copy(), priced.upper.copy()
    lower[powers], upper[powers] = x[powers] - _PINNED_KW, x[powers] + _PINNED_KW
    priced.set_bounds(lower, upper)
    return None if (found := priced.solve()) is None else float(priced.cost @ found)
