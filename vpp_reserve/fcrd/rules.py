"""The market's rules: when a bid is short, and how often it may be."""

import math
from dataclasses import dataclass
from typing import get_args

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.errors import Fault
from vpp_reserve.fcrd.choices import Count
from vpp_reserve.findings import choice_faults, count_faults, range_faults

TOLERANCE_KW = 1e-6
UP, DOWN, ENERGY = range(3)  # along the first axis of every array of flexibility

_BOUND_RISK = 0.01  # δ of the paper's equation 2
_VARIABLES = 2


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Energinet's P90 and limited-energy requirements, unless changed."""

    epsilon: float = 0.1  # the share that may be short
    count: Count = "minute"  # of what it is a share
    buffer: float = 0.2  # upward power held back for each kW bid downward
    endurance_min: int = 20  # for which a full downward activation must last
    audit_days: int = 91
    penalty_factor: float = 5  # what a missed kW costs, in prices

    def _faults(self) -> list[Fault]:
        return [
            *range_faults("epsilon", self.epsilon, 0, 0.5, "; write 0.1 for 10%"),
            *choice_faults("count", self.count, get_args(Count)),
            *range_faults("buffer", self.buffer, 0, 1, "; write 0.2 for 20%"),
            *count_faults("endurance_min", self.endurance_min, 1, 1440),
            *count_faults("audit_days", self.audit_days, 1, 3660),
            *range_faults("penalty_factor", self.penalty_factor, 0, 1000),
        ]


ENERGINET = Rules()


def shortfall_kw(flex_kw: Floats, bids_kw: Floats, buffer: float) -> Floats:
    """By hour and minute, the most by which a limit is passed; 0 where the bid is there.

    `flex_kw` is 3 × hours × 60, and `bids_kw` hours × 2.
    """
    up_kw, down_kw = bids_kw[:, UP, None], bids_kw[:, DOWN, None]
    excess_kw = np.maximum(
        up_kw + buffer * down_kw - flex_kw[UP], down_kw - np.minimum(flex_kw[DOWN], flex_kw[ENERGY])
    )
    return np.where(excess_kw > TOLERANCE_KW, excess_kw, 0)


def overbid_shares(flex_kw: Floats, bids_kw: Floats, rules: Rules) -> Floats:
    """How much of each hour counts as overbid."""
    is_short = shortfall_kw(flex_kw, bids_kw, rules.buffer) > 0
    shares = is_short.mean(axis=1) if rules.count == "minute" else is_short.any(axis=1)
    return np.asarray(shares, dtype=float)


def daily_totals(day: Ints, shares: Floats, bids_kw: Floats) -> Floats:
    """2 × days: the hours overbid, and the hours with a bid.

    An audit is of what was sold, so an hour without a bid must not count as one that went well.
    """
    places = np.unique(day, return_inverse=True)[1]
    return np.stack([np.bincount(places, shares), np.bincount(places, bids_kw.any(axis=1))])


def audited_share(totals: Floats) -> Floats:
    """From the two rows of `daily_totals`, or from sums of them."""
    return np.asarray(totals[0] / np.where(totals[1] > 0, totals[1], 1))


def passes(share: Floats, epsilon: float) -> Bools:
    """A share of exactly epsilon passes, whatever rounding made of it."""
    return share <= epsilon + 1e-12


def sample_bound(epsilon: float) -> float:
    """The days that the paper's equation 2 asks for."""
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
