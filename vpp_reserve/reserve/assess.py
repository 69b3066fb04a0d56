"""The `assess` command, which finds the reliable quantity and the supply curve of one window."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Unpack

from vpp_reserve.findings import Findings
from vpp_reserve.inputs.sources import CaseSource, open_pool
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.pipeline import assess_window
from vpp_reserve.run_options import ONE_WINDOW, RunOptions, with_options
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.folder import read_run, write_run
from vpp_reserve.runs.job import Job, Setup, as_function
from vpp_reserve.runs.plan import Plan
from vpp_reserve.runs.run import Run

log = logging.getLogger(__name__)


@with_options(ONE_WINDOW)
def prepare_assess(
    case: CaseSource | Sequence[CaseSource],
    out: str | os.PathLike[str] | None = None,
    **keywords: Unpack[RunOptions],
) -> Job[Run]:
    """Assess the case's window, and write the run to the folder `out` if one is given.

    A list of cases is assessed as a pool.

    `samples` is per level for subset simulation. `workers` defaults to the free cores. Under an
    MPI launcher, call this on every rank: each gets the run, and one writes it.

    Raises one `InputError` with every fault, before anything is solved or written. With `out`,
    Ctrl-C, SIGTERM and SIGUSR1 raise `Interrupted`, and `resume` goes on from there.
    """
    options, setup = Options.of(keywords), Setup.of(out, keywords)
    findings = Findings([*options.faults(), *setup.faults()])
    pool = open_pool(case, keywords["overrides"], findings, needs_prices=options.curve)
    findings.faults += options.sample_faults([pool] if pool else [])
    findings.raise_faults()
    assert pool is not None
    inputs, setup = options.fingerprint(pool), setup.writing_baseline_of(pool)
    return _Job(
        command="assess", setup=setup, inputs=inputs, windows=[pool], options=options
    ).checked()


assess = as_function(prepare_assess)


@dataclass(frozen=True, kw_only=True)
class _Job(Job[Run]):
    options: Options

    def work(self, executor: Executor) -> Run:
        with self.progress() as progress:
            run = assess_window(self.windows[0], self.options, executor, progress)
        for warning in run.summary.warnings:
            if warning not in run.case.warnings:  # those were logged before the work began
                log.warning("%s", warning)
        if self.setup.out is not None:
            write_run(run, self.out, lambda: draw_run(run))
        return run

    def read_finished(self) -> Run:
        return read_run(self.out)


def draw_run(result: Run | Day | Plan) -> bytes:
    # Imported late, so that only the process that writes loads Matplotlib.
    from vpp_reserve.outputs.report.pages import page_of

    return page_of(result).html()
