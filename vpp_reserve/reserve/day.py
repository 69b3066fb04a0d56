"""The `day` command, which assesses every window of a local day."""

import datetime
import logging
import os
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Unpack

from vpp_reserve.case.pool import Pool
from vpp_reserve.errors import Fault
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.day import as_date, read_day_cases
from vpp_reserve.inputs.settings import Overrides
from vpp_reserve.inputs.sources import CaseSource, as_list, reusable
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.assess import draw_run
from vpp_reserve.reserve.baseline.day import choose_for_day, obstacle_to_whole_day, share_in_draws
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.runner import WindowsPlan
from vpp_reserve.reserve.stages.whole_day import are_linked, solve_whole_day
from vpp_reserve.run_options import MANY_WINDOWS, ManyWindowOptions, with_options
from vpp_reserve.runs.baseline import UNSETTLED
from vpp_reserve.runs.basis import notes_on
from vpp_reserve.runs.day import Day, DaySummary, window_baselines_kw
from vpp_reserve.runs.folder import read_day, write_run
from vpp_reserve.runs.job import Job, Plan, as_function
from vpp_reserve.runs.names import OWN_FILES
from vpp_reserve.runs.run import Run

log = logging.getLogger(__name__)

_RELIABLE = "reliable_share"


@with_options(MANY_WINDOWS)
def plan_assess_day(
    case: CaseSource | Sequence[CaseSource],
    date: datetime.date | str,
    out: str | os.PathLike[str],
    *,
    reliable_share: bool = False,
    **keywords: Unpack[ManyWindowOptions],
) -> Plan[Day | None]:
    """Assess each window of the local day as `assess` would, and write them as one run.

    A list of cases is assessed as a pool. At the end the whole day is solved at the forecast, for
    the share of the windows' quantities that is feasible together. With `reliable_share`, that
    share must hold at the reliability, as it must if stores link the windows of a fixed baseline.

    For job arrays, `part=(k, n)` solves only the k-th of n shares of the windows and returns None;
    `gather` solves nothing, and writes the run from the finished parts. Both imply `resume`.
    """
    options, job = Options.of(keywords), Job.of(Path(out), keywords, own_files=OWN_FILES["day"])
    findings = Findings([*options.faults(), *job.faults()])
    sources = as_list(case, findings)
    day, overrides = as_date(date, findings), reusable(keywords["overrides"])
    found = _read_pool(sources, day, overrides, findings, options.curve) if day else None
    findings.faults += options.sample_faults(found[1] if found else [])
    findings.faults += _whole_day_faults(found[1], reliable_share) if found else []
    findings.raise_faults()
    assert found is not None
    whole, windows = found
    inputs = options.fingerprint(whole) | {"the number of windows": str(len(windows))}
    inputs |= {_RELIABLE: "True"} if reliable_share else {}
    each, job = [options] * len(windows), job.writing_baseline_of(whole)
    return _Plan(command="day", job=job, inputs=inputs, windows=windows, options=each).checked()


assess_day = as_function(plan_assess_day)


class _Plan(WindowsPlan[Day]):
    def combine(self, runs: Iterable[Run], executor: Executor) -> Day:
        day = _day_of(list(runs), self, executor)
        write_run(day, self.out, lambda: draw_run(day))
        return day

    def read_finished(self) -> Day:
        return read_day(self.out)


def _read_pool(
    sources: list[CaseSource],
    day: datetime.date,
    overrides: Overrides,
    findings: Findings,
    curve: bool,
) -> tuple[Pool, list[Pool]] | None:
    """Read the pool with the whole day as its window, and with each of the day's windows."""
    if not (members := read_day_cases(sources, day, overrides, findings, curve)):
        return None
    windows = zip(*(member.windows() for member in members), strict=True)
    return Pool(tuple(member.whole for member in members)), list(map(Pool, windows))


def _whole_day_faults(windows: list[Pool], reliable_share: bool) -> list[Fault]:
    """Refuse, before any window is solved, a day that would need draws and cannot have them."""
    if len(windows) == 1 or not (cause := obstacle_to_whole_day(windows[0].members)):
        return []
    if windows[0].settings.product.baseline == "fixed" and are_linked(windows):
        cause += ". `assess` can fix the baseline of one window"
        return [Fault(cause, column="product.baseline", value="fixed")]
    return [Fault(cause, column=_RELIABLE)] * bool(reliable_share)


def _together(runs: list[Run], plan: _Plan, executor: Executor) -> tuple[dict[str, Any], list[str]]:
    """Solve the whole day. Return the summary's fields on what holds together, and warnings."""
    options, found, warnings = plan.options[0], dict[str, Any](), list[str]()
    has_bids = len(runs) > 1 and any(run.summary.q_max_kw for run in runs)
    baselines_kw = window_baselines_kw(runs)
    with plan.progress(len(runs)) as progress:
        if has_bids and runs[0].summary.baseline == "fixed" and are_linked(plan.windows):
            baselines_kw, search = choose_for_day(runs, options, executor, progress)
            found = {"baselines_kw": [x.tolist() for x in baselines_kw], "baseline_search": search}
            warnings += [f"for the whole day, {UNSETTLED}"] * (not search.settled)
        log.info("solving the whole day at the forecast")
        share, whole_day = solve_whole_day(runs, baselines_kw, executor)
        if found or (has_bids and _RELIABLE in plan.inputs):
            reliable, more = share_in_draws(runs, baselines_kw, share, options, executor, progress)
            found["reliable_share"], share = reliable, min(share, reliable.safe_share)
            warnings += more
    if free := [f"{run.case.window[0]:%H:%M}" for run in runs if run.summary.keeps_no_baseline]:
        warnings.append(
            f"the fleet cannot be relied on to keep its baseline in the windows from "
            f"{', '.join(free)}. They promise nothing, and the whole day lets them deviate"
        )
    return found | {"feasible_share": share, "whole_day": whole_day}, warnings


def _day_of(runs: list[Run], plan: _Plan, executor: Executor) -> Day:
    """Join the windows' runs, and find how much of their quantities is feasible together."""
    first, case = runs[0].summary, plan.windows[0]
    starts: dict[str, list[str]] = {}
    for run in runs:
        for warning in run.summary.warnings[len(case.warnings) :]:
            starts.setdefault(warning, []).append(f"{run.case.window[0]:%H:%M}")
    warnings = [
        text if len(times) == len(runs) else f"from {', '.join(times)}: {text}"
        for text, times in starts.items()
    ]
    started_s = time.perf_counter()
    together, more = _together(runs, plan, executor)
    warnings += more
    summary = DaySummary(
        **first.model_dump(include={"name", "seed", "solver", "versions"}),
        method=plan.inputs["method"],
        date=case.window[0].date(),
        parallel=executor.kind,
        ranks=executor.size,
        solves=sum(run.summary.solves for run in runs),
        seconds=round(
            time.perf_counter() - started_s + sum(run.summary.seconds for run in runs), 3
        ),
        warnings=(*case.warnings, *warnings),
        unfit_for_bid=tuple(dict.fromkeys(x for run in runs for x in run.summary.unfit_for_bid)),
        assumed=tuple(dict.fromkeys(text for run in runs for text in run.summary.assumed)),
        inputs=plan.inputs,
        windows=tuple(run.summary for run in runs),
        **together,
        notes=notes_on(plan.windows),
    )
    whole_day = summary.whole_day
    if summary.feasible_share < 1 or (whole_day and whole_day.infeasible):
        warnings.append(summary.together)
    if whole_day and whole_day.fails_in_ac:
        warnings.append(
            "no operation of the whole day was found that holds in an AC power flow, so the share "
            "that is feasible together is that of the linear model"
        )
    summary = summary.model_copy(update={"warnings": (*case.warnings, *warnings)})
    for warning in warnings:
        log.warning("%s", warning)
    return Day(summary, tuple(runs))
