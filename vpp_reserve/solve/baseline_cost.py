"""The cost of holding a quantity on a baseline, where each quantity has a baseline of its own."""

from functools import cached_property

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.solve.baseline_cuts import BaselineCuts, bounds_on
from vpp_reserve.solve.branching import NODE_LIMIT, branch
from vpp_reserve.solve.cost import PRICE_GAP_PER_MW_H, Prices
from vpp_reserve.solve.diving import Solution, repair, round_by_diving
from vpp_reserve.solve.program import Role
from vpp_reserve.solve.relaxation import Relaxation

_JUST_BELOW = 1 - 1e-6  # a quantity is rounded, and may be the very limit


class BaselineCost(BaselineCuts):
    """Adds the costs to a program's cuts. They are in thousandths of the currency."""

    def cost_cut(self, baseline_kw: Floats, quantity_kw: float) -> Floats:
        """Return a tangent on the cost at the forecast: its constant, and its slopes in q and b.

        It is empty if the forecast cannot hold the quantity on this baseline.
        """
        program, lp = self.program, self._cost_lp
        lp.set_cost(program.dispatch_cost + program.explicit_cost)
        lp.restart(*bounds_on(program, baseline_kw, program.uncertainty.forecast))
        lp.hold(_JUST_BELOW * quantity_kw)
        if (x := lp.solve()) is None:
            return np.zeros(0)
        columns = np.append(program.reserve, program.baseline)
        slopes = lp.lp.reduced_costs()[columns]
        return np.append(lp.cost @ x - slopes @ x[columns], slopes)

    def prices(
        self,
        z: Floats,
        price_error: Floats | None,
        quantities_kw: Floats,
        baselines_kw: Floats,
        *,
        branching: bool,
    ) -> Prices:
        """Find what each quantity costs on its baseline, beyond a free dispatch without reserve.

        The marginal prices are left at zero, as they follow from the mean over all realisations.
        """
        program, lp = self.program, self._cost_lp
        cost, held_kwh = program.dispatch_cost + program.explicit_cost, program.duration_h
        if price_error is not None:
            errors = np.resize(price_error, len(program.baseline))  # once for each case of a pool
            cost[program.baseline] -= errors * program.duration_h / len(price_error)
        lp.set_cost(cost)
        lp.restart(*program.bounds_at(z))
        base = repair(lp)
        if branching or base.x is None:  # an error in C(0) would lower every price
            base = branch(lp, base, NODE_LIMIT, PRICE_GAP_PER_MW_H * quantities_kw[0] * held_kwh)
        figures, undecided = np.full((len(quantities_kw), 3), np.nan), []
        for row, quantity_kw, baseline_kw in zip(figures, quantities_kw, baselines_kw, strict=True):
            lp.set_bounds(*bounds_on(program, baseline_kw, z))
            found = base if base.x is None else self._cheapest(quantity_kw)
            undecided.append(found.x is None and not found.infeasible)
            if found.x is not None:
                explicit = program.explicit_cost @ found.x
                row[:] = found.value - explicit, max(0.0, explicit), found.value - found.bound
        figures[:, 0] -= np.fmin.reduce(figures[:, 0], initial=base.value)
        opportunity, explicit, gap = figures.T / (quantities_kw * held_kwh)
        return Prices(0 * gap, opportunity, explicit, gap, np.array(undecided))

    def _cheapest(self, quantity_kw: float) -> Solution:
        lp = self._cost_lp
        lp.hold(_JUST_BELOW * quantity_kw)
        if (found := repair(lp)).x is None and not found.infeasible:
            lp.reopen()
            found = round_by_diving(lp, lp.solve())
        return found if found.x is not None else branch(lp, found, NODE_LIMIT, np.inf)

    @cached_property
    def _cost_lp(self) -> Relaxation:
        program = self.program
        cost = program.dispatch_cost + program.explicit_cost
        lp = Relaxation(program, self.solver, cost, Role.COST)
        lp.prepare(program.warm_start_bounds(2))
        return lp
