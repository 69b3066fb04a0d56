"""The methods that choose an hour's bid, by name, with the two baselines: naive and oracle."""

from collections.abc import Callable

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.fcrd.exact import exact
from vpp_reserve.fcrd.linear import also_x, cvar
from vpp_reserve.fcrd.problem import Bid, BidProblem, bids_within
from vpp_reserve.fcrd.rules import DOWN, UP, down_limit_kw
from vpp_reserve.runs.fcrd_choices import Method


def naive(problem: BidProblem) -> Bid:
    """Bid each limit's own percentile, ignoring that they fail at different times (algorithm 2)."""
    limits_kw = np.quantile(problem.flex_kw, problem.epsilon, axis=1, keepdims=True)
    bid_kw = bids_within(limits_kw[UP], down_limit_kw(limits_kw), problem.buffer, down_pays=True)[0]
    return float(bid_kw[UP]), float(bid_kw[DOWN])


def oracle(flex_kw: Floats, weights: Floats, buffer: float) -> Floats:
    """Return the best bids in hindsight, as hours × 2: those that hold in every minute."""
    least_kw = flex_kw.min(axis=2)
    down_pays = weights[:, DOWN] >= buffer * weights[:, UP]
    return rounded_down(bids_within(least_kw[UP], down_limit_kw(least_kw), buffer, down_pays))


def rounded_down(bids_kw: Floats) -> Floats:
    """Round bids down to the milliwatt, so that those written are those that were tested."""
    return np.floor(bids_kw * 1e6 + 1e-3) / 1e6


FITTED: dict[Method, Callable[[BidProblem], Bid]] = {
    "exact": exact,
    "also-x": also_x,
    "cvar": cvar,
    "naive": naive,
}
