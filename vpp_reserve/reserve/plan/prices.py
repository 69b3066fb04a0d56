"""The cost of each of a plan's bids: what the day gives up for it, in energy and other products."""

import numpy as np
from scipy.optimize import brentq

from vpp_reserve.arrays import Floats
from vpp_reserve.prototypes.choose import as_bound
from vpp_reserve.reserve.plan.choosing import Certified, PositionChooser
from vpp_reserve.solve.compile import compile_problem
from vpp_reserve.solve.driver import Driver
from vpp_reserve.solve.position_cost import PositionCost

_STEPS = 8  # of the ε loop, of which only the sum counts here


def costs_per_mw_h(chooser: PositionChooser, chosen: Certified, profit_milli: float) -> Floats:
    """Price the bids, by product and block, so that a plan gains nothing if they only get that.

    `profit_milli` is the position's, in the master's model. No cost exceeds its block's price.
    """
    tender = chooser.limits.tender
    bid_kwh = (chosen.held_kw - tender.sold_kw) * tender.hours
    if not bid_kwh.any():
        return bid_kwh * np.nan
    own_milli = _own_costs_milli(chooser, chosen)
    # A bid's price is rounded up to whole cents, which must not lift it above the expected one.
    most_milli = bid_kwh * np.floor(100 * np.nan_to_num(tender.prices_per_mw_h) + 1e-6) / 100
    asked_milli = np.minimum(own_milli, most_milli)
    for product in np.flatnonzero(bid_kwh.any(axis=1)).tolist():
        owed_milli = own_milli[product].sum()
        if np.delete(tender.most_kw > tender.sold_kw, product, axis=0).any():
            revenue_milli = np.nan_to_num(tender.prices_per_mw_h[product]) @ bid_kwh[product]
            gain_milli = profit_milli - chooser.profit_without_milli(product)
            owed_milli = max(owed_milli, revenue_milli - gain_milli)
        figures = asked_milli[product], bid_kwh[product], most_milli[product]
        asked_milli[product] = _raised_to(owed_milli, *figures)
    asked_milli = _raised_to(own_milli.sum(), asked_milli, bid_kwh, most_milli)
    return np.asarray(asked_milli / np.where(bid_kwh > 0, bid_kwh, np.nan))


def _own_costs_milli(chooser: PositionChooser, chosen: Certified) -> Floats:
    """Divide what the day loses in energy and running costs among the bids."""
    tender, cost, baselines_kw = (
        chooser.limits.tender,
        chooser.master.cost,
        chosen.problem.baselines_kw,
    )
    if chooser.forecast.has_prototypes:  # they have less to forgo than their devices
        program = compile_problem(as_bound(chooser.forecast, coarse=True).opened())
        cost = PositionCost(Driver(program, chooser.solver, 0))
    is_chosen = np.isnan(chooser.limits.baseline_kw)
    base_kw = np.append(tender.sold_kw, np.where(is_chosen, np.nan, baselines_kw.ravel()))
    hours = np.tile(tender.hours, len(tender.products))
    found = cost.by_block(base_kw, np.append(chosen.held_kw, baselines_kw), hours, _STEPS)
    return np.reshape(found.costs_milli[-1], chosen.held_kw.shape)


def _raised_to(total_milli: float, asked_milli: Floats, kwh: Floats, most_milli: Floats) -> Floats:
    """Add the same to each price per MW and hour, up to its most, until they ask the total."""

    def raised(per_mw_h: float) -> Floats:
        return np.asarray(np.minimum(asked_milli + per_mw_h * kwh, most_milli))

    if asked_milli.sum() >= total_milli or most_milli.sum() <= total_milli:
        return asked_milli if asked_milli.sum() >= total_milli else most_milli
    highest = float((most_milli[kwh > 0] / kwh[kwh > 0]).max()) + 1
    return raised(brentq(lambda per_mw_h: raised(per_mw_h).sum() - total_milli, 0, highest) + 1e-6)
