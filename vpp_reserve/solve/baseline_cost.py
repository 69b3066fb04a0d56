"""The cost of holding a quantity on a baseline, where each quantity has a baseline of its own.

Costs are in thousandths of the currency. The driver's program must leave its baseline free.
"""

import math
from functools import partial

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.solve.cost import PRICE_GAP_PER_MW_H, Prices
from vpp_reserve.solve.driver import Driver
from vpp_reserve.solve.effort import DIVE, QUICK, Effort, least_cost

_JUST_BELOW = 1 - 1e-6  # a quantity is rounded, and may be the very limit


def cost_tangent(g: Driver, baseline_kw: Floats, quantity_kw: float) -> Floats:
    """Return a tangent on the cost at the forecast: its constant, and its slopes in q and b.

    It is empty if the forecast cannot hold the quantity on this baseline.
    """
    program, lp = g.program, g.cost_lp
    lp.set_cost(program.cost())
    lp.restart(*program.bounds_at(program.forecast, baseline_kw))
    lp.hold(_JUST_BELOW * quantity_kw)
    if (x := lp.solve()) is None:
        return np.zeros(0)
    columns = np.append(program.reserve, program.baseline)
    slopes = lp.lp.reduced_costs()[columns]
    return np.append(lp.cost @ x - slopes @ x[columns], slopes)


def prices_on_baselines(
    g: Driver,
    z: Floats,
    price_error: Floats | None,
    quantities_kw: Floats,
    baselines_kw: Floats,
    effort: Effort,
) -> Prices:
    """Find what each quantity costs on its baseline, beyond a free dispatch without reserve.

    The marginal prices are left at zero, as they follow from the mean over all realisations.
    """
    program, lp, held_kwh = g.program, g.cost_lp, quantities_kw * g.program.duration_h
    lp.set_cost(program.cost(price_error))
    lp.restart(*program.bounds_at(z))
    # An error in C(0) would lower every price.
    base = least_cost(lp, effort, lambda: None, gap=PRICE_GAP_PER_MW_H * held_kwh[0])
    figures, undecided = np.full((len(quantities_kw), 3), np.nan), []
    for row, held_kw, own_kw in zip(
        figures, _JUST_BELOW * quantities_kw, baselines_kw, strict=True
    ):
        found = base
        if base.x is not None:
            lp.set_bounds(*program.bounds_at(z, own_kw))
            lp.hold(held_kw)
            charging = partial(g.charging_for, z, held_kw, QUICK, own_kw)
            found = least_cost(lp, DIVE, charging, gap=math.inf)
        undecided.append(found.x is None and not found.infeasible)
        if found.x is not None:
            explicit = program.explicit_cost @ found.x
            row[:] = found.value - explicit, max(0.0, explicit), found.value - found.bound
    figures[:, 0] -= np.fmin.reduce(figures[:, 0], initial=base.value)
    opportunity, explicit, gap = figures.T / held_kwh
    return Prices(0 * gap, opportunity, explicit, gap, np.array(undecided))
