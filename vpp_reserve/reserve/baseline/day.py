"""A day under uncertainty: the share of its quantities that holds together, and its baseline.

The whole-day model's q is the quantity of the largest window. It is a function of z like any g, so
the same estimators and the same search serve.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.estimate.interval import Quantile
from vpp_reserve.estimate.methods import Sampled
from vpp_reserve.inputs.sources import obstacle_to_joining
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.baseline.search import Search
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.quantile import sample_reserve
from vpp_reserve.reserve.stages.whole_day import Group, joined, joint_solver
from vpp_reserve.runs.baseline import BaselineSearch
from vpp_reserve.runs.day import ReliableShare, window_baselines_kw
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.choose import solver_named
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.baseline_cost import BaselineCost
from vpp_reserve.solve.fixed_quantity import FEW_BINARIES
from vpp_reserve.solve.pooled import PooledReserve
from vpp_reserve.solve.reserve import ReserveFunction

_WARM_STARTS = 2


def obstacle_to_whole_day(members: Sequence[Case]) -> str | None:
    """Say why the whole day of these cases cannot be solved for draws, or return None."""
    if any(case.settings.uncertainty.sessions == "history" for case in members):
        return (
            'needs the whole day in each draw, and sessions = "history" draws each window\'s cars '
            "by themselves"
        )
    return obstacle_to_joining(members)


def joint_reserve(group: Group, solver: Solver) -> PooledReserve:
    """Return the group's g(z): what it can hold in its largest window, and pro rata in the rest."""
    return PooledReserve([ReserveFunction(group.in_draws(), solver, _WARM_STARTS)], ["the day"])


def sample_group(
    group: Group,
    solver: Solver,
    risk: float,
    options: Options,
    executor: Executor,
    progress: Progress,
) -> tuple[Sampled, Quantile]:
    g = joint_reserve(group, solver)
    program = g.members[0].program
    options = replace(options, branching=options.branching and program.binaries <= FEW_BINARIES)
    map_ = progress.journal.share(executor, g, "whole day", *group.baselines_kw)
    options = options.for_a_baseline() if group.baselines_kw else options
    found = sample_reserve(map_, program.uncertainty, risk, options, progress)
    return found, found.quantile(risk)


def share_in_draws(
    runs: Sequence[Run],
    baselines_kw: Sequence[Floats],
    forecast_share: float,
    options: Options,
    executor: Executor,
    progress: Progress,
) -> tuple[ReliableShare, tuple[str, ...]]:
    """Estimate the share of the windows' q_max_kw that holds in all at once, with any warnings."""
    group = joined(runs, np.array([run.summary.q_max_kw for run in runs]), baselines_kw)
    solver, risk = solver_named(joint_solver(runs, executor)), 1 - runs[0].summary.reliability
    found, quantile = sample_group(group, solver, risk, options, executor, progress)

    def share(peak_kw: float) -> float:
        return min(max(0.0, float(np.floor(1e6 * peak_kw / group.peak_kw + 0.1)) / 1e6), 1.0)

    result = ReliableShare(
        share=share(quantile.value),
        share_ci=(share(quantile.interval[0]), share(quantile.interval[1])),
        safe_share=share(quantile.safe),
        forecast_share=forecast_share,
        infeasible_share=min(1.0, float(found.sample.weight[~found.sample.feasible].sum())),
        method=found.method,
        solves=found.sample.solves,
    )
    return result, tuple(f"for the whole day, {warning}" for warning in found.warnings)


def choose_for_day(
    runs: Sequence[Run], options: Options, executor: Executor, progress: Progress
) -> tuple[list[Floats], BaselineSearch]:
    """Find the baselines on which most of the windows' quantities hold, with stores carried."""
    own_kw = window_baselines_kw(runs)
    group = joined(runs, np.array([run.summary.q_max_kw for run in runs]), own_kw)
    solver = solver_named(joint_solver(runs, executor))
    model = BaselineCost(group.in_draws(pinned=False), solver)
    search = Search(model, options.seed, executor, progress)

    def safe_kw(baseline_kw: Floats, risk: float) -> float:
        held = group.on(baseline_kw)
        return sample_group(held, solver, risk, options.quick(), executor, progress)[1].safe

    reliability = runs[0].summary.reliability
    plan = search.largest(1 - reliability)
    baseline_kw, outcome = search.conclude(plan, reliability, safe_kw)
    each = zip(group.on(baseline_kw).baselines_kw, own_kw, strict=True)
    return [np.where(np.isnan(day), own, day) for day, own in each], outcome
