"""The runner of many independent windows: in one job, or as the parts of a job array."""

import logging
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import cast

from vpp_reserve.atomic import staged
from vpp_reserve.case.pool import Pool
from vpp_reserve.choices import SolverName
from vpp_reserve.errors import Fault, InputError, RunError
from vpp_reserve.parallel.executor import Executor, Result
from vpp_reserve.parallel.journal import open_journal
from vpp_reserve.parallel.teams import heaviest_first
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.pipeline import assess_window
from vpp_reserve.reserve.stages.solvers import agree_on_solver
from vpp_reserve.runs.checkpoint import Checkpoint, Manifest
from vpp_reserve.runs.hdf5 import read_window, write_window
from vpp_reserve.runs.job import Plan
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.choose import ANY_SIZE, Size

log = logging.getLogger(__name__)

_FIXED_WORK = 2  # what any window costs on top of its weight, for the progress bar
_PART_WAIT_S = 120  # the parts of an array start together, and queue for the run's lock


@dataclass(frozen=True)
class Part:
    """The share of the windows that one job of an array solves."""

    number: int  # from 1
    of: int

    def windows(self, weights: list[float]) -> list[int]:
        """List this part's windows. Each, heaviest first, goes to the part with least work."""
        work, own = [0.0] * min(self.of, len(weights)), []
        for window in heaviest_first(weights):
            lightest = work.index(min(work))
            work[lightest] += weights[window]
            own += [window] * (lightest == self.number - 1)
        return sorted(own)


def window_weight(pool: Pool) -> float:
    """Guess a window's relative solving time from its number of steps."""
    return float(pool.settings.product.steps**1.5)


@dataclass(frozen=True, kw_only=True)
class WindowsPlan(Plan[Result | None]):
    """A plan of many independent windows. A job that solves only a part of them returns None.

    Each finished window is a file in the checkpoint, whichever process or job solved it.
    """

    options: Sequence[Options]  # for each window

    @abstractmethod
    def combine(self, runs: Iterable[Run], executor: Executor) -> Result:
        """Make one result of the windows' runs, and write it."""

    @property
    def weights(self) -> list[float]:
        return [window_weight(pool) for pool in self.windows]

    def carry_out(self, executor: Executor) -> Result | None:
        if self.job.gather and self.earlier_work() is False:
            raise InputError(Fault("no part of this run has been started", str(self.out)))
        if self.job.part is None:
            return super().carry_out(executor)
        # The parts run side by side, so each locks the run only to begin, and then its windows.
        with self.checkpoint.locked(wait_s=_PART_WAIT_S):
            if not self.open_checkpoint():
                self.checkpoint.remove()
                return None
            manifest = self._agree_on_solver(executor)
        self._solve(Part(*self.job.part).windows(self.weights), manifest, executor)
        return None

    def work(self, executor: Executor) -> Result:
        if not self.job.gather:
            self._solve(range(len(self.windows)), self._agree_on_solver(executor), executor)
        return self.combine(self._finished_windows(), executor)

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
        job = partial(_solve_window, manifest.solver_reason, self.checkpoint)
        items = [(n, self.windows[n], replace(self.options[n], solver=solver)) for n in left]
        weights = [window_weight(self.windows[window]) for window in left]
        # Progress counts work and not windows, as the longest windows come first.
        whole, done = sum(weights) + _FIXED_WORK * len(left), 0.0
        with Progress(self.job.progress).stage(
            f"{len(left)} windows, in % of the work", 100
        ) as advance:
            for place, _ in executor.map_teams(job, items, weights):
                before, done = done, done + 100 * (weights[place] + _FIXED_WORK) / whole
                advance(round(done) - round(before))

    def _finished_windows(self) -> Iterable[Run]:
        """Read the windows one at a time, as the draws of all may not fit in memory."""
        files = [self.checkpoint.result(window) for window in range(len(self.windows))]
        names = self.manifest.windows
        if missing := [name for n, name in enumerate(names) if not self.checkpoint.has_result(n)]:
            raise RunError(
                f"{len(missing)} of {len(files)} windows are missing, those from "
                f"{', '.join(missing[:24])}{' and more' * (len(missing) > 24)}. "
                "Their parts failed or have not finished, or left damaged files; see their logs"
            )
        return map(read_window, files)


def _solve_window(
    reason: str, checkpoint: Checkpoint, team: Executor, window: tuple[int, Pool, Options]
) -> None:
    number, pool, options = window
    with ExitStack() as stack:
        stack.enter_context(checkpoint.locked(number))
        if checkpoint.has_result(number):
            return
        journal = stack.enter_context(open_journal(checkpoint.journal(number)))
        run = assess_window(pool, options, team, Progress(quiet=True, journal=journal))
        run = replace(run, summary=run.summary.model_copy(update={"solver_reason": reason}))
        with staged(checkpoint.result(number)) as draft:
            write_window(run, draft)
    checkpoint.journal(number).unlink(missing_ok=True)
