"""Finds the share of a day's quantities that holds in all its windows, for `day` and `backtest`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.pool import Pool
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.baseline.day import choose_for_day, obstacle_to_whole_day, share_in_draws
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.whole_day import are_linked, solve_whole_day
from vpp_reserve.runs.baseline import UNSETTLED, BaselineSearch
from vpp_reserve.runs.day import ReliableShare, WholeDay, window_baselines_kw
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.run import Run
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
    has_bids = len(runs) > 1 and any(run.summary.q_max_kw for run in runs)
    baselines_kw, search, reliable = window_baselines_kw(runs), None, None
    warnings: list[CodedWarning] = []
    if has_bids and runs[0].summary.baseline == "fixed" and are_linked([run.pool for run in runs]):
        baselines_kw, search = choose_for_day(runs, options, executor, progress)
        if not search.settled:
            warnings.append(UNSETTLED.within("for the whole day, "))
    progress.say("solving the whole day at the forecast")
    share, whole_day = solve_whole_day(runs, baselines_kw, executor)
    if whole_day and whole_day.fails_in_ac:
        warnings.append(_FAILS_IN_AC)
    if has_bids and (in_draws or search):
        if obstacle := obstacle_to_whole_day(runs[0].cases):
            warnings.append(
                Code.SHARE_AT_FORECAST.warning(
                    f"the day's share holds only at the forecast. A reliable one {obstacle}"
                )
            )
        else:
            at_forecast = share, whole_day
            reliable, more = share_in_draws(
                runs, baselines_kw, *at_forecast, options, executor, progress
            )
            share = min(share, reliable.safe_share)
            warnings += more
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
