"""`day`: every window of a local day."""

import datetime
import logging
import os
import time
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

from vpp_reserve.case.pool import Pool
from vpp_reserve.choices import Method, SolverName
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.day import as_date, read_day_case
from vpp_reserve.inputs.settings import Overrides
from vpp_reserve.inputs.sources import as_list, file_name, mismatches, reusable
from vpp_reserve.inputs.tables.files import FilePath
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.runner import Split, WindowRunner
from vpp_reserve.reserve.stages.whole_day import solve_whole_day
from vpp_reserve.runs.day import Day, DaySummary
from vpp_reserve.runs.folder import read_day, write_day
from vpp_reserve.runs.job import Job, Plan, run_job
from vpp_reserve.runs.run import Run

log = logging.getLogger(__name__)


def assess_day(
    case: FilePath | Sequence[FilePath],
    date: datetime.date | str,
    out: str | os.PathLike[str],
    *,
    overrides: Overrides = (),
    method: Method = "guided",
    samples: int | None = None,
    seed: int = 0,
    solver: SolverName = "auto",
    workers: int | None = None,
    curve: bool = True,
    branching: bool = True,
    force: bool = False,
    resume: bool = False,
    part: tuple[int, int] | None = None,
    gather: bool = False,
    progress: bool = False,
) -> Day | None:
    """Assess each window of the local day as `assess` would, and write them as one run.

    A list of cases is assessed as a pool. At the end the whole day is solved at the forecast, for
    the share of the windows' quantities that is feasible together.

    For job arrays, `part=(k, n)` solves only the k-th of n shares of the windows and returns None;
    `gather` solves nothing, and writes the run from the finished parts. Both imply `resume`.
    """
    options, split = Options(method, samples, seed, solver, curve, branching), Split(part, gather)
    job = Job(Path(out), workers, force, resume or split.resumes)

    def check() -> Plan:
        findings = Findings([*options.faults(), *job.faults(), *split.faults()])
        paths: list[FilePath] = as_list(case, findings)
        day = as_date(date, findings)
        found = _read_pool(paths, day, reusable(overrides), findings, curve) if day else None
        findings.faults += options.sample_faults(found[1] if found else [])
        findings.raise_faults()
        assert found is not None
        whole, windows = found
        inputs = options.fingerprint(whole) | {"the number of windows": str(len(windows))}
        each = [options] * len(windows)
        return Plan("day", job, windows, inputs, splits=not split.resumes, options=each)

    def work(plan: Plan, executor: Executor) -> Day | None:
        finish = partial(_finish, plan, executor, Path(out))
        return WindowRunner(plan, executor, bar=progress).run(split, finish, partial(read_day, out))

    return run_job(job, check, work)


def _read_pool(
    paths: list[FilePath], day: datetime.date, overrides: Overrides, findings: Findings, curve: bool
) -> tuple[Pool, list[Pool]] | None:
    """The pool over the whole day, and in each window."""
    read = []
    for path in paths:
        own = Findings()
        with own.collecting():
            if found := read_day_case(Path(path), day, overrides, own, needs_prices=curve):
                read.append((file_name(path), *found))
        findings.faults += own.faults
    if not read:
        return None
    files, wholes, windows = zip(*read, strict=True)
    # The clocks do not change in the last window, so it has the product's own length.
    faults = mismatches([own[-1] for own in windows], files)
    findings.faults += [fault for fault in faults if fault.column != "product.start"]
    if findings.faults:
        return None
    return Pool(wholes), [Pool(members) for members in zip(*windows, strict=True)]


def _finish(plan: Plan, executor: Executor, out: Path, finished: Iterable[Run]) -> Day:
    runs = list(finished)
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
    )
    if whole_day and (share < 1 or whole_day.infeasible):
        warnings.append(summary.together)
        summary = summary.model_copy(update={"warnings": (*case.warnings, *warnings)})
    for warning in warnings:
        log.warning("%s", warning)
    day = Day(summary, tuple(runs))
    write_day(day, out)
    return day
