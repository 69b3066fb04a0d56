"""C(ε): what it costs one realisation to hold each of a rising series of quantities."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.errors import RunError
from vpp_reserve.solve.integer import NODE_LIMIT, Solution, branch, repair
from vpp_reserve.solve.program import Program, Role
from vpp_reserve.solve.protocol import Solver
from vpp_reserve.solve.relaxation import Relaxation

# Branch where the repair may have added more than this share to the cost of the reserve.
_TOLERATED_GAP = 0.05


class Prices(NamedTuple):
    """Per MW and hour, for each quantity. NaN where the realisation does not deliver it."""

    marginal: Floats
    opportunity: Floats
    explicit: Floats
    gap: Floats  # how far opportunity + explicit may lie above the MILP's optimum
    undecided: Bools  # the node limit ran out before a solution or a proof of none


class CostFunction:
    """Like g, a function of its arguments alone."""

    def __init__(self, program: Program, solver: Solver, *, branching: bool = True) -> None:
        self.program, self.solver, self.branching = program, solver, branching

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "lp"}

    def __call__(self, z: Floats, quantities_kw: Floats) -> Prices:
        try:
            return self._prices(z, quantities_kw)
        except RunError as error:
            raise RunError(f"{error}, in the supply curve for z = {z.tolist()}") from None

    def _prices(self, z: Floats, quantities_kw: Floats) -> Prices:
        program = self.program
        # At a kink the dual is not unique, so stay just left of it, and clear of the tolerances.
        held_kw = quantities_kw - np.maximum(
            1e-6 * quantities_kw, np.minimum(1e-6, quantities_kw / 2)
        )
        dual, dispatch, explicit, gap = np.full((4, len(held_kw)), np.nan)
        undecided = np.zeros(len(held_kw), dtype=bool)

        self.lp.restart(*program.bounds_at(z))
        last = base = self._cheapest(0.0, None)
        for step, quantity_kw in enumerate(held_kw):
            if last.x is not None:
                last = self._cheapest(quantity_kw, base)
            if last.x is None:
                undecided[step:] = not last.infeasible
                break
            dual[step] = max(0.0, self.lp.lp.reduced_costs()[program.reserve])
            dispatch[step] = program.dispatch_cost @ last.x
            explicit[step] = max(0.0, program.explicit_cost @ last.x)
            gap[step] = last.value - last.bound

        # Every dispatch found is also one for ε = 0, and may beat the repaired one.
        base_cost = np.fmin.reduce(dispatch, initial=base.value)
        held_kwh = held_kw * program.duration_h
        opportunity = (dispatch - base_cost) / held_kwh
        return Prices(
            dual / program.duration_h, opportunity, explicit / held_kwh, gap / held_kwh, undecided
        )

    def _cheapest(self, quantity_kw: float, base: Solution | None) -> Solution:
        lower = self.lp.lower.copy()
        lower[self.program.reserve] = quantity_kw
        self.lp.set_bounds(lower, self.lp.upper)
        solution = repair(self.lp)
        # An error in C(0) would lower every average price, so none is tolerated there.
        tolerated = 0 if base is None else _TOLERATED_GAP * (solution.bound - base.value)
        if solution.x is None or (self.branching and solution.value - solution.bound > tolerated):
            solution = branch(self.lp, solution, NODE_LIMIT)
        return solution

    @cached_property
    def lp(self) -> Relaxation:
        program = self.program
        lp = Relaxation(
            program, self.solver, program.dispatch_cost + program.explicit_cost, Role.COST
        )
        lp.prepare(program.probes())
        return lp
