"""`assess`: the reliable quantity and the supply curve of one window."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from vpp_reserve.choices import Method, SolverName
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.settings import Overrides
from vpp_reserve.inputs.sources import CaseSource, open_pool
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.parallel.journal import open_journal
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.pipeline import assess_window
from vpp_reserve.runs.checkpoint import Checkpoint
from vpp_reserve.runs.folder import read_run, write_run
from vpp_reserve.runs.job import Job, Plan, open_checkpoint, run_job
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.run import Run

log = logging.getLogger(__name__)


def assess(
    case: CaseSource | Sequence[CaseSource],
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Overrides = (),
    method: Method = "subset",
    samples: int | None = None,
    seed: int = 0,
    solver: SolverName = "auto",
    workers: int | None = None,
    curve: bool = True,
    branching: bool = True,
    force: bool = False,
    resume: bool = False,
    progress: bool = False,
) -> Run:
    """Assess the case's window, and write the run to the folder `out` if one is given.

    A list of cases is assessed as a pool.

    `samples` is per level for subset simulation. `workers` defaults to the free cores. Under an
    MPI launcher, call this on every rank: each gets the run, and one writes it.

    Raises one `InputError` with every fault, before anything is solved or written. With `out`,
    Ctrl-C, SIGTERM and SIGUSR1 raise `Interrupted`, and `resume` goes on from there.
    """
    options = Options(method, samples, seed, solver, curve, branching)
    job = Job(None if out is None else Path(out), workers, force, resume)

    def check() -> Plan:
        findings = Findings([*options.faults(), *job.faults()])
        loaded = open_pool(case, overrides, findings, needs_prices=curve)
        findings.faults += options.sample_faults([loaded] if loaded else [])
        findings.raise_faults()
        assert loaded is not None
        return Plan("assess", job, [loaded], options.fingerprint(loaded))

    def work(plan: Plan, executor: Executor) -> Run:
        if job.out is None:
            return _warned(assess_window(plan.windows[0], options, executor, Progress(progress)))
        checkpoint = Checkpoint(job.out)
        with checkpoint.locked(), checkpoint.removed_if_refused():
            if open_checkpoint(plan, checkpoint) is None:
                run = read_run(job.out)
            else:
                with open_journal(checkpoint.journal(0)) as journal:
                    shown = Progress(progress, journal=journal)
                    run = _warned(assess_window(plan.windows[0], options, executor, shown))
                write_run(run, job.out)
            checkpoint.remove()
        return run

    return run_job(job, check, work)


def _warned(run: Run) -> Run:
    for warning in run.summary.warnings[len(run.case.warnings) :]:
        log.warning("%s", warning)
    return run
