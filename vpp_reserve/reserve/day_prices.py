"""Prices the windows of a day from the whole day, whose stores carry energy between them.

The ε loop runs on the day at the forecast. What a realisation costs beyond the median in its own
window comes on top, so the curves keep their risk without a loop over the day in every draw.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.problem import Problem
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.prototypes.choose import as_bound, with_prototypes
from vpp_reserve.reserve.position import are_linked, problem_of, solver_of, without_infeasible
from vpp_reserve.reserve.stages.at_forecast import grouped_for_cost, most_held
from vpp_reserve.reserve.stages.programs import journal_key
from vpp_reserve.reserve.together import Together
from vpp_reserve.runs.curve import Costs, PricedDraws
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.compile import compile_problem
from vpp_reserve.solve.driver import Driver
from vpp_reserve.solve.position_cost import PositionCost


def priced_by_day(
    runs: Sequence[Run], together: Together, executor: Executor, progress: Progress
) -> list[Run]:
    """Give the windows curves whose bids together ask what the day loses by holding them."""
    held_kw = together.share * np.array([run.summary.q_safe_kw for run in runs])
    is_priced = [run.priced is not None and run.priced.delivers.any() for run in runs]
    is_linked = are_linked([run.pool for run in runs])
    if not (runs[0].case.settings.defaults.prices_whole_day and is_linked and held_kw @ is_priced):
        return list(runs)
    problem = problem_of(runs, held_kw, together.baselines_kw, at_forecast=True)
    with progress.doing("pricing the whole day"):
        problem = without_infeasible(problem, together.whole_day)
        shares, costs_milli = _day_costs(problem, solver_of(runs, executor), executor, progress)
    hours = np.array([run.case.settings.product.duration_h for run in runs])
    own = {
        n: run.priced for n, run in enumerate(runs) if run.priced and is_priced[n] and held_kw[n]
    }
    if runs[0].summary.baseline == "fixed":
        # Each quantity has its cheapest baseline in its window's curve, which is only raised.
        asked_milli = sum(_cost_milli_per_h(own[n], held_kw[n]) * hours[n] for n in own)
        more = max(0.0, costs_milli[-1, list(own)].sum() - asked_milli) / (held_kw @ hours)
        found = {n: _raised(own[n], more) for n in own}
    else:
        found = {n: _of_day(own[n], shares * held_kw[n], costs_milli[:, n] / hours[n]) for n in own}
    return [replace(run, priced=found.get(n, run.priced)) for n, run in enumerate(runs)]


def _day_costs(
    problem: Problem, solver: Solver, executor: Executor, progress: Progress
) -> tuple[Floats, Floats]:
    """Return shares of the position from 0, and each window's cost at them, over all groups."""
    groups = [problem]
    if len(grouped_for_cost(problem).problems) > 1:
        held = most_held(problem, solver, executor, progress, in_ac=False)
        groups = [own for _, own in held.divided() if own.asked_kw]
    key = *journal_key(problem), problem.asked_kw
    map_ = progress.journal.share(executor, (groups, solver), "prices of the day", *key)
    each = list(map_(_group_costs, range(len(groups))))
    shares = np.unique(np.concatenate([[0], *(own for own, _ in each)]))
    costs_milli = np.zeros((len(shares), len(problem.windows)))
    for own, own_milli in each:
        at_shares = partial(np.interp, shares, np.append(0, own))
        costs_milli += np.apply_along_axis(at_shares, 0, np.pad(own_milli, ((1, 0), (0, 0))))
    return shares, costs_milli


def _group_costs(context: tuple[Sequence[Problem], Solver], number: int) -> tuple[Floats, Floats]:
    problem, solver = context[0][number], context[1]
    settings = problem.pool.settings
    # Prototypes have less to forgo than their devices, and would seem cheap.
    priced = as_bound(with_prototypes(problem, for_schedule=True), coarse=True)
    cost = PositionCost(Driver(compile_problem(priced.opened()), solver, 0))
    held_kw, kept_kw = problem.asked_kw * problem.position[0], problem.baselines_kw.ravel()
    kept_kw = kept_kw[~np.isnan(kept_kw)]
    base_kw = np.append(
        0 * held_kw, kept_kw * (np.nan if settings.product.baseline == "fixed" else 1)
    )
    shares, costs = cost.by_block(
        base_kw, np.append(held_kw, kept_kw), problem.hours, settings.supply_curve.steps
    )
    return shares, costs


def _of_day(own: PricedDraws, day_kw: Floats, day_milli_per_h: Floats) -> PricedDraws:
    """Put the day's cost in the place of the window's median one. Beyond it, the higher counts."""
    steps_kw = own.quantity_kw
    is_new = np.abs(day_kw[:, None] - steps_kw).min(axis=1) > 1e-6 * steps_kw[-1]
    edges_kw = np.union1d(np.append(0, steps_kw), day_kw[is_new])
    widths_kw, middles_kw = np.diff(edges_kw), (edges_kw[:-1] + edges_kw[1:]) / 2
    slopes = np.diff([_costs_at(knots, edges_kw) for knots in _knots(own)]) / widths_kw
    with warnings.catch_warnings(action="ignore"):  # of steps that no realisation delivers
        usual = np.nanmedian(slopes, axis=0)
    pieces = np.searchsorted(day_kw[1:-1], middles_kw)
    of_day = (np.diff(day_milli_per_h) / np.diff(day_kw))[pieces]
    of_day = np.where(middles_kw > day_kw[-1], np.maximum(of_day, usual), of_day)
    slopes = of_day + (slopes - usual).clip(min=0)
    averages = (slopes * widths_kw).cumsum(axis=1) / edges_kw[1:]
    at_steps = np.searchsorted(edges_kw[1:], steps_kw)
    explicit = np.minimum(own.explicit_per_mw_h, averages[:, at_steps])
    return replace(
        own,
        marginal_per_mw_h=np.where(own.delivers, slopes[:, at_steps], np.nan),
        opportunity_per_mw_h=averages[:, at_steps] - explicit,
        explicit_per_mw_h=explicit,
        knots=np.dstack(np.broadcast_arrays(edges_kw[1:], slopes, averages)),
        is_of_day=np.array(True),
    )


def _knots(priced: PricedDraws) -> Floats:
    return priced.at_steps if priced.knots is None else priced.knots


def _costs_at(knots: Floats, quantities_kw: Floats) -> Floats:
    """Interpolate one realisation's cost, in kW × price. NaN where it cannot deliver."""
    knots_kw, _, average = np.pad(knots[~np.isnan(knots).any(axis=1)], ((1, 0), (0, 0))).T
    costs = np.interp(quantities_kw, knots_kw, knots_kw * average)
    return np.where(quantities_kw <= knots_kw[-1] * (1 + 1e-6), costs, np.nan)


def _cost_milli_per_h(priced: PricedDraws, held_kw: float) -> float:
    costs = Costs.of(priced, 1)
    held_kw = min(held_kw, costs.quantity_kw.max())
    return held_kw * costs.at(held_kw)[1]


def _raised(priced: PricedDraws, per_mw_h: float) -> PricedDraws:
    return replace(
        priced,
        marginal_per_mw_h=priced.marginal_per_mw_h + per_mw_h,
        opportunity_per_mw_h=priced.opportunity_per_mw_h + per_mw_h,
        knots=_knots(priced) + np.array([0, per_mw_h, per_mw_h]),
    )
