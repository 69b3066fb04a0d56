"""Judges a backtest's windows: how often they failed, how surely that is known, and the money."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from vpp_reserve.arrays import Bools, Ints
from vpp_reserve.studies.backtest.results import Money, Replayed

_BLOCK_DAYS = (1, 7)  # weather and holidays last longer than a window
_FEWEST_BLOCKS = 4
_FEWEST_FAILURES = 5  # fewer cannot show how failures cluster


def scores(windows: Sequence[Replayed], reliability: float) -> dict[str, Any]:
    """Fill the summary's fields on failures and volume."""
    promised, risk = [w for w in windows if w.q_safe_kw > 0], round(1 - reliability, 12)
    failed = np.array([window.failed for window in promised], dtype=bool)
    days = np.array([window.start.toordinal() for window in promised], dtype=np.int64)
    low, high = failure_interval(failed, days)
    figures_kw = [(window.q_safe_kw, window.realised_kw) for window in windows]
    promise_kw, realised_kw = np.average(figures_kw, axis=0, weights=[w.hours for w in windows])
    return {
        "verdict": "fails" if low > risk else "holds" if high <= risk else "undecided",
        "windows_with_promise": len(promised),
        "failures": int(failed.sum()),
        "failure_share": round(failed.mean(), 6) if promised else None,
        "failure_share_ci": (round(low, 6), round(high, 6)),
        "expected_share": risk,
        "mean_promise_kw": round(promise_kw, 6),
        "mean_realised_kw": round(realised_kw, 6),
        "volume": round(promise_kw / realised_kw, 6) if realised_kw else None,
    }


def failure_interval(failed: Bools, days: Ints) -> tuple[float, float]:
    """Find the 95% interval of the share that fails, where failures may come in runs.

    It is the exact binomial interval of as many independent windows as these are worth. That number
    follows from the scatter of the failures between days and between weeks.
    """
    if not len(failed):
        return 0.0, 1.0
    share, worth = float(failed.mean()), float(len(failed))
    if min(failed.sum(), (~failed).sum()) < _FEWEST_FAILURES or np.ptp(days) < _FEWEST_BLOCKS:
        worth = len(np.unique(days))
    for length in _BLOCK_DAYS:
        block = np.unique((days - days.min()) // length, return_inverse=True)[1]
        excess = np.bincount(block, failed - share)
        if (count := len(excess)) >= _FEWEST_BLOCKS and (squares := excess @ excess) > 1e-12:
            variance = squares * count / (count - 1) / len(failed) ** 2
            # The variance is estimated from few blocks, so Student's t takes the normal's place.
            doubt = (stdtrit(count - 1, 0.975) / ndtri(0.975)) ** 2
            worth = min(worth, float(share * (1 - share) / (variance * doubt)))
    bad, good = worth * share, worth * (1 - share)
    low = betaincinv(bad, good + 1, 0.025) if bad else 0
    return float(low), float(betaincinv(bad + 1, good, 0.975) if good else 1)


def money_of(windows: Sequence[Replayed], currency: str) -> Money:
    priced = [window for window in windows if window.price_per_mw_h is not None]
    revenue = math.fsum(window.revenue or 0 for window in priced)
    cost = math.fsum(window.cost or 0 for window in priced)
    is_known = all(window.cost is not None for window in priced)
    return Money(
        currency=currency,
        windows_without_price=len(windows) - len(priced),
        awarded_mw_h=round(math.fsum((w.awarded_kw or 0) * w.hours for w in priced) / 1000, 6),
        revenue=round(revenue, 6),
        revenue_in_failed_windows=round(math.fsum(w.revenue or 0 for w in priced if w.failed), 6),
        cost=round(cost, 6) if is_known else None,
        profit=round(revenue - cost, 6) if is_known else None,
    )
