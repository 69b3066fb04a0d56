"""Backtests one portfolio: fits its bids on some days, and scores them on the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.fcrd.current import as_it_is_now
from vpp_reserve.fcrd.history import PastFlexibility
from vpp_reserve.fcrd.hours import Hours
from vpp_reserve.fcrd.market import Settlement
from vpp_reserve.fcrd.methods import oracle
from vpp_reserve.fcrd.rules import (
    DOWN,
    UP,
    Rules,
    audited_share,
    daily_totals,
    overbid_shares,
    passes,
    shortfall_kw,
)
from vpp_reserve.fcrd.splits import Split
from vpp_reserve.fcrd.strategy import (
    Bidder,
    Strategy,
    hourly_weights,
    most_recent_days,
    usable_weights,
)
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.parallel.journal import Journal
from vpp_reserve.runs.fcrd import Score
from vpp_reserve.runs.fcrd_choices import Tested

_Item = tuple[str, Tested, int]


@dataclass(frozen=True, eq=False)
class Validation:
    """A portfolio's flexibility, the splits of its days, and the settings to backtest with."""

    name: str  # part of the key under which a checkpoint keeps its work
    hours: Hours
    splits: Sequence[Split]
    rules: Rules
    strategy: Strategy
    market: Settlement | None
    default_confidence: float | None = None  # of the method "default"
    followed: PastFlexibility | None = (
        None  # with it, "default" follows the fleet, as days have a past
    )

    @cached_property
    def tested(self) -> Bools:
        return self.hours.on(np.concatenate([split.tested for split in self.splits]))


@dataclass(frozen=True, eq=False)
class Outcome:
    score: Score
    days: Ints
    daily_shares: Floats
    audit_ends: Ints  # the last day of each audit
    audit_shares: Floats
    days_without_confidence: int


def validate(
    validation: Validation,
    methods: Sequence[Tested],
    executor: Executor,
    journal: Journal,
    advance: Callable[[int], None],
) -> list[Outcome]:
    """Fit each method on each split of the days, in parallel, and return each method's outcome."""
    items = [
        (validation.name, method, i) for method in methods for i in range(len(validation.splits))
    ]
    bids_kw = {method: np.zeros((len(validation.hours.day), 2)) for method in methods}
    epsilons: dict[Tested, dict[int, float | None]] = {method: {} for method in methods}
    map_ = journal.share(executor, validation, "fcrd trial", validation.name)
    for place, (found_kw, epsilon) in map_.completed(_bid_split, items):
        _, method, split = items[place]
        bids_kw[method][validation.hours.on(validation.splits[split].tested)] = found_kw
        epsilons[method][split] = epsilon
        advance(1)
    return [_outcome(validation, method, bids_kw[method], epsilons[method]) for method in methods]


def _bid_split(validation: Validation, item: _Item) -> tuple[Floats, float | None]:
    _, method, number = item
    hours, split = validation.hours, validation.splits[number]
    tested, days = hours.on(split.tested), most_recent_days(split.known, validation.strategy)
    per_mw_h = np.ones((len(hours.day), 2))
    if validation.market and validation.strategy.weights == "prices":
        per_mw_h = validation.market.per_mw_h
    if method == "oracle":
        weights = usable_weights(per_mw_h[tested])
        return oracle(hours.flex_kw[:, tested], weights, validation.rules.buffer), 0.0
    weights = hourly_weights(hours.clock_h[hours.on(days)], per_mw_h[hours.on(days)])
    clock_h, strategy = hours.clock_h[tested], validation.strategy
    if method == "default":
        method, strategy = "exact", replace(strategy, confidence=validation.default_confidence)
        if validation.followed:
            now = as_it_is_now(
                validation.followed, days, only_if_much_smaller=not strategy.confidence
            )
            if now.refusal:
                return np.zeros((len(clock_h), 2)), None
            hours, days = now.hours, now.days
    return Bidder(hours, method, strategy, validation.rules, weights).bids(days, clock_h)


def _outcome(
    validation: Validation, method: Tested, all_bids_kw: Floats, epsilons: dict[int, float | None]
) -> Outcome:
    rules, tested = validation.rules, validation.tested
    flex_kw, bids_kw = validation.hours.flex_kw[:, tested], all_bids_kw[tested]
    shares = overbid_shares(flex_kw, bids_kw, rules)
    days, tested_h = np.unique(validation.hours.day[tested], return_counts=True)
    totals = daily_totals(validation.hours.day[tested], shares, bids_kw)
    audit_ends, audit_shares = _audits(days, totals, rules.audit_days)
    missing_kw = shortfall_kw(flex_kw, bids_kw, rules.buffer)
    sizes_kw = missing_kw[missing_kw > 0] if missing_kw.any() else np.zeros(1)
    reached = [epsilon for _, epsilon in sorted(epsilons.items()) if epsilon is not None]
    profit, penalty = _profit_and_penalty(validation, all_bids_kw)
    is_audited = len(audit_ends) > 0
    score = Score(
        method=method,
        mean_up_kw=bids_kw[:, UP].mean(),
        mean_down_kw=bids_kw[:, DOWN].mean(),
        overbid_share=shares.mean(),
        ubc_up=_utilised_bid_capacity(bids_kw[:, UP], flex_kw[UP]),
        ubc_down=_utilised_bid_capacity(bids_kw[:, DOWN], flex_kw[DOWN]),
        profit=profit,
        penalty=penalty,
        profit_basis=validation.market.basis if validation.market else None,
        currency=validation.market.currency if validation.market else None,
        audited_share=float(audited_share(totals.sum(axis=1))),
        short_hours_share=missing_kw.any(axis=1).mean(),
        mean_shortfall_kw=sizes_kw.mean(),
        p95_shortfall_kw=float(np.quantile(sizes_kw, 0.95)),
        max_shortfall_kw=sizes_kw.max(),
        audits_passed_share=passes(audit_shares, rules.epsilon).mean() if is_audited else None,
        worst_audit_share=audit_shares.max() if is_audited else None,
        fitted_epsilon=round(float(np.mean(reached)), 12) if reached else None,
    )
    unbid = sum(len(validation.splits[i].tested) for i, found in epsilons.items() if found is None)
    return Outcome(score, days, totals[0] / tested_h, audit_ends, audit_shares, unbid)


def _audits(days: Ints, totals: Floats, length: int) -> tuple[Ints, Floats]:
    """Return the last day and the overbid share of every audit of `length` days."""
    lasts = np.flatnonzero(days >= days[0] + length - 1)
    firsts = np.searchsorted(days, days[lasts] - length + 1)
    sums = [totals[:, a : b + 1].sum(axis=1) for a, b in zip(firsts, lasts, strict=True)]
    return days[lasts], audited_share(np.reshape(sums, (-1, 2)).T)


def _utilised_bid_capacity(bids_kw: Floats, flex_kw: Floats) -> float:
    """Return the bids' mean share of the flexibility, at most 1 in each hour (equation 6)."""
    mean_kw = flex_kw.mean(axis=1)
    shares = np.minimum(bids_kw[mean_kw > 0] / mean_kw[mean_kw > 0], 1)
    return float(shares.mean()) if len(shares) else 0.0


def _profit_and_penalty(
    validation: Validation, bids_kw: Floats
) -> tuple[float | None, float | None]:
    """Return the profit, and the penalty taken from it. Untested hours have no bids."""
    if (market := validation.market) is None:
        return None, None
    penalties = market.penalties(validation.hours.flex_kw, bids_kw, validation.rules.penalty_factor)
    penalty = float(np.nansum(penalties))
    profit = float(np.nansum(market.payments(bids_kw))) - penalty
    return profit, None if market.activation is None else penalty
