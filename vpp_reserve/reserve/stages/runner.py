"""The runner of many independent windows: in one job, or as the parts of a job array."""

import logging
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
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
from vpp_reserve.runs.job import Plan, earlier_work, open_checkpoint
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.choose import ANY_SIZE, Size

log = logging.getLogger(__name__)

Finish = Callable[[Iterable[Run]], Result]

_FIXED_WORK = 2  # of any window, beside its weight
_PART_WAIT_S = 120  # the parts of an array start together, and queue for the run's lock


@dataclass(frozen=True)
class Part:
    number: int  # from 1
    of: int

    def faults(self) -> list[Fault]:
        if 1 <= self.number <= self.of:
            return []
        return [Fault("must be K/N, with K from 1 to N", column="part", value=str(self))]

    def windows(self, weights: list[float]) -> list[int]:
        """Each window, heaviest first, goes to the part that has least so far."""
        loads, own = [0.0] * min(self.of, len(weights)), []
        for window in heaviest_first(weights):
            lightest = loads.index(min(loads))
            loads[lightest] += weights[window]
            own += [window] * (lightest == self.number - 1)
        return sorted(own)

    def __str__(self) -> str:
        return f"{self.number}/{self.of}"


@dataclass(frozen=True)
class Split:
    """What a job of an array does: one part, or the gathering. With neither, a job does it all."""

    part: tuple[int, int] | None = None
    gather: bool = False

    @property
    def resumes(self) -> bool:
        return self.gather or self.part is not None

    def faults(self) -> list[Fault]:
        if self.part is None:
            return []
        return (
            Part(*self.part).faults() + [Fault("part and gather exclude each other")] * self.gather
        )


def window_weight(pool: Pool) -> float:
    """A guess at the work: solves take about this much longer with more steps."""
    return float(pool.settings.product.steps**1.5)


class WindowRunner:
    """Each finished window is a file in the checkpoint, whichever process solved it."""

    def __init__(self, plan: Plan, executor: Executor, *, bar: bool) -> None:
        assert plan.job.out is not None
        self.plan, self.executor, self.bar = plan, executor, bar
        self.checkpoint = Checkpoint(plan.job.out)
        self.weights = [window_weight(pool) for pool in plan.windows]

    def run(
        self, split: Split, finish: Finish[Result], reread: Callable[[], Result]
    ) -> Result | None:
        """`finish` writes the run from its windows; `reread` reads one that was finished before."""
        if split.part is None:
            return self._gather(finish, reread) if split.gather else self._run_all(finish, reread)
        self._run_part(Part(*split.part))
        return None

    def _run_all(self, finish: Finish[Result], reread: Callable[[], Result]) -> Result:
        with self.checkpoint.locked(), self.checkpoint.removed_if_refused():
            if manifest := open_checkpoint(self.plan, self.checkpoint):
                self._solve(list(range(len(self.weights))), self._with_solver(manifest))
            result = finish(self._finished_windows()) if manifest else reread()
            self.checkpoint.remove()
        return result

    def _run_part(self, part: Part) -> None:
        with self.checkpoint.locked(wait_s=_PART_WAIT_S):
            if not (manifest := open_checkpoint(self.plan, self.checkpoint)):
                self.checkpoint.remove()
                return
            manifest = self._with_solver(manifest)
        self._solve(part.windows(self.weights), manifest)

    def _gather(self, finish: Finish[Result], reread: Callable[[], Result]) -> Result:
        if earlier_work(self.plan, self.checkpoint) is False:
            cause = "no part of this run has been started"
            raise InputError(Fault(cause, str(self.checkpoint.run_folder)))
        with self.checkpoint.locked():
            finished = earlier_work(self.plan, self.checkpoint) is True
            result = reread() if finished else finish(self._finished_windows())
            self.checkpoint.remove()
        return result

    def _with_solver(self, manifest: Manifest) -> Manifest:
        """Windows differ in size, so `auto` takes Gurobi only with a licence for any size."""
        asked = self.plan.options[0].solver
        size = ANY_SIZE if asked == "auto" and not manifest.solver else Size(1, 1)
        name, reason = agree_on_solver(asked, size, self.executor, manifest.solver)
        log.info("solver: %s (%s)", name, reason)
        if not manifest.solver:
            manifest = manifest.model_copy(update={"solver": name, "solver_reason": reason})
            self.checkpoint.update(manifest)
        return manifest

    def _solve(self, windows: list[int], manifest: Manifest) -> None:
        left = [window for window in windows if not self.checkpoint.result(window).exists()]
        plan, solver = self.plan, cast(SolverName, manifest.solver)
        job = partial(_solve_window, manifest.solver_reason, self.checkpoint)
        items = [(n, plan.windows[n], replace(plan.options[n], solver=solver)) for n in left]
        weights = [self.weights[window] for window in left]
        # By work and not by number, as the longest windows come first.
        whole, done = sum(weights) + _FIXED_WORK * len(left), 0.0
        with Progress(self.bar).stage(f"{len(left)} windows, in % of the work", 100) as advance:
            for place, _ in self.executor.map_teams(job, items, weights):
                before, done = done, done + 100 * (weights[place] + _FIXED_WORK) / whole
                advance(round(done) - round(before))

    def _finished_windows(self) -> Iterable[Run]:
        """One at a time: the draws of all may not fit in memory."""
        files = [self.checkpoint.result(window) for window in range(len(self.weights))]
        names = self.plan.manifest.windows
        if missing := [name for name, file in zip(names, files, strict=True) if not file.exists()]:
            raise RunError(
                f"{len(missing)} of {len(files)} windows are missing, those from "
                f"{', '.join(missing[:24])}{' and more' * (len(missing) > 24)}. "
                "Their parts failed or have not finished; see their logs"
            )
        return map(read_window, files)


def _solve_window(
    reason: str, checkpoint: Checkpoint, team: Executor, window: tuple[int, Pool, Options]
) -> None:
    number, pool, options = window
    with ExitStack() as held:
        held.enter_context(checkpoint.locked(number))
        if checkpoint.result(number).exists():
            return
        journal = held.enter_context(open_journal(checkpoint.journal(number)))
        run = assess_window(pool, options, team, Progress(quiet=True, journal=journal))
        run = replace(run, summary=run.summary.model_copy(update={"solver_reason": reason}))
        with staged(checkpoint.result(number)) as draft:
            write_window(run, draft)
    checkpoint.journal(number).unlink(missing_ok=True)
