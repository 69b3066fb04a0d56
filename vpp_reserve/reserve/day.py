"""The `day` command, which assesses every window of a local day."""

import datetime
import logging
import os
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Unpack

from vpp_reserve.case.pool import Pool
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.day import as_date, read_day_cases
from vpp_reserve.inputs.settings import Overrides
from vpp_reserve.inputs.sources import CaseSource, as_list, reusable
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.assess import draw_run
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.runner import WindowsPlan
from vpp_reserve.reserve.stages.whole_day import solve_whole_day
from vpp_reserve.run_options import MANY_WINDOWS, ManyWindowOptions, with_options
from vpp_reserve.runs.basis import notes_on
from vpp_reserve.runs.day import Day, DaySummary
from vpp_reserve.runs.folder import read_day, write_run
from vpp_reserve.runs.job import Job, Plan, as_function
from vpp_reserve.runs.names import OWN_FILES
from vpp_reserve.runs.run import Run

log = logging.getLogger(__name__)


@with_options(MANY_WINDOWS)
def plan_assess_day(
    case: CaseSource | Sequence[CaseSource],
    date: datetime.date | str,
    out: str | os.PathLike[str],
    **keywords: Unpack[ManyWindowOptions],
) -> Plan[Day | None]:
    """Assess each window of the local day as `assess` would, and write them as one run.

    A list of cases is assessed as a pool. At the end the whole day is solved at the forecast, for
    the share of the windows' quantities that is feasible together.

    For job arrays, `part=(k, n)` solves only the k-th of n shares of the windows and returns None;
    `gather` solves nothing, and writes the run from the finished parts. Both imply `resume`.
    """
    options, job = Options.of(keywords), Job.of(Path(out), keywords, own_files=OWN_FILES["day"])
    findings = Findings([*options.faults(), *job.faults()])
    sources = as_list(case, findings)
    day, overrides = as_date(date, findings), reusable(keywords["overrides"])
    found = _read_pool(sources, day, overrides, findings, options.curve) if day else None
    findings.faults += options.sample_faults(found[1] if found else [])
    findings.raise_faults()
    assert found is not None
    whole, windows = found
    inputs = options.fingerprint(whole) | {"the number of windows": str(len(windows))}
    each = [options] * len(windows)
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
    log.info("solving the whole day at the forecast")
    started_s = time.perf_counter()
    share, whole_day = solve_whole_day(runs, executor)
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
        inputs=plan.inputs,
        windows=tuple(run.summary for run in runs),
        feasible_share=share,
        whole_day=whole_day,
        notes=notes_on(plan.windows),
    )
    if whole_day and (share < 1 or whole_day.infeasible):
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
