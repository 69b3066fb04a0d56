"""What a backtest would have promised in a window, and what the price would have won of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from vpp_reserve.arrays import Floats
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.pipeline import estimate_window, price_window
from vpp_reserve.reserve.stages.pricing import pricing_warnings
from vpp_reserve.reserve.stages.programs import Programs
from vpp_reserve.reserve.together import (
    Together,
)
from vpp_reserve.runs.curve import curve_table
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.choose import solver_named
from vpp_reserve.solve.sum import Sum
from vpp_reserve.uncertainty.realisation import is_certain
from vpp_reserve.warning_codes import Warnings

SAME_PRICE = 1e-6


@dataclass(frozen=True, kw_only=True)
class Promise:
    q_max_kw: float = 0
    q_safe_kw: float = 0
    share: float = 1  # of the day, to which both are scaled
    awarded_kw: float = 0
    solves: int = 1
    warnings: Warnings = ()
    baselines_kw: Sequence[Floats] = ()


def promise_of(
    pool: Pool, price: float | None, options: Options, team: Executor, progress: Progress
) -> Promise:
    """Run the stages that decide a window's bid, and find what the price would have won of it."""
    if all(map(is_certain, pool.members)):
        g = reserve_of(Problem.of(pool), options)
        if not g(g.uncertainty.forecast).bound_kw:  # as for PV at night
            return Promise()
    window = estimate_window(pool, options, team, progress)
    estimated, quantile = window.estimate, window.estimate.quantile
    safe_kw, curve = max(0.0, quantile.safe), None
    warnings = estimated.found.warnings
    if options.curve and price is not None and safe_kw:
        priced = price_window(window, options, team, progress)
        curve = curve_table(priced, pool.members[0])
        warnings += tuple(pricing_warnings(priced))
    return Promise(
        q_max_kw=quantile.value,
        q_safe_kw=safe_kw,
        awarded_kw=_won_kw(safe_kw, curve, price),
        solves=estimated.found.sample.solves,
        warnings=warnings,
        baselines_kw=window.pool.baselines_kw,
    )


def scaled_promise(run: Run, price: float | None, together: Together) -> Promise:
    summary, share = run.summary, together.share
    return Promise(
        q_max_kw=share * summary.q_max_kw,
        q_safe_kw=share * summary.q_safe_kw,
        share=share,
        awarded_kw=_won_kw(share * summary.q_safe_kw, run.curve, price),
        solves=summary.solves,
        warnings=(*summary.warnings, *together.warnings),
        baselines_kw=run.pool.baselines_kw,
    )


def _won_kw(offered_kw: float, curve: pd.DataFrame | None, price: float | None) -> float:
    if curve is None or price is None:
        return offered_kw
    won_kw = curve.quantity_kw[curve.price_per_mw_h <= price + SAME_PRICE]
    return min(offered_kw, max(won_kw, default=0.0))


def reserve_of(problem: Problem, options: Options) -> Sum:
    return Programs.of_few_solves(problem, options.tolerance).on(
        solver_named(options.solver), warm_starts=0
    )
