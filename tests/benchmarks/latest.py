"""Promises for 1 MW of PV that are made two hours ahead, beside those of the day before.

    PYTHONPATH=tests python tests/benchmarks/latest.py

Needs ../shared. The plant's reserve is its lowest step, so its quantile needs no solver.
"""

import tempfile
from datetime import date, timedelta

import numpy as np

from support.places import shared
from vpp_reserve.case.day import windows_of_day
from vpp_reserve.case.pool import Pool
from vpp_reserve.studies.backtest.replay import gap_in
from vpp_reserve.studies.backtest.study import prepare_backtest
from vpp_reserve.uncertainty.realisation import Uncertainty

FIRST, LAST = date(2024, 3, 1), date(2024, 12, 4)
RISKS, DAYLIGHT = (0.1, 0.01), 0.05
Z = np.random.default_rng(0).standard_normal((20_000, 5))


def windows(overrides):
    """Yield what came in each window in daylight, and its promise at each risk."""
    with tempfile.TemporaryDirectory() as out:
        job = prepare_backtest(shared("cases/history-pv"), FIRST, LAST, out, overrides=overrides)
    for days in range((LAST - FIRST).days + 1):
        ((whole, past, duration_h),) = job.replay.of_day(FIRST + timedelta(days))
        for case in windows_of_day(whole, duration_h):
            if gap_in(case, past, past, needs_prices=False) or min(case.per_step("pv")) < DAYLIGHT:
                continue
            lowest = Uncertainty.of(Pool.of(past.learn(case))).copula.values(Z).min(axis=1)
            came = past.series.step_lows("pv_actual", case.edges_s).min()
            yield came, *np.quantile(lowest, RISKS)


if __name__ == "__main__":
    # The case's own window starts at 08:00.
    for overrides in ({}, {"uncertainty.known_until": "2024-06-12T06:00"}):
        came, *promises = np.array(list(windows(overrides))).T
        cells = (f"{(came < x).mean():.1%}, {x.sum() / came.sum():.3f}" for x in promises)
        print(overrides, len(came), "windows:", " | ".join(cells), flush=True)
