"""Fits each clock hour's bid on past days, backing off until audits are likely to pass."""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.errors import Fault
from vpp_reserve.fcrd.confidence import FEWEST_DAYS, FOLDS, Audits, backed_off
from vpp_reserve.fcrd.hours import Hours, is_weekend
from vpp_reserve.fcrd.methods import FITTED, rounded_down
from vpp_reserve.fcrd.problem import BidProblem
from vpp_reserve.fcrd.rules import Rules, daily_totals, overbid_shares
from vpp_reserve.findings import choice_faults, count_faults, range_faults
from vpp_reserve.runs.fcrd import Strategy as Strategy
from vpp_reserve.runs.fcrd_choices import Method, Weights

DEFAULT_CONFIDENCE = 0.95


def strategy_faults(strategy: Strategy, *, has_prices: bool) -> list[Fault]:
    faults = choice_faults("weights", strategy.weights, get_args(Weights))
    if strategy.weights == "prices" and not has_prices:
        faults.append(Fault("needs --prices", column="weights", value=strategy.weights))
    if strategy.confidence not in (None, "auto"):
        faults += range_faults("confidence", strategy.confidence, 0.5, 0.99, "; write 0.95 for 95%")
    if strategy.recent_days is not None:
        least = 7 if strategy.confidence in (None, "auto") else FEWEST_DAYS
        faults += count_faults("recent_days", strategy.recent_days, least, 3660)
    return faults + count_faults("seed", strategy.seed, 0, 2**63 - 1)


USUAL = Strategy()


def settled(strategy: Strategy, confidence: float | None) -> Strategy:
    """Put `confidence` in the place of "auto"."""
    return replace(strategy, confidence=confidence) if strategy.confidence == "auto" else strategy


def most_recent_days(days: Ints, strategy: Strategy) -> Ints:
    return days if strategy.recent_days is None else days[days > days[-1] - strategy.recent_days]


def similar_days(days: Ints, day: int, strategy: Strategy) -> Ints:
    """Keep the days that are samples for `day`: all, or by `day_type` only weekdays or weekends."""
    return days[is_weekend(days) == is_weekend(np.array(day))] if strategy.day_type else days


def hourly_weights(clock_h: Ints, per_mw_h: Floats) -> Floats:
    """Weight up and down by their prices in each clock hour, as 24 × 2. NaN is no price."""
    weights = np.zeros((24, 2))
    is_priced = ~np.isnan(per_mw_h[:, 0])
    np.add.at(weights, clock_h[is_priced] % 24, per_mw_h[is_priced])
    return usable_weights(weights)


def usable_weights(weights: Floats) -> Floats:
    """Weight both directions equally in hours where nothing is paid, or no price is known."""
    return np.where(weights.sum(axis=1, keepdims=True) > 0, weights, 1)


@dataclass(frozen=True, eq=False)
class Bidder:
    hours: Hours
    method: Method
    strategy: Strategy
    rules: Rules
    weights: Floats  # 24 × 2

    def bids(self, days: Ints, clock_h: Ints) -> tuple[Floats, float | None]:
        """Fit the bids for the hours `clock_h` on `days`, and return them with the epsilon used.

        If no epsilon gives the confidence asked for, it is None and nothing is bid.
        """
        epsilon = self._backed_off_epsilon(days)
        if epsilon is None:
            return np.zeros((len(clock_h), 2)), None
        return self._fitted(days, clock_h, epsilon), epsilon

    def _backed_off_epsilon(self, days: Ints) -> float | None:
        confidence = settled(self.strategy, DEFAULT_CONFIDENCE).confidence
        if confidence is None:
            return self.rules.epsilon
        if len(days) < FEWEST_DAYS:
            return None
        audits = Audits(len(days), self.rules, self.strategy.seed)
        return backed_off(
            lambda epsilon: audits.pass_chance(self._cross_validated_totals(days, epsilon)),
            self.rules.epsilon,
            float(confidence),
        )

    def _cross_validated_totals(self, days: Ints, epsilon: float) -> Floats:
        """Return each day's hours overbid and hours bid, under bids fitted without its fold."""
        totals = []
        for fold in np.array_split(days, FOLDS):
            tested = self.hours.on(fold)
            bids_kw = self._fitted(np.setdiff1d(days, fold), self.hours.clock_h[tested], epsilon)
            hourly = overbid_shares(self.hours.flex_kw[:, tested], bids_kw, self.rules)
            totals.append(daily_totals(self.hours.day[tested], hourly, bids_kw))
        return np.hstack(totals)

    def _fitted(self, days: Ints, clock_h: Ints, epsilon: float) -> Floats:
        """Fit the bids of the hours `clock_h` on `days`. An hour without a sample gets no bid."""
        bids_kw = np.zeros((len(clock_h), 2))
        day_types = is_weekend(clock_h // 24) & self.strategy.day_type
        for day_type in np.unique(day_types):
            is_known = self.hours.on(
                similar_days(days, clock_h[day_types == day_type][0] // 24, self.strategy)
            )
            for hour in np.unique(clock_h[day_types == day_type] % 24):
                flex_kw = self.hours.flex_kw[:, is_known & (self.hours.hour == hour)]
                if flex_kw.size:
                    by_minute = self.rules.count == "minute"
                    samples_kw = flex_kw.reshape(3, -1) if by_minute else flex_kw.min(axis=2)
                    weights = tuple(self.weights[hour])
                    problem = BidProblem(samples_kw, weights, epsilon, self.rules.buffer)
                    bids_kw[(day_types == day_type) & (clock_h % 24 == hour)] = FITTED[self.method](
                        problem
                    )
        return rounded_down(bids_kw)
