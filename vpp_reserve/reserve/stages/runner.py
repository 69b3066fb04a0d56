"""The runner of many independent windows: in one job, or as the parts of a job array."""

import logging
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import cast

from vpp_reserve.atomic import staged
from vpp_reserve.case.pool import Pool
from vpp_reserve.choices import SolverName
from vpp_reserve.errors import Fault, InputError, RunError, listed
from vpp_reserve.parallel.executor import Executor, Result
from vpp_reserve.parallel.journal import last_note, open_journal
from vpp_reserve.parallel.teams import heaviest_first
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.pipeline import assess_window
from vpp_reserve.reserve.stages.solvers import agree_on_solver
from vpp_reserve.runs.checkpoint import Checkpoint, Manifest
from vpp_reserve.runs.hdf5 import read_window, write_window
from vpp_reserve.runs.job import Job
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.choose import ANY_SIZE, Size

log = logging.getLogger(__name__)

Writer = Callable[[Path], None]  # of a window's result
Unit = Callable[[Executor, Progress], Writer]  # solves one window on a team

_FIXED_WORK = 2  # what any window costs on top of its weight, for the progress bar
_PART_WAIT_S = 120  # the parts of an array start together, and queue for the run's lock


@dataclass(frozen=True)
class ArrayPart:
    """The share of the windows that one job of an array solves."""

    number: int  # from 1
    of: int

    def windows(self, weights: list[float]) -> list[int]:
        """List this part's windows. Each, heaviest first, goes to the part with least work."""
        work, own = [0.0] * min(self.of, len(weights)), []
        for window in heaviest_first(weights):
            lightest = work.index(min(work))
            work[lightest] += weights[window]
            if lightest == self.number - 1:
                own.append(window)
        return sorted(own)


def window_weight(pool: Pool) -> float:
    """Guess a window's relative solving time from its number of steps."""
    return float(pool.settings.product.steps**1.5)


@dataclass(frozen=True, kw_only=True)
class SplitJob(Job[Result | None]):
    """A job of many independent windows. One that solves only a part of them returns None.

    Each finished window is a file in the checkpoint, whichever process or job solved it.
    """

    options: Sequence[Options]  # for each window
    units: str = "windows"  # what they are called

    @abstractmethod
    def unit(self, number: int, options: Options, solver_reason: str) -> Unit:
        """Return the work of one window, which is sent to the process that does it."""

    @abstractmethod
    def finish(self, files: Sequence[Path], executor: Executor) -> Result:
        """Make one result of the windows' files, and write it."""

    @property
    def weights(self) -> list[float]:
        return [window_weight(pool) for pool in self.windows]

    def carry_out(self, executor: Executor) -> Result | None:
        if self.setup.gather and self.earlier_work() is False:
            raise InputError(Fault("no part of this run has been started", str(self.out)))
        if self.setup.part is None:
            return super().carry_out(executor)
        # The parts run side by side, so each locks the run only to begin, and then its windows.
        with self.checkpoint.locked(wait_s=_PART_WAIT_S):
            if not self.open_checkpoint():
                self.checkpoint.remove()
                return None
            manifest = self._agree_on_solver(executor)
        self._solve(ArrayPart(*self.setup.part).windows(self.weights), manifest, executor)
        return None

    def work(self, executor: Executor) -> Result:
        if not self.setup.gather:
            self._solve(range(len(self.windows)), self._agree_on_solver(executor), executor)
        return self.finish(self._finished_files(), executor)

    def _agree_on_solver(self, executor: Executor) -> Manifest:
        """Choose one solver for all windows, and return the manifest that records it."""
        asked, manifest = self.options[0].solver, self.checkpoint.manifest()
        assert manifest is not None
        # Windows differ in size, so `auto` takes Gurobi only with a licence for any size.
        size = ANY_SIZE if asked == "auto" and not manifest.solver else Size(1, 1)
        name, reason = agree_on_solver(asked, size, executor, manifest.solver)
        log.info("solver: %s (%s)", name, reason)
        if not manifest.solver:
            manifest = manifest.model_copy(update={"solver": name, "solver_reason": reason})
            self.checkpoint.update(manifest)
        return manifest

    def _solve(self, windows: Iterable[int], manifest: Manifest, executor: Executor) -> None:
        left = [window for window in windows if not self.checkpoint.has_result(window)]
        for file in filter(Path.exists, map(self.checkpoint.result, left)):
            log.warning("%s is damaged, so its window is solved again", file)
        solver = cast(SolverName, manifest.solver)
        do, reason = partial(_do_once, self.checkpoint), manifest.solver_reason
        items = [(n, self.unit(n, replace(self.options[n], solver=solver), reason)) for n in left]
        weights = [window_weight(self.windows[window]) for window in left]
        # Progress counts work and not windows, as the longest windows come first.
        whole, done = sum(weights) + _FIXED_WORK * len(left), 0.0
        name, latest = f"{len(left)} {self.units}, in % of the work", partial(self._latest, left)
        with Progress(self.setup.progress).stage(name, 100, latest) as advance:
            for place, _ in executor.map_teams(do, items, weights):
                before, done = done, done + 100 * (weights[place] + _FIXED_WORK) / whole
                advance(round(done) - round(before))

    def _latest(self, windows: Iterable[int]) -> str:
        """Say how far the window has come that last made a step, on whichever process."""
        written_s = {}
        for window in windows:
            with suppress(OSError):  # only a window under way has a journal
                written_s[window] = self.checkpoint.journal(window).stat().st_mtime
        if not written_s:
            return ""
        window = max(written_s, key=written_s.__getitem__)
        note = last_note(self.checkpoint.journal(window))
        return f"now {self.manifest.windows[window]}: {note}" if note else ""

    def _finished_files(self) -> list[Path]:
        files = [self.checkpoint.result(window) for window in range(len(self.windows))]
        names = self.manifest.windows
        if missing := [name for n, name in enumerate(names) if not self.checkpoint.has_result(n)]:
            raise RunError(
                f"{len(missing)} of {len(files)} {self.units} are missing, those from "
                f"{listed(missing, 24)}. "
                "Their parts failed or have not finished, or left damaged files; see their logs"
            )
        return files


class WindowsJob(SplitJob[Result]):
    """A job that assesses each window, and combines their runs."""

    @abstractmethod
    def combine(self, runs: Iterable[Run], executor: Executor) -> Result:
        """Make one result of the windows' runs, and write it."""

    def unit(self, number: int, options: Options, solver_reason: str) -> Unit:
        return partial(_solve_window, self.windows[number], options, solver_reason)

    def finish(self, files: Sequence[Path], executor: Executor) -> Result:
        # One at a time, as the draws of all may not fit in memory.
        return self.combine(map(read_window, files), executor)


def _do_once(checkpoint: Checkpoint, team: Executor, item: tuple[int, Unit]) -> None:
    number, unit = item
    with checkpoint.locked(number):
        if checkpoint.has_result(number):
            return
        with open_journal(checkpoint.journal(number)) as journal:
            write = unit(team, Progress(quiet=True, journal=journal))
            with staged(checkpoint.result(number)) as draft:
                write(draft)
    checkpoint.journal(number).unlink(missing_ok=True)


def _solve_window(
    pool: Pool, options: Options, reason: str, team: Executor, progress: Progress
) -> Writer:
    run = assess_window(pool, options, team, progress)
    run = replace(run, summary=run.summary.model_copy(update={"solver_reason": reason}))
    return partial(write_window, run)
