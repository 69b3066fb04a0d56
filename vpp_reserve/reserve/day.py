"""The `day` command, which assesses every window of a local day."""

import datetime
import logging
import os
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

from vpp_reserve.case.pool import Pool
from vpp_reserve.errors import Fault
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.day import as_date, read_day_cases
from vpp_reserve.inputs.settings import Overrides
from vpp_reserve.inputs.sources import CaseSource, as_list, reusable
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.assess import draw_run
from vpp_reserve.reserve.day_prices import priced_by_day
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.position import are_linked, too_many_errors
from vpp_reserve.reserve.stages.runner import WindowsJob
from vpp_reserve.reserve.together import hold_together, needs_reliable_share, with_day_sessions
from vpp_reserve.run_options import MANY_WINDOWS, ManyWindowOptions, with_options
from vpp_reserve.runs.assumed import assumed_in, notes_on
from vpp_reserve.runs.day import Day, DaySummary
from vpp_reserve.runs.folder import read_day, write_run
from vpp_reserve.runs.job import Job, Setup, as_function
from vpp_reserve.runs.names import OWN_FILES
from vpp_reserve.runs.provenance import provenance_of_windows
from vpp_reserve.runs.run import Run
from vpp_reserve.warning_codes import Code, CodedWarning

log = logging.getLogger(__name__)

_RELIABLE = "reliable_share"


@with_options(MANY_WINDOWS)
def prepare_assess_day(
    case: CaseSource | Sequence[CaseSource],
    date: datetime.date | str,
    out: str | os.PathLike[str],
    *,
    reliable_share: bool = False,
    **keywords: Unpack[ManyWindowOptions],
) -> Job[Day | None]:
    """Assess each window of the local day as `assess` would, and write them as one run.

    A list of cases is assessed as a pool. Where stores link the windows, the whole day is then
    solved for the share of their quantities that holds in all at once, at the reliability. Under
    the paper's assumptions that share is the forecast's, unless the baseline is fixed.
    `reliable_share` asks for the reliable one in any case, also of windows that nothing links.

    For job arrays, `part=(k, n)` solves only the k-th of n shares of the windows and returns None;
    `gather` solves nothing, and writes the run from the finished parts. Both imply `resume`.
    """
    options, setup = Options.of(keywords), Setup.of(Path(out), keywords, own_files=OWN_FILES["day"])
    findings = Findings([*options.faults(), *setup.faults()])
    sources = as_list(case, findings)
    day, overrides = as_date(date, findings), reusable(keywords["overrides"])
    found = _read_pool(sources, day, overrides, findings, options.curve) if day else None
    findings.faults += options.sample_faults(found[1] if found else [])
    findings.faults += _whole_day_faults(found[1], reliable_share) if found else []
    findings.raise_faults()
    assert found is not None
    whole, windows = found
    inputs = options.fingerprint(whole) | {"the number of windows": str(len(windows))}
    if reliable_share or needs_reliable_share(windows):
        inputs[_RELIABLE] = "True"
    each, setup = [options] * len(windows), setup.writing_baseline_of(whole)
    job = _Job(
        command="day", setup=setup, inputs=inputs, windows=windows, options=each, whole=whole
    )
    return job.checked()


assess_day = as_function(prepare_assess_day)


@dataclass(frozen=True, kw_only=True)
class _Job(WindowsJob[Day]):
    whole: Pool  # with the whole day as its window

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
    if not (
        members := read_day_cases(sources, day, overrides, findings, curve, may_have_begun=True)
    ):
        return None
    windows = zip(*(member.windows() for member in members), strict=True)
    return Pool(tuple(member.whole for member in members)), list(map(Pool, windows))


def _whole_day_faults(windows: list[Pool], reliable_share: bool) -> list[Fault]:
    """Refuse, before any window is solved, a day that was asked for draws and cannot have them."""
    if len(windows) == 1 or not (cause := too_many_errors(windows[0].members)):
        return []
    if windows[0].settings.product.baseline == "fixed" and are_linked(windows):
        cause += ". `assess` can fix the baseline of one window"
        return [Fault(cause, column="product.baseline", value="fixed")]
    return [Fault(cause, column=_RELIABLE)] if reliable_share else []


def _day_of(runs: list[Run], job: _Job, executor: Executor) -> Day:
    """Join the windows' runs, and find how much of their quantities is feasible together."""
    summaries, case = tuple(run.summary for run in runs), job.windows[0]
    starts: dict[CodedWarning, list[str]] = {}
    for run in runs:
        for warning in (text for text in run.summary.warnings if text not in case.warnings):
            starts.setdefault(warning, []).append(f"{run.case.window[0]:%H:%M}")
    warnings = [
        text if len(times) == len(runs) else text.within(f"from {', '.join(times)}: ")
        for text, times in starts.items()
    ]
    started_s, runs = time.perf_counter(), with_day_sessions(runs, job.whole.members)
    with job.progress(len(runs)) as progress:
        in_draws = _RELIABLE in job.inputs
        found = hold_together(runs, job.options[0], executor, progress, in_draws=in_draws)
        runs = priced_by_day(runs, found, executor, progress)
    warnings += found.warnings
    summary = DaySummary(
        **provenance_of_windows(executor, job.inputs, summaries, time.perf_counter() - started_s),
        name=summaries[0].name,
        date=case.window[0].date(),
        warnings=(),
        assumed=assumed_in(job.windows),
        windows=summaries,
        feasible_share=found.share,
        whole_day=found.whole_day,
        reliable_share=found.reliable,
        baselines_kw=tuple(tuple(own.tolist()) for own in found.baselines_kw if found.search),
        baseline_search=found.search,
        notes=notes_on(job.windows),
    )
    # Any other share is simply applied to the bids, and asks nothing of the user.
    if found.whole_day and found.whole_day.infeasible:
        warnings.append(Code.INFEASIBLE_CASE.warning(summary.together))
    elif not found.share:
        cure = ". Lower product.reliability, or bid one window with `assess`"
        warnings.append(
            Code.NO_RESERVE.warning(
                summary.together + (cure if found.reliable and not found.search else "")
            )
        )
    for warning in warnings:
        log.warning("%s", warning)
    return Day(summary.model_copy(update={"warnings": (*case.warnings, *warnings)}), tuple(runs))
