"""What every long command does around its work: check, lock, resume, and tidy up."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import KW_ONLY, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

from vpp_reserve.case.clock import local_text
from vpp_reserve.case.pool import Pool
from vpp_reserve.errors import Fault, InputError, Interrupted, RunError
from vpp_reserve.findings import count_faults
from vpp_reserve.parallel.executor import Executor, Result
from vpp_reserve.parallel.launch import run_parallel
from vpp_reserve.parallel.stop import stop_on_signals
from vpp_reserve.reserve.options import MAX_WORKERS, Options
from vpp_reserve.runs.checkpoint import Checkpoint, Manifest, changed_inputs
from vpp_reserve.runs.folder import finished_inputs, folder_faults

log = logging.getLogger(__name__)

_rehearsing = ContextVar("rehearsing", default=False)


@dataclass(frozen=True)
class Job:
    """Where and how a command runs. None of this changes the numbers."""

    out: Path | None
    workers: int | None = None
    force: bool = False
    resume: bool = False
    files: tuple[str, ...] = ()  # those that it writes beside a run's own

    def faults(self) -> list[Fault]:
        faults = (
            [] if self.workers is None else count_faults("workers", self.workers, 1, MAX_WORKERS)
        )
        if self.out is not None:
            return faults + folder_faults(
                self.out, self.files, may_hold_run=self.force or self.resume
            )
        return faults + [Fault("resume needs the folder of the run")] * self.resume


@dataclass(frozen=True)
class Plan:
    """A command whose input has been checked."""

    command: str
    job: Job
    windows: list[Pool]
    inputs: dict[str, str]
    _: KW_ONLY
    splits: bool = False  # whether its windows can run as the parts of a job array
    options: Sequence[Options] = ()  # for each window, if they run by themselves
    labels: Sequence[str] = ()  # of windows that their starts do not tell apart

    @property
    def manifest(self) -> Manifest:
        windows = [local_text(pool.window[0], pool.settings.zone) for pool in self.windows]
        return Manifest(
            command=self.command,
            inputs=self.inputs,
            windows=list(self.labels) or windows,
            version=version("vpp-reserve"),
        )


AnyPlan = TypeVar("AnyPlan", bound=Plan)


class _RehearsedError(Exception):
    def __init__(self, plan: Plan) -> None:
        self.plan = plan


def rehearse(command: Callable[[], object]) -> Plan | None:
    """Run a long command only as far as its checks."""
    token = _rehearsing.set(True)
    try:
        command()
    except _RehearsedError as rehearsed:
        return rehearsed.plan
    finally:
        _rehearsing.reset(token)
    return None


def run_job(
    job: Job, check: Callable[[], AnyPlan], work: Callable[[AnyPlan, Executor], Result]
) -> Result:
    """Under MPI, only rank 0 calls `check` and `work`."""

    def checked() -> AnyPlan:
        plan = check()
        if job.out is not None:
            earlier_work(plan, Checkpoint(job.out))
        for warning in dict.fromkeys(text for pool in plan.windows for text in pool.warnings):
            log.warning("%s", warning)
        return plan

    def drive(executor: Executor) -> Result:
        plan = checked()
        with _advising_resume(job.out):
            return work(plan, executor)

    if _rehearsing.get():
        raise _RehearsedError(checked())
    is_sound = job.workers is None or not count_faults("workers", job.workers, 1, MAX_WORKERS)
    with nullcontext() if job.out is None else stop_on_signals():
        return run_parallel(drive, job.workers if is_sound else 1)


def earlier_work(plan: Plan, checkpoint: Checkpoint) -> Manifest | bool:
    """The manifest of a run to resume; True if it is finished; False to start afresh."""
    job = plan.job
    may_hold_run = job.force or job.resume
    if faults := folder_faults(checkpoint.run_folder, job.files, may_hold_run=may_hold_run):
        raise InputError(faults)
    if not job.resume:
        return False
    try:
        manifest = checkpoint.manifest()
        before = manifest.inputs if manifest else finished_inputs(checkpoint.run_folder, job.files)
        if before is not None and (changed := changed_inputs(before, plan.inputs)):
            cause = (
                f"cannot be resumed, because these have changed: {', '.join(changed)}. "
                "Choose another folder, or add --force to start afresh"
            )
            raise InputError(Fault(cause, str(checkpoint.run_folder)))
    except InputError:
        if job.force:
            return False
        raise
    return manifest or before is not None


def open_checkpoint(plan: Plan, checkpoint: Checkpoint) -> Manifest | None:
    """Call with the run's lock held. None if there is nothing left to do."""
    earlier, fresh = earlier_work(plan, checkpoint), plan.manifest
    if earlier is True:
        log.info("this run is finished already")
        return None
    if earlier is False:
        checkpoint.begin(fresh)
        return fresh
    log.info("resuming the run in %s", checkpoint.run_folder)
    if earlier.version != fresh.version:
        log.warning("this run was begun with version %s, whose solves are kept", earlier.version)
    return earlier


@contextmanager
def _advising_resume(out: Path | None) -> Iterator[None]:
    try:
        yield
    except (Interrupted, RunError, OSError) as error:
        if out is None or not Checkpoint(out).folder.is_dir():
            raise
        advice = f"The work so far is saved in {out}: repeat the command with --resume"
        kind = Interrupted if isinstance(error, Interrupted) else RunError
        raise kind(f"{str(error).rstrip('.')}. {advice}") from error
