"""The `verify` command, which tests a run's quantity on fresh draws."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vpp_reserve.ac.sum import AcSum
from vpp_reserve.ac.trial import ac_network
from vpp_reserve.arrays import Floats
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.choices import SolverName
from vpp_reserve.errors import Fault
from vpp_reserve.estimate.response import Map, Stream, generator
from vpp_reserve.findings import Findings, count_faults, quantity_faults
from vpp_reserve.parallel.executor import Executor, Task
from vpp_reserve.reserve.operating import NotHeldError, operate
from vpp_reserve.reserve.options import MAX_SAMPLES, Options
from vpp_reserve.reserve.position import obstacle_to_whole_day, problem_of, without_infeasible
from vpp_reserve.reserve.stages.programs import Programs, journal_key
from vpp_reserve.reserve.stages.solvers import solver_for
from vpp_reserve.runs import verification
from vpp_reserve.runs.checkpoint import Checkpoint, digest, fingerprint
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.folder import read_run_or_day, run_folder, write_folder
from vpp_reserve.runs.job import Job, Setup, as_function
from vpp_reserve.runs.names import HDF5, SUMMARY
from vpp_reserve.runs.plan import Plan
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.provenance import provenance
from vpp_reserve.runs.released import under_todays_rules
from vpp_reserve.runs.run import Run
from vpp_reserve.runs.verification import Verification, WindowVerification
from vpp_reserve.solve.effort import BRANCH

_CHUNK = 20  # draws in one task
_WORST_FIRST = ("fails", "undecided", "holds")
_NO_SCHEDULE = "no schedule was found that holds this quantity even at the forecast"


class _Span(NamedTuple):
    start: datetime
    end: datetime
    direction: str
    reliability: float


@dataclass(frozen=True)
class _Trial:
    """The settings of one verification: which quantity is tried, and on which draws."""

    quantity_kw: float | None
    samples: int
    fixed_baseline: bool
    seed: int
    ac: bool
    whole_day: bool

    @property
    def folder_name(self) -> str:
        quantity = "safe" if self.quantity_kw is None else f"{self.quantity_kw}kw"
        is_on = {"-fixed": self.fixed_baseline, "-ac": self.ac, "-day": self.whole_day}
        flags = "".join(flag for flag in is_on if is_on[flag])
        return f"{quantity}-n{self.samples}-seed{self.seed}{flags}"

    def inputs(self, source: Run | Day | Plan) -> dict[str, str]:
        if isinstance(source, Plan):
            tried_on = repr((fingerprint(source.pool, {}), source.summary.blocks))
        else:
            tried_on = repr([(fingerprint(x.pool, {}), x.summary.q_safe_kw) for x in source.runs])
        if isinstance(source, Day):
            is_scaled = self.quantity_kw is None and source.summary.feasible_share < 1
            if self.whole_day:
                tried_on += repr((source.summary.feasible_share, source.summary.baselines_kw))
            elif is_scaled:
                tried_on += repr(source.summary.feasible_share)
        of_run = digest(tried_on.encode(errors="replace"))
        found = {name: str(value) for name, value in vars(self).items()} | {"the run": of_run}
        for name in ("ac", "whole_day"):
            if not vars(self)[name]:  # as with a case's settings, the default is left out
                del found[name]
        return found


def prepare_verify(
    run: str | os.PathLike[str],
    *,
    quantity_kw: float | None = None,
    samples: int = 10_000,
    fixed_baseline: bool = False,
    seed: int = 0,
    solver: SolverName = "auto",
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    resume: bool = False,
    progress: bool = False,
    ac: bool = False,
    whole_day: bool = False,
) -> Job[Verification]:
    """Try `quantity_kw`, by default what `export` offers, on `samples` draws in each window.

    `run` is a run's folder or its results.h5, which is only read. The checkpoint and the result go
    to `out`, by default a folder under `verify/` in the run. Stopping, resuming and MPI are as for
    `assess`. With `ac`, a draw also falls short if no operation is found that holds in AC.

    `whole_day` tries all of a day's bids together. A day with a reliable share is tried so by
    default, unless `fixed_baseline` or `quantity_kw` asks another question of its windows. A day
    with a fixed baseline that carries stores always is, and so is a plan, whose largest quantity
    `quantity_kw` then gives.
    """
    is_sound = not quantity_faults(quantity_kw)
    quantity_kw = float(quantity_kw) if is_sound and quantity_kw is not None else quantity_kw
    source, unread = None, Findings()
    with unread.collecting():
        source = under_todays_rules(read_run_or_day(run))
    whole_day = whole_day or isinstance(source, Plan)
    if isinstance(source, Day) and source.summary.baselines_kw:
        whole_day = True  # its windows' own baselines are not the ones that are nominated
    if isinstance(source, Day) and source.summary.reliable_share:
        whole_day = whole_day or not (fixed_baseline or quantity_kw is not None)
    trial = _Trial(quantity_kw, samples, fixed_baseline, seed, bool(ac), bool(whole_day))
    folder = run_folder(run) / "verify" / trial.folder_name if out is None else Path(out)
    checkpoint = Checkpoint(folder)
    # The default folder is named for the question, so a finished answer there is only repeated.
    force = force or (out is None and not checkpoint.exists())
    setup = Setup(folder, workers, force, resume, progress, own_files=())
    findings = Findings(Options(seed=seed, solver=solver).faults())
    findings.faults += quantity_faults(quantity_kw)
    findings.faults += count_faults("samples", samples, 1, MAX_SAMPLES)
    findings.faults += unread.faults
    if source is not None:
        findings.faults += _whole_day_faults(source, trial)
        with findings.collecting():
            findings.faults += _run_folder_faults(checkpoint) or setup.faults()
    findings.raise_faults()
    assert source is not None
    return _Job(
        command="verify",
        setup=setup,
        inputs=trial.inputs(source),
        windows=_pools(source)[: 1 if whole_day else None],
        source=source,
        trial=trial,
        solver=solver,
    ).checked()


verify = as_function(prepare_verify, outputs=("run",))  # by default, it writes below the run


def _pools(source: Run | Day | Plan) -> list[Pool]:
    return [source.pool] if isinstance(source, Plan) else [run.pool for run in source.runs]


def _whole_day_faults(source: Run | Day | Plan, trial: _Trial) -> list[Fault]:
    if not trial.whole_day or isinstance(source, Plan):
        return []
    runs = source.runs
    cause = obstacle_to_whole_day(runs[0].cases) if len(runs) > 1 else None
    if not isinstance(source, Day):
        cause = "needs the run of a day, and this is that of one window"
    return [Fault(cause, column="whole_day")] if cause else []


def _run_folder_faults(checkpoint: Checkpoint) -> list[Fault]:
    """Refuse the folder of a run: not even `force` lets a verification take its place."""
    manifest, folder = checkpoint.exists() and checkpoint.manifest(), checkpoint.run_folder
    if os.path.lexists(folder / HDF5) or (manifest and manifest.command != "verify"):
        return [Fault("holds a run; give the verification a folder of its own", str(folder))]
    return []


@dataclass(frozen=True, kw_only=True)
class _Job(Job[Verification]):
    source: Run | Day | Plan
    trial: _Trial
    solver: SolverName

    def work(self, executor: Executor) -> Verification:
        started_s, windows, solvers = time.perf_counter(), [], []
        settings = self.windows[0].settings
        for number in range(len(self.windows)):
            with self.progress(number) as progress:
                window, solver = self._verified(number, executor, progress)
            windows.append(window)
            solvers.append(solver)
        worst = min(
            windows,
            key=lambda w: (_WORST_FIRST.index(w.verdict), w.reliability_ci[0], w.certified_kw),
        )
        found = Verification(
            **dict(worst) | {"verdict": verification.joint_verdict(windows)},
            name=settings.name,
            baseline=settings.product.baseline,
            whole_day=self.trial.whole_day,
            warnings=self.source.reasons_against_bid,
            fixed_baseline=self.trial.fixed_baseline,
            ac=self.trial.ac,
            **provenance(
                executor,
                self.inputs,
                [name for name in solvers if name],
                method="mc",
                seed=self.trial.seed,
                solves=sum(window.samples for window in windows),
                seconds=time.perf_counter() - started_s,
            ),
            windows=tuple(windows),
        )
        write_folder(self.out, found, {})
        return found

    def read_finished(self) -> Verification:
        return verification.read_verification(self.out / SUMMARY)

    def _verified(
        self, number: int, executor: Executor, progress: Progress
    ) -> tuple[WindowVerification, str]:
        """Try one window, or all together. Return the verdict, and the solver if one was needed."""
        trial, source = self.trial, self.source
        runs: Sequence[Run] = ()
        if isinstance(source, Plan):
            held_kw, summary = source.scaled_kw(trial.quantity_kw), source.summary
            span = _Span(summary.start, summary.end, "planned", summary.reliability)
        else:
            windows = slice(None) if trial.whole_day else slice(number, number + 1)
            runs, held_kw = source.runs[windows], source.promised_kw[windows]
            if trial.quantity_kw is not None:  # in a day, it stands in each window that has a bid
                has_bid = [run.summary.q_safe_kw > 0 or not trial.whole_day for run in runs]
                held_kw = trial.quantity_kw * np.array(has_bid)
            first = runs[0].summary
            span = _Span(first.start, runs[-1].summary.end, first.direction, first.reliability)
        if not (quantity_kw := float(held_kw.max())) and trial.whole_day:
            return _without_draws(span, 0, "nothing is promised on this day"), ""
        if not quantity_kw and trial.quantity_kw is None:
            return _without_draws(span, 0, "the run promises nothing here"), ""
        try:
            problem = self._problem(runs, held_kw, executor, progress)
        except NotHeldError:
            return _without_draws(span, quantity_kw, _NO_SCHEDULE), ""
        with progress.doing("building the model"):
            programs = Programs.of(problem)
            solver, _ = solver_for(programs.size, self.solver, executor, progress)
            g = programs.on(solver)
        # The start keeps the windows of a day independent, and gives a window the same draws alone.
        unit = 0 if trial.whole_day else int(span.start.timestamp()) % 2**32
        in_ac = AcSum(g, ac_network if trial.ac else lambda _: None)
        map_ = progress.journal.share(executor, in_ac, "verification", *journal_key(problem))
        which = "of the whole day" if trial.whole_day else f"from {span.start:%H:%M}"
        task = partial(_try_chunk, trial.seed, unit, quantity_kw)
        solved = _solved(map_, task, trial.samples, which, progress)
        return _judged(span, quantity_kw, g.least_kw(quantity_kw), *solved), solver.name

    def _problem(
        self, runs: Sequence[Run], held_kw: Floats, executor: Executor, progress: Progress
    ) -> Problem:
        """Put the position on the run's baselines, or on its cheapest net export if asked."""
        if isinstance(plan := self.source, Plan):
            problem = plan.problem(held_kw)
            is_pinned = self.trial.fixed_baseline and not problem.has_baseline
            return problem.on(np.array(plan.summary.schedule.export_kw)) if is_pinned else problem
        baselines_kw, at_forecast = runs[0].pool.baselines_kw, None
        if self.trial.whole_day and isinstance(self.source, Day):
            baselines_kw, at_forecast = self.source.baselines_kw, self.source.summary.whole_day
        position_kw = held_kw if held_kw.any() else np.ones(len(runs))
        if baselines_kw or not self.trial.fixed_baseline:
            return without_infeasible(problem_of(runs, position_kw, baselines_kw), at_forecast)
        # The cheapest schedule need not be unique, and the saved draws belong to this one.
        if (export_kw := progress.journal.entries.get("baselines")) is None:
            export_kw = operate(runs, held_kw, (), executor, progress).export_kw
            progress.journal.save("baselines", export_kw)
        scheduled = np.flatnonzero(~np.isnan(export_kw).all(axis=1)).tolist()
        return problem_of(runs, position_kw, export_kw).only(scheduled)


def _solved(
    map_: Map, task: Task[tuple[int, int], Floats], samples: int, which: str, progress: Progress
) -> Floats:
    """Solve the fresh draws in chunks, and return their reserves and their bounds as two rows."""
    chunks, parts = [(i, min(_CHUNK, samples - i)) for i in range(0, samples, _CHUNK)], []
    with progress.stage(f"fresh draws {which}", samples) as advance:
        for part in map_(task, chunks):
            parts.append(part)
            advance(len(part))
    return np.vstack(parts).T


def _try_chunk(
    seed: int, unit: int, quantity_kw: float, in_ac: AcSum, chunk: tuple[int, int]
) -> Floats:
    """Solve a chunk of draws. Each gets a row: the reserve found, and its upper bound, in kW."""
    (first, count), g = chunk, in_ac.g
    rng, needed_kw, rows = generator(seed, Stream.VERIFY, unit, first), g.least_kw(quantity_kw), []
    for z in rng.standard_normal((count, g.uncertainty.dimension)):
        if not any(in_ac.drivers):
            rows.append(g.decide(z, needed_kw)[:2])
            continue
        # In AC, no more than the quantity is looked for.
        each_kw = [one.ac_kw for one in in_ac.hold(z, quantity_kw, BRANCH)]
        value_kw = bound_kw = in_ac.total_kw(each_kw)
        if value_kw < needed_kw and (linear := g.decide(z, needed_kw)).reserve_kw < needed_kw:
            bound_kw = linear.bound_kw  # a draw that the linear model leaves open stays so
        rows.append((round(value_kw, 6), bound_kw))
    return np.array(rows)


def _judged(
    span: _Span, quantity_kw: float, needed_kw: float, value_kw: Floats, bound_kw: Floats
) -> WindowVerification:
    reliability, shortfalls = span.reliability, int((bound_kw < needed_kw).sum())
    counts = len(value_kw), shortfalls, int((value_kw < needed_kw).sum()) - shortfalls
    interval = verification.reliability_interval(*counts)
    verdict = verification.verdict_of(interval, reliability)
    certified_kw = verification.certified_kw(value_kw, reliability)
    return WindowVerification(
        **span._asdict(),
        quantity_kw=quantity_kw,
        verdict=verdict,
        # A value within the solver's noise of the quantity has counted as delivering it.
        certified_kw=max(certified_kw, quantity_kw * (verdict == "holds")),
        samples=counts[0],
        shortfalls=shortfalls,
        unresolved=counts[2],
        reliability_ci=interval,
        samples_to_decide=(
            verification.samples_to_decide(*counts, reliability) if verdict == "undecided" else None
        ),
    )


def _without_draws(span: _Span, quantity_kw: float, why: str) -> WindowVerification:
    """Judge without drawing: zero always holds, and a quantity with no baseline never does."""
    share = float(quantity_kw == 0)
    nothing = _judged(span, quantity_kw, 0, np.zeros(1), np.zeros(1))
    update = {"verdict": "holds" if share else "fails", "reliability_ci": (share, share)}
    return nothing.model_copy(
        update=update | {"samples": 0, "certified_kw": 0.0, "samples_to_decide": None, "note": why}
    )
