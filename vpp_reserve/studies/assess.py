"""`assess`: the reliable quantity and the supply curve of one window."""

import logging
import os
from pathlib import Path

from vpp_reserve.case.faults import Findings
from vpp_reserve.case.read_settings import Overrides
from vpp_reserve.choices import Method, SolverName
from vpp_reserve.model.uncertainty import Uncertainty
from vpp_reserve.parallel.launch import run_parallel
from vpp_reserve.parallel.pool import Pool
from vpp_reserve.results.folder import folder_faults, write_run
from vpp_reserve.results.run import Run
from vpp_reserve.studies.inputs import CaseSource, open_case
from vpp_reserve.studies.options import MAX_WORKERS, Options, count_faults
from vpp_reserve.studies.progress import Progress
from vpp_reserve.studies.window import assess_window

log = logging.getLogger(__name__)


def assess(
    case: CaseSource,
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
    progress: bool = False,
) -> Run:
    """Assess the case's window, and write the run to the folder `out` if one is given.

    `samples` is per level for subset simulation. `workers` defaults to the free cores. Under an
    MPI launcher, call this on every rank: each gets the run, and one writes it.
    Raises one `InputError` with every fault, before anything is solved or written.
    """
    options = Options(method, samples, seed, solver, curve, branching)
    option_faults = options.faults()
    worker_faults = [] if workers is None else count_faults("workers", workers, 1, MAX_WORKERS)

    def drive(pool: Pool) -> Run:
        findings = Findings([*option_faults, *worker_faults])
        if out is not None:
            findings.faults += folder_faults(Path(out), force=force)
        loaded = open_case(case, overrides, findings, needs_prices=curve)
        if loaded and not option_faults:
            reliability = loaded.settings.product.reliability
            findings.faults += options.sample_faults(reliability, Uncertainty.of(loaded).dimension)
        findings.raise_faults()
        assert loaded is not None
        for warning in loaded.warnings:
            log.warning("%s", warning)

        run = assess_window(loaded, options, pool, Progress(progress))
        if out is not None:
            write_run(run, Path(out))
        return run

    return run_parallel(drive, 1 if worker_faults else workers)
