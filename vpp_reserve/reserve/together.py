"""Finds the share of a day's quantities that holds in all its windows, for `day` and `backtest`."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.pool import Pool
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.baseline.chooser import BaselineChooser
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.position import (
    are_linked,
    obstacle_to_whole_day,
    problem_of,
    solver_of,
    without_infeasible,
)
from vpp_reserve.reserve.stages.at_forecast import Held, most_held
from vpp_reserve.reserve.stages.estimate import Estimate, estimate
from vpp_reserve.runs.baseline import UNSETTLED, BaselineSearch
from vpp_reserve.runs.day import ReliableShare, WholeDay, window_baselines_kw
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.warning_codes import Code, CodedWarning, Warnings

_FAILS_IN_AC = Code.AC_VIOLATION.warning(
    "no operation of the whole day was found that holds in an AC power flow. Assess the windows "
    "one by one, or keep room with network.v_margin_pu and network.rating_margin"
)


@dataclass(frozen=True, kw_only=True)
class Together:
    """What holds of the windows' quantities when all are bid."""

    share: float
    whole_day: WholeDay | None
    reliable: ReliableShare | None
    baselines_kw: Sequence[Floats]  # of each case, over all windows; none if the dispatch adapts
    search: BaselineSearch | None  # if those were chosen for the whole day
    warnings: Warnings


def needs_reliable_share(windows: Sequence[Pool]) -> bool:
    """Whether these windows must hold together at the reliability, even if nobody asks for it."""
    return windows[0].settings.defaults.reliable_day_share and are_linked(windows)


def with_day_sessions(runs: Sequence[Run], whole: Sequence[Case]) -> list[Run]:
    """Give the first run the sessions that its cases have learnt for the `whole` of the windows."""
    if len(runs) == 1 or not any(case.learnt.sessions for case in whole):
        return list(runs)
    cases = (
        replace(case, learnt=replace(case.learnt, day_sessions=day.learnt.sessions))
        for case, day in zip(runs[0].cases, whole, strict=True)
    )
    return [replace(runs[0], case=Pool(tuple(cases)).overview), *runs[1:]]


def hold_together(
    runs: Sequence[Run], options: Options, executor: Executor, progress: Progress, *, in_draws: bool
) -> Together:
    """Solve the windows as one: at the forecast and, if asked or needed, `in_draws`."""
    q_max_kw = np.array([run.summary.q_max_kw for run in runs])
    has_bids, is_linked = len(runs) > 1 and q_max_kw.any(), are_linked([run.pool for run in runs])
    baselines_kw, search, reliable = window_baselines_kw(runs), None, None
    share, whole_day, warnings = 1.0, None, list[CodedWarning]()
    solver = solver_of(runs, executor)
    if has_bids and is_linked and runs[0].summary.baseline == "fixed":
        problem = problem_of(runs, q_max_kw, baselines_kw)
        chooser = BaselineChooser(problem, solver, options, executor, progress)
        problem, search = chooser.choose(learns_margins=False)
        is_free = np.isnan(problem.baselines_kw)
        baselines_kw = list(np.where(is_free, baselines_kw, problem.baselines_kw))
        if not search.settled:
            warnings.append(UNSETTLED.within("for the whole day, "))
    if has_bids and is_linked:
        progress.say("solving the whole day at the forecast")
        share, whole_day = _at_forecast(runs, baselines_kw, solver, executor, progress)
        warnings += [_FAILS_IN_AC] if whole_day.fails_in_ac else []
    if has_bids and (in_draws or search):
        if obstacle := obstacle_to_whole_day(runs[0].cases):
            text = f"the day's share holds only at the forecast. A reliable one {obstacle}"
            warnings.append(Code.SHARE_AT_FORECAST.warning(text))
        else:
            progress.say("solving the whole day in draws")
            # A window in which no quantity is safe gets no bid, and must not hold the others back.
            bid_kw = q_max_kw * [run.summary.q_safe_kw > 0 for run in runs]
            problem = problem_of(runs, bid_kw if bid_kw.any() else q_max_kw, baselines_kw)
            problem = without_infeasible(problem, whole_day)
            found = estimate(problem, solver, options, executor, progress)
            reliable = _reliable_share(found, share)
            share = min(share, reliable.safe_share)
            warnings += [text.within("for the whole day, ") for text in found.found.warnings]
            warnings += [_FAILS_IN_AC] if found.fails_in_ac and _FAILS_IN_AC not in warnings else []
    if free := [f"{run.case.window[0]:%H:%M}" for run in runs if run.summary.keeps_no_baseline]:
        warnings.append(
            Code.BASELINE_NOT_KEPT.warning(
                f"the fleet cannot be relied on to keep its baseline in the windows from "
                f"{', '.join(free)}. They promise nothing, and the whole day lets them deviate"
            )
        )
    return Together(
        share=share,
        whole_day=whole_day,
        reliable=reliable,
        baselines_kw=baselines_kw,
        search=search,
        warnings=tuple(warnings),
    )


def _at_forecast(
    runs: Sequence[Run],
    baselines_kw: Sequence[Floats],
    solver: Solver,
    executor: Executor,
    progress: Progress,
) -> tuple[float, WholeDay]:
    """Find the share of the windows' q_max_kw that is feasible together, and the details."""
    q_max_kw = np.array([run.summary.q_max_kw for run in runs])

    def up_to(last: int) -> Held:
        wanted_kw = np.where(np.arange(len(runs)) <= last, q_max_kw, 0)
        problem = problem_of(runs, wanted_kw, baselines_kw, at_forecast=True)
        return most_held(problem, solver, executor, progress)

    *earlier, last = np.flatnonzero(q_max_kw).tolist()
    held, first_failing = up_to(last), None
    if held.share < 1:
        failing = bisect_left(earlier, True, key=lambda window: up_to(window).share < 1)
        first_failing = runs[[*earlier, last][failing]].summary.start
    feasible = {place for places in held.feasible for place in places}
    return held.share, WholeDay(
        share_bound=held.share_bound,
        first_failing=first_failing,
        infeasible=tuple(x for n, x in enumerate(runs[0].pool.labels) if n not in feasible),
        groups=len(held.groups),
        solver=solver.name,
        fails_in_ac=held.fails_in_ac,
    )


def _reliable_share(estimated: Estimate, forecast_share: float) -> ReliableShare:
    def share(q_kw: float) -> float:
        millionths = np.floor(1e6 * q_kw / estimated.problem.asked_kw + 0.1)
        return float(np.clip(millionths / 1e6, 0, 1))

    quantile, sample = estimated.quantile, estimated.found.sample
    return ReliableShare(
        share=share(quantile.value),
        share_ci=(share(quantile.interval[0]), share(quantile.interval[1])),
        safe_share=share(quantile.safe),
        forecast_share=forecast_share,
        infeasible_share=min(1.0, float(sample.weight[~sample.feasible].sum())),
        method=estimated.found.method,
        solves=sample.solves,
    )
