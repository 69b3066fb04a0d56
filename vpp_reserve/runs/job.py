"""The lifecycle of every job: check, lock, resume, solve and write, tidy up.

To add a job, subclass `Job`, and write a function `prepare_x` that checks the input and returns
one. `as_function` makes the public function of it, and `cli.long_command.run_or_prepare` the
command, which `submit` and `status` then know. A job that writes a folder names its files in
names.py; one that writes a single file is a `FileJob`.
"""

import inspect
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial, wraps
from importlib.metadata import version
from pathlib import Path
from typing import Any, Generic, Self, get_args

from vpp_reserve.case.clock import local_text
from vpp_reserve.case.pool import Pool
from vpp_reserve.errors import Fault, InputError, Interrupted, RunError
from vpp_reserve.findings import count_faults
from vpp_reserve.inputs.tables.files import FilePath
from vpp_reserve.parallel.executor import Executor, Result
from vpp_reserve.parallel.journal import open_journal
from vpp_reserve.parallel.launch import run_parallel
from vpp_reserve.run_options import Arguments, fields_of, set_signature
from vpp_reserve.runs.checkpoint import Checkpoint, Manifest, changed_inputs, job_folder
from vpp_reserve.runs.folder import finished_inputs
from vpp_reserve.runs.guards import folder_faults
from vpp_reserve.runs.names import BASELINE_FILE, OWN_FILES, SUMMARY
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.released import under_its_own_defaults
from vpp_reserve.stop import stop_on_signals, stops_at_once

log = logging.getLogger(__name__)

MAX_WORKERS = 4096


@dataclass(frozen=True)
class Setup:
    """Where and how a job runs. None of this changes the numbers."""

    out: Path | None
    workers: int | None = None
    force: bool = False
    resume: bool = False
    progress: bool = False
    part: tuple[int, int] | None = None  # (k, n): solve only the k-th of n shares of the windows
    gather: bool = False  # solve nothing, and write the run from the finished parts
    own_files: Sequence[str] = OWN_FILES["assess"]  # what it may write, beside summary.json
    input_files: Sequence[Path] = ()  # it must not replace these

    @classmethod
    def of(cls, out: FilePath | None, options: Mapping[str, object], **more: Any) -> Self:
        """Take from a command's run options those that say how it runs."""
        return cls(None if out is None else Path(out), **fields_of(cls, options), **more)

    @classmethod
    def for_file(
        cls, file: Path | None, workers: int | None, force: bool, resume: bool, progress: bool
    ) -> Self:
        """Set up a `FileJob`. Unless told otherwise, it resumes if it can, or starts afresh."""
        if file is None:
            return cls(None, workers, force, resume, progress)
        if not (force or resume):
            force = resume = True
        return cls(job_folder(file), workers, force, resume, progress, own_files=())

    def writing_baseline_of(self, pool: Pool) -> Self:
        """Add baseline.csv to the job's files if it chooses one. Other runs leave that name be."""
        if pool.settings.product.baseline != "fixed":
            return self
        return replace(self, own_files=(*self.own_files, BASELINE_FILE))

    @property
    def is_in_array(self) -> bool:
        return self.gather or self.part is not None

    @property
    def resumes(self) -> bool:
        return self.resume or self.is_in_array

    def faults(self) -> list[Fault]:
        faults = _worker_faults(self.workers) + self.folder_faults()
        if self.out is None and self.resumes:
            faults.append(Fault("resume needs the folder of the run"))
        if self.part is not None and not 1 <= self.part[0] <= self.part[1]:
            text = "/".join(map(str, self.part))
            faults.append(Fault("must be K/N, with K from 1 to N", column="part", value=text))
        if self.part is not None and self.gather:
            faults.append(Fault("part and gather exclude each other"))
        return faults

    @property
    def names(self) -> tuple[str, ...]:
        return (SUMMARY, *self.own_files)

    def folder_faults(self, windows: Sequence[Pool] = ()) -> list[Fault]:
        if self.out is None:
            return []
        cases = (case for pool in windows for case in pool.members)
        may_hold_run = self.force or self.resumes
        return folder_faults(
            self.out, self.names, self.input_files, cases, may_hold_run=may_hold_run
        )


@dataclass(frozen=True, kw_only=True)
class Job(ABC, Generic[Result]):
    """A command whose input has been read. Each command supplies `work` and `read_finished`."""

    command: str
    setup: Setup
    inputs: dict[str, str]  # all that decides the result; a run resumes only if it is unchanged
    windows: Sequence[Pool] = ()
    labels: Sequence[str] = ()  # names for the windows, where their starts do not tell them apart

    @abstractmethod
    def work(self, executor: Executor) -> Result:
        """Solve what the checkpoint lacks, and write the result with `write_folder`."""

    @abstractmethod
    def read_finished(self) -> Result:
        """Read the result of an earlier job that had the same inputs and finished."""

    @property
    def out(self) -> Path:
        assert self.setup.out is not None
        return self.setup.out

    @property
    def checkpoint(self) -> Checkpoint:
        return Checkpoint(self.out)

    @property
    def manifest(self) -> Manifest:
        starts = [local_text(pool.window[0], pool.settings.zone) for pool in self.windows]
        return Manifest(
            command=self.command,
            inputs=self.inputs,
            windows=list(self.labels) or starts,
            version=version("vpp-reserve"),
        )

    def checked(self) -> Self:
        """Refuse a folder whose run cannot be resumed, and log the cases' warnings."""
        if self.setup.out is not None:
            self.earlier_work()
        for warning in dict.fromkeys(text for pool in self.windows for text in pool.warnings):
            log.warning("%s", warning)
        return self

    def carry_out(self, executor: Executor) -> Result:
        """Lock the folder, do what is left of the work, and remove the checkpoint."""
        if self.setup.out is None:
            return self.work(executor)
        with self.checkpoint.locked():
            was_begun = self.checkpoint.exists()
            try:
                result = self.work(executor) if self.open_checkpoint() else self.read_finished()
            except InputError:  # some bad input shows late, such as a missing licence
                if not self.resumes_after_refusal(was_begun):
                    self.checkpoint.remove(with_folder=True)
                raise
            self.checkpoint.remove(with_folder=True)
        return result

    def resumes_after_refusal(self, was_begun: bool) -> bool:
        return was_begun or self.checkpoint.holds_work()

    @contextmanager
    def progress(self, window: int = 0) -> Iterator[Progress]:
        """Show a window's progress and, if the job has a folder, keep its solves in a journal."""
        if self.setup.out is None:
            yield Progress(self.setup.progress)
            return
        with open_journal(self.checkpoint.journal(window)) as journal:
            yield Progress(self.setup.progress, journal=journal)

    def earlier_work(self) -> Manifest | bool:
        """Return the manifest of a run to resume, True if it is finished, or False to start."""
        if faults := self.setup.folder_faults(self.windows):  # again, as a job may have come since
            raise InputError(faults)
        if not self.setup.resumes:
            return False
        try:
            manifest = self.checkpoint.manifest()
            before = manifest.inputs if manifest else finished_inputs(self.out, self.setup.names)
            if before is not None and (changed := changed_inputs(before, self.inputs)):
                cause = (
                    f"cannot be resumed, because these have changed: {', '.join(changed)}. "
                    "Choose another folder, or add --force to start afresh"
                )
                raise InputError(Fault(cause, str(self.out)))
        except InputError:
            if self.setup.force:
                return False
            raise
        return manifest or before is not None

    def open_checkpoint(self) -> bool:
        """Begin or resume the checkpoint, under the run's lock. False if the run is finished."""
        earlier, fresh = self.earlier_work(), self.manifest
        if earlier is True:
            log.info("this run is finished already")
        elif earlier is False:
            if self.checkpoint.exists():
                log.info("starting afresh, in place of the unfinished run in %s", self.out)
            self.checkpoint.begin(fresh)
        else:
            log.info("resuming the run in %s", self.out)
            if earlier.version != fresh.version:
                log.info("it was begun with version %s", earlier.version)
                # That version must not take the journals, which this one writes from now on.
                self.checkpoint.update(earlier.model_copy(update={"format": fresh.format}))
        return earlier is not True


class FileJob(Job[Result]):
    """A job whose result is a file. Its `out` is the file's `job_folder`, which goes at the end."""

    def resumes_after_refusal(self, was_begun: bool) -> bool:
        return False  # that no such file can be made is the answer, and must leave nothing behind

    def read_finished(self) -> Result:
        raise InputError(Fault("holds a run; give the file another name", str(self.out)))


def run_job(prepare: "partial[Job[Result]]", workers: int | None, *, saves: bool) -> Result:
    """Start the executor, prepare the job and carry it out. Under MPI, only rank 0 prepares it.

    If the job `saves` its work, a signal stops it within seconds, with `Interrupted`.
    """

    def drive(executor: Executor) -> Result:
        executor.warm_up(prepare.func.__module__)
        with stops_at_once():  # preparing only reads
            job = under_its_own_defaults(prepare)
        try:
            return job.carry_out(executor)
        except (Interrupted, RunError, OSError) as error:
            if job.setup.out is None or not job.checkpoint.folder.is_dir():
                raise
            advice = f"The work so far is saved in {job.out}: repeat the command with --resume"
            kind = Interrupted if isinstance(error, Interrupted) else RunError
            raise kind(f"{str(error).rstrip('.')}. {advice}") from error

    with stop_on_signals() if saves else nullcontext():
        # The job reports a bad number of workers, together with every other fault.
        return run_parallel(drive, 1 if _worker_faults(workers) else workers)


def as_function(
    prepare: Callable[Arguments, Job[Result]], *, outputs: Sequence[str] = ("out",)
) -> Callable[Arguments, Result]:
    """Make the public function `x` from `prepare_x`: it has the same arguments, but it runs.

    The job saves its work if any of the arguments `outputs` is given.
    """
    signature = inspect.signature(prepare)

    @wraps(prepare)
    def function(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        bound = signature.bind(*args, **kwargs)
        bound.apply_defaults()
        given = bound.arguments
        saves = any(given.get(name) is not None for name in outputs)
        return run_job(partial(prepare, *args, **kwargs), given.get("workers"), saves=saves)

    function.__name__ = function.__qualname__ = prepare.__name__.removeprefix("prepare_")
    (result_type,) = get_args(signature.return_annotation)
    set_signature(function, signature.replace(return_annotation=result_type))
    return function


def _worker_faults(workers: int | None) -> list[Fault]:
    return [] if workers is None else count_faults("workers", workers, 1, MAX_WORKERS)
