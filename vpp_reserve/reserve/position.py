"""Turns a run's windows, and what they are to hold, into the `Problem` that later jobs solve."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.activation import Sign
from vpp_reserve.case.case import Case
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.stages.solvers import agree_on_solver
from vpp_reserve.runs.day import WholeDay
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.choose import ANY_SIZE, solver_named
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.uncertainty.history.past import MAX_LEARNT_STEPS


def problem_of(
    runs: Sequence[Run],
    held_kw: Floats,
    baselines_kw: Floats | Sequence[Floats],
    *,
    at_forecast: bool = False,
) -> Problem:
    """Join the windows, which hold a quantity each, or else a pair: one upward, one downward.

    A window in which no baseline can be kept, and nothing is held, is left to adapt. A fleet with
    only PV and loads has such windows every night.
    """
    pools, tolerance = (run.pool for run in runs), runs[0].summary.tolerance
    problem = Problem.of(*pools, tolerance=tolerance).on(baselines_kw)
    if held_kw.ndim == 1:
        problem = problem.holding(held_kw)
    else:
        (product,) = problem.products
        sides_kw = [held_kw[:, list(Sign).index(sign)] for sign in product.signs]
        problem = problem.holding(np.array(sides_kw), list(map(product.only, product.signs)))
    if problem.has_baseline:
        is_free = [run.summary.keeps_no_baseline for run in runs] & ~problem.is_held
        problem = problem.on(np.where(problem.by_step(is_free), np.nan, problem.baselines_kw))
    if len(problem.members) > 1:
        problem = replace(problem, weights=_weights_kw(runs, at_forecast))
    return problem.at_forecast() if at_forecast else problem


def _weights_kw(runs: Sequence[Run], at_forecast: bool) -> Floats:
    """Guess what each member gives in each window, for groups to divide the position by.

    In a bad draw, that is what it could bid alone, and a share of the pool's gain.
    """
    figures_kw = [[(m.q_max_kw, m.forecast_kw) for m in run.summary.members] for run in runs]
    alone_kw, forecast_kw = np.transpose(figures_kw)
    if at_forecast:
        return np.asarray(forecast_kw)
    beyond_kw = (forecast_kw - alone_kw).clip(min=0)
    gain_kw = ([run.summary.q_max_kw for run in runs] - alone_kw.sum(axis=0)).clip(min=0)
    return np.asarray(alone_kw + gain_kw * beyond_kw / beyond_kw.sum(axis=0).clip(min=1e-9))


def without_infeasible(problem: Problem, at_forecast: WholeDay | None) -> Problem:
    """Leave out the members with no operation even at the forecast, lest they spoil their group.

    Not under a fixed baseline, which every member has been given to keep.
    """
    if at_forecast is None or problem.pool.settings.product.baseline == "fixed":
        return problem
    kept = [n for n, name in enumerate(problem.pool.labels) if name not in at_forecast.infeasible]
    return problem.only(kept) if kept else problem


def are_linked(windows: Sequence[Pool]) -> bool:
    """Tell whether stored energy is carried from one window to another."""
    kinds = (kind for pool in windows for case in pool.members for kind in case.kinds)
    return len(windows) > 1 and any(kind.has_level for kind in kinds)


def solver_of(runs: Sequence[Run], executor: Executor) -> Solver:
    return solver_like(runs[0].summary.solver, executor)


def solver_like(name: str, executor: Executor) -> Solver:
    """Choose a run's solver, or HiGHS if a process lacks a Gurobi licence for any size."""
    is_gurobi = name == "gurobi"
    return solver_named(agree_on_solver("auto", ANY_SIZE, executor)[0] if is_gurobi else "highs")


def obstacle_to_whole_day(members: Sequence[Case]) -> str | None:
    """Say why a day's run cannot be solved for draws, given its first cases, or return None."""
    if any(case.learnt.sessions and not case.learnt.day_sessions for case in members):
        return "needs the whole day's learnt sessions, which this run lacks; run `day` again"
    return too_many_errors(members)


def too_many_errors(members: Sequence[Case]) -> str | None:
    """Say if these cases have more errors in a day than one draw can hold."""
    steps = round(24 / members[0].settings.product.step_h)
    if (size := steps * sum(len(case.learnt.errors) for case in members)) > MAX_LEARNT_STEPS:
        return (
            f"needs the day's {size:,} learnt or typical errors in one draw, which holds at most "
            f"{MAX_LEARNT_STEPS:,}. Let devices share profiles, lengthen product.step_min, or bid "
            "smaller pools"
        )
    return None
