"""The P90 rule of FCR-D: when a bid exceeds the flexibility (is short), and how often it may."""

import math
from typing import get_args

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.errors import Fault
from vpp_reserve.findings import choice_faults, count_faults, range_faults
from vpp_reserve.runs.fcrd import Rules as Rules
from vpp_reserve.runs.fcrd_choices import Count

TOLERANCE_KW = 1e-6
UP, DOWN, ENERGY = range(3)  # along the first axis of every array of flexibility

_BOUND_RISK = 0.01  # δ of the paper's equation 2
_VARIABLES = 2  # the upward and the downward bid


def rule_faults(rules: Rules) -> list[Fault]:
    return [
        *range_faults("epsilon", rules.epsilon, 0, 0.5, "; write 0.1 for 10%"),
        *choice_faults("count", rules.count, get_args(Count)),
        *range_faults("buffer", rules.buffer, 0, 1, "; write 0.2 for 20%"),
        *count_faults("endurance_min", rules.endurance_min, 1, 1440),
        *count_faults("audit_days", rules.audit_days, 1, 3660),
        *range_faults("penalty_factor", rules.penalty_factor, 0, 1000),
    ]


ENERGINET = Rules()


def down_limit_kw(flex_kw: Floats) -> Floats:
    """Return the limit on a downward bid: the chargers' spare power, or the batteries' room."""
    return np.asarray(np.minimum(flex_kw[DOWN], flex_kw[ENERGY]))


def shortfall_kw(flex_kw: Floats, bids_kw: Floats, buffer: float) -> Floats:
    """Return by how much the bids exceed the flexibility, in each hour and minute; else 0.

    `flex_kw` is 3 × hours × 60, and `bids_kw` hours × 2.
    """
    up_kw, down_kw = bids_kw[:, UP, None], bids_kw[:, DOWN, None]
    excess_kw = np.maximum(up_kw + buffer * down_kw - flex_kw[UP], down_kw - down_limit_kw(flex_kw))
    return np.where(excess_kw > TOLERANCE_KW, excess_kw, 0)


def overbid_shares(flex_kw: Floats, bids_kw: Floats, rules: Rules) -> Floats:
    """Return the share of each hour that counts as overbid."""
    is_short = shortfall_kw(flex_kw, bids_kw, rules.buffer) > 0
    shares = is_short.mean(axis=1) if rules.count == "minute" else is_short.any(axis=1)
    return np.asarray(shares, dtype=float)


def daily_totals(day: Ints, shares: Floats, bids_kw: Floats) -> Floats:
    """Sum each day's hours overbid and hours with a bid, as 2 × days.

    An audit is of what was sold, so an hour without a bid must not count as one that went well.
    """
    places = np.unique(day, return_inverse=True)[1]
    return np.stack([np.bincount(places, shares), np.bincount(places, bids_kw.any(axis=1))])


def audited_share(totals: Floats) -> Floats:
    """Divide the hours overbid by the hours with a bid, which are the two rows of `totals`."""
    return np.asarray(totals[0] / np.where(totals[1] > 0, totals[1], 1))


def passes(share: Floats, epsilon: float) -> Bools:
    """Tell which overbid shares pass an audit. Exactly epsilon passes, despite rounding."""
    return share <= epsilon + 1e-12


def sample_bound(epsilon: float) -> float:
    """Return how many days a fit needs, by the sample bound in equation 2 of Lunde et al."""
    if epsilon == 0:
        return math.inf
    logs = math.log(1 / _BOUND_RISK) + _VARIABLES * math.log(2 / epsilon)
    return math.ceil(2 / epsilon * logs + 2 * _VARIABLES)


def few_samples_warnings(days: int, epsilon: float) -> list[str]:
    if days >= (bound := sample_bound(epsilon)):
        return []
    need = f"{bound:,} are needed" if epsilon else "no number is enough"
    return [
        f"bids rest on as few as {days} days, where {need} for epsilon = {epsilon:g} by the "
        "paper's sample bound; new days may be short more often than these"
    ]
