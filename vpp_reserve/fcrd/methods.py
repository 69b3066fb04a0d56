"""The ways to choose a bid, by name."""

from collections.abc import Callable

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.fcrd.choices import Method
from vpp_reserve.fcrd.exact import exact
from vpp_reserve.fcrd.linear import also_x, cvar
from vpp_reserve.fcrd.problem import Bid, Problem, bids_within
from vpp_reserve.fcrd.rules import DOWN, ENERGY, UP


def naive(problem: Problem) -> Bid:
    """Algorithm 2: each limit's own percentile, although the three fail at different times."""
    limits_kw = np.quantile(problem.flex_kw, problem.epsilon, axis=1, keepdims=True)
    down_kw = np.minimum(limits_kw[DOWN], limits_kw[ENERGY])
    bid_kw = bids_within(limits_kw[UP], down_kw, problem.buffer, down_pays=True)[0]
    return float(bid_kw[UP]), float(bid_kw[DOWN])


def oracle(flex_kw: Floats, weights: Floats, buffer: float) -> Floats:
    """Hours × 2: the best bid that each hour of `flex_kw` could keep in all its minutes."""
    least_kw = flex_kw.min(axis=2)
    down_pays = weights[:, DOWN] >= buffer * weights[:, UP]
    down_kw = np.minimum(least_kw[DOWN], least_kw[ENERGY])
    return rounded_down(bids_within(least_kw[UP], down_kw, buffer, down_pays))


def rounded_down(bids_kw: Floats) -> Floats:
    """To the milliwatt, so that the bids that are written are those that were tested."""
    return np.floor(bids_kw * 1e6 + 1e-3) / 1e6


FITTED: dict[Method, Callable[[Problem], Bid]] = {
    "exact": exact,
    "also-x": also_x,
    "cvar": cvar,
    "naive": naive,
}
