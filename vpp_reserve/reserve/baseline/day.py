"""A day under uncertainty: the share of its quantities that holds together, and its baseline.

The whole-day model's q is the quantity of the largest window. It is a function of z like any g, so
the same estimators and the same search serve.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.pool import MOST_JOINED, Pool
from vpp_reserve.estimate.interval import Quantile
from vpp_reserve.estimate.methods import Sampled
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.baseline.search import Search
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.quantile import sample_reserve
from vpp_reserve.reserve.stages.whole_day import Group, groups_of, joined, joint_solver
from vpp_reserve.runs.baseline import BaselineSearch
from vpp_reserve.runs.day import ReliableShare, WholeDay, window_baselines_kw
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.choose import solver_named
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.baseline_cost import BaselineCost
from vpp_reserve.solve.fixed_quantity import FEW_BINARIES
from vpp_reserve.solve.grouped import GroupedReserve
from vpp_reserve.solve.pooled import PooledReserve
from vpp_reserve.solve.reserve import ReserveFunction
from vpp_reserve.uncertainty.history.past import MAX_LEARNT_STEPS
from vpp_reserve.uncertainty.realisation import Uncertainty
from vpp_reserve.warning_codes import Warnings

_WARM_STARTS = 2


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


def joint_reserve(group: Group, solver: Solver) -> PooledReserve:
    """Return the group's g(z): what it can hold in its largest window, and pro rata in the rest."""
    return PooledReserve([ReserveFunction(group.in_draws(), solver, _WARM_STARTS)], ["the day"])


def day_reserve(
    runs: Sequence[Run], whole: Group, at_forecast: WholeDay | None, solver: Solver
) -> tuple[PooledReserve, Uncertainty]:
    """Return g(z) of the `whole` of these runs, in groups if need be, and the meaning of its z.

    A case that has no operation even at the forecast gives nothing, and spoils no other's reserve.
    """
    lost = at_forecast.infeasible if at_forecast and runs[0].summary.baseline != "fixed" else ()
    if kept := [place for place, name in enumerate(runs[0].pool.labels) if name not in lost]:
        whole = whole.only(kept)
    if len(whole.cases) <= MOST_JOINED:
        g = joint_reserve(whole, solver)
        return g, g.members[0].program.uncertainty
    groups = [one for one in groups_of(runs, whole, _parts_in_bad_draws_kw(runs)) if one.peak_kw]
    parts = [ReserveFunction(group.in_draws(), solver, _WARM_STARTS) for group in groups]
    cases = tuple(case for group in groups for case in group.cases_in_draws())
    g = GroupedReserve(parts, np.array([group.quantities_kw for group in groups]))
    return g, Uncertainty.of(Pool(cases))


def _parts_in_bad_draws_kw(runs: Sequence[Run]) -> Floats:
    """Give each case what it could bid alone, and share the pool's gain by what each has beyond."""
    figures_kw = [[(m.q_max_kw, m.forecast_kw) for m in run.summary.members] for run in runs]
    alone_kw, forecast_kw = np.transpose(figures_kw)
    beyond_kw = (forecast_kw - alone_kw).clip(min=0)
    gain_kw = ([run.summary.q_max_kw for run in runs] - alone_kw.sum(axis=0)).clip(min=0)
    return np.asarray(alone_kw + gain_kw * beyond_kw / beyond_kw.sum(axis=0).clip(min=1e-9))


def sample_group(
    group: Group,
    solver: Solver,
    risk: float,
    options: Options,
    executor: Executor,
    progress: Progress,
) -> tuple[Sampled, Quantile]:
    g = joint_reserve(group, solver)
    found = _sampled(g, g.members[0].program.uncertainty, group, risk, options, executor, progress)
    return found, found.quantile(risk)


def _sampled(
    g: PooledReserve,
    uncertainty: Uncertainty,
    group: Group,
    risk: float,
    options: Options,
    executor: Executor,
    progress: Progress,
) -> Sampled:
    programs = [member.program for member in g.members]
    is_small = all(one.binaries <= FEW_BINARIES and not one.is_large for one in programs)
    options = replace(options, branching=options.branching and is_small)
    map_ = progress.journal.share(executor, g, "whole day", *group.baselines_kw)
    options = options.for_a_baseline() if group.baselines_kw else options
    return sample_reserve(map_, uncertainty, risk, options, progress)


def share_in_draws(
    runs: Sequence[Run],
    baselines_kw: Sequence[Floats],
    forecast_share: float,
    at_forecast: WholeDay | None,
    options: Options,
    executor: Executor,
    progress: Progress,
) -> tuple[ReliableShare, Warnings]:
    """Estimate the share of the windows' q_max_kw that holds in all at once, with any warnings.

    A window in which no quantity is safe gets no bid, and so does not hold the others back.
    """
    q_max_kw = np.array([run.summary.q_max_kw for run in runs])
    is_bid = np.array([run.summary.q_safe_kw > 0 for run in runs])
    group = joined(runs, q_max_kw * is_bid if is_bid.any() else q_max_kw, baselines_kw)
    solver, risk = solver_named(joint_solver(runs, executor)), 1 - runs[0].summary.reliability
    defaults = runs[0].case.settings.defaults
    options = replace(options, confirms_few_samples=defaults.confirms_few_samples)
    progress.say("solving the whole day in draws")
    g, uncertainty = day_reserve(runs, group, at_forecast, solver)
    found = _sampled(g, uncertainty, group, risk, options, executor, progress)
    quantile = found.quantile(risk)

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
    return result, tuple(warning.within("for the whole day, ") for warning in found.warnings)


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
