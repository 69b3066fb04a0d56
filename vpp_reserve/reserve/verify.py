"""The `verify` command, which tests a run's quantity on fresh draws."""

import os
import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from vpp_reserve.ac.reserve import PooledAcReserve
from vpp_reserve.ac.search import ac_network
from vpp_reserve.arrays import Floats
from vpp_reserve.choices import SolverName
from vpp_reserve.errors import Fault
from vpp_reserve.estimate.response import Map, Stream, generator
from vpp_reserve.findings import Findings, count_faults, quantity_faults
from vpp_reserve.parallel.executor import Executor, Task
from vpp_reserve.reserve.baseline.day import day_reserve, obstacle_to_whole_day
from vpp_reserve.reserve.options import MAX_SAMPLES, Options
from vpp_reserve.reserve.schedule import baselines_kw
from vpp_reserve.reserve.stages.members import compile_members, largest, pooled_reserve
from vpp_reserve.reserve.stages.solvers import agree_on_solver
from vpp_reserve.reserve.stages.whole_day import joined
from vpp_reserve.runs import verification
from vpp_reserve.runs.checkpoint import Checkpoint, digest, fingerprint
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.folder import read_run_or_day, run_folder, write_folder
from vpp_reserve.runs.job import Job, Setup, as_function
from vpp_reserve.runs.names import HDF5, SUMMARY
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.provenance import provenance
from vpp_reserve.runs.released import under_todays_rules
from vpp_reserve.runs.run import Run
from vpp_reserve.runs.verification import Verification, WindowVerification
from vpp_reserve.solve.backends.choose import ANY_SIZE, Size, solver_named
from vpp_reserve.solve.branching import NODE_LIMIT
from vpp_reserve.solve.delivery import decide_delivery, least_kw
from vpp_reserve.solve.fixed_quantity import on_baseline
from vpp_reserve.solve.pooled import PooledReserve
from vpp_reserve.tasks import saved_as
from vpp_reserve.uncertainty.realisation import Uncertainty

_CHUNK = 20  # draws in one task
_WORST_FIRST = ("fails", "undecided", "holds")
_NO_SCHEDULE = "no schedule was found that holds this quantity even at the forecast"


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
        flags = "-fixed" * self.fixed_baseline + "-ac" * self.ac + "-day" * self.whole_day
        return f"{quantity}-n{self.samples}-seed{self.seed}{flags}"

    def inputs(self, source: Run | Day) -> dict[str, str]:
        runs = source.runs
        tried_on = repr([(fingerprint(run.pool, {}), run.summary.q_safe_kw) for run in runs])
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
    default, unless `ac`, `fixed_baseline` or `quantity_kw` asks another question of its windows.
    With a fixed baseline that carries stores, only `ac` does.
    """
    is_sound = not quantity_faults(quantity_kw)
    quantity_kw = float(quantity_kw) if is_sound and quantity_kw is not None else quantity_kw
    source, unread = None, Findings()
    with unread.collecting():
        source = under_todays_rules(read_run_or_day(run))
    if isinstance(source, Day) and source.summary.baselines_kw and not ac:
        whole_day = True  # its windows' own baselines are not the ones that are nominated
    if isinstance(source, Day) and source.summary.reliable_share:
        whole_day = whole_day or not (ac or fixed_baseline or quantity_kw is not None)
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
        windows=[one.pool for one in source.runs[: 1 if whole_day else None]],
        source=source,
        trial=trial,
        solver=solver,
    ).checked()


verify = as_function(prepare_verify, outputs=("run",))  # by default, it writes below the run


def _whole_day_faults(source: Run | Day, trial: _Trial) -> list[Fault]:
    if not trial.whole_day:
        return []
    runs = source.runs
    cause = obstacle_to_whole_day(runs[0].cases) if len(runs) > 1 else None
    if not isinstance(source, Day):
        cause = "needs the run of a day, and this is that of one window"
    elif trial.ac:
        cause = "cannot be combined with ac, which tries the windows one by one"
    return [Fault(cause, column="whole_day")] if cause else []


def _run_folder_faults(checkpoint: Checkpoint) -> list[Fault]:
    """Refuse the folder of a run: not even `force` lets a verification take its place."""
    manifest, folder = checkpoint.exists() and checkpoint.manifest(), checkpoint.run_folder
    if os.path.lexists(folder / HDF5) or (manifest and manifest.command != "verify"):
        return [Fault("holds a run; give the verification a folder of its own", str(folder))]
    return []


@dataclass(frozen=True, kw_only=True)
class _Job(Job[Verification]):
    source: Run | Day
    trial: _Trial
    solver: SolverName

    def work(self, executor: Executor) -> Verification:
        started_s, windows, solvers = time.perf_counter(), [], []
        runs, how = self.source.runs, (self.trial, self.solver, executor)
        for number in range(len(self.windows)):
            with self.progress(number) as progress:
                if self.trial.whole_day and isinstance(self.source, Day):
                    window, solver = _verify_day(self.source, *how, progress)
                else:
                    offered_kw = float(self.source.promised_kw[number])
                    window, solver = _verify_window(runs[number], offered_kw, *how, progress)
            windows.append(window)
            solvers.append(solver)
        worst = min(
            windows,
            key=lambda w: (_WORST_FIRST.index(w.verdict), w.reliability_ci[0], w.certified_kw),
        )
        found = Verification(
            **dict(worst) | {"verdict": verification.joint_verdict(windows)},
            name=runs[0].summary.name,
            baseline=runs[0].summary.baseline,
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


def _verify_window(
    run: Run,
    offered_kw: float,
    trial: _Trial,
    asked: SolverName,
    executor: Executor,
    progress: Progress,
) -> tuple[WindowVerification, str]:
    quantity_kw = offered_kw if trial.quantity_kw is None else trial.quantity_kw
    if quantity_kw == 0 and trial.quantity_kw is None:
        return _without_draws(run, 0, "the run promises nothing here"), ""
    journal = progress.journal
    on_schedule = trial.fixed_baseline and run.summary.baseline == "adaptive"
    programs = compile_members(run.pool, with_baseline=on_schedule)
    name, baselines = _solver_for(largest(programs), asked, executor, progress), None
    if on_schedule:
        # The cheapest schedule need not be unique, and the saved draws belong to this one.
        baselines = journal.entries.get("baselines") or baselines_kw([run], np.array([quantity_kw]))
        journal.save("baselines", baselines)
        if baselines is None:
            return _without_draws(run, quantity_kw, _NO_SCHEDULE), name
        programs = list(map(on_baseline, programs, baselines))
    g = pooled_reserve(run.pool, programs, solver_named(name))
    needed_kw = least_kw(g, quantity_kw)
    # The start keeps the windows of a day independent, and gives a window the same draws alone.
    unit = int(run.summary.start.timestamp()) % 2**32
    draws = trial.seed, unit, Uncertainty.of(run.pool).dimension
    if trial.ac and any(networks := [ac_network(case) for case in run.cases]):
        map_ = journal.share(
            executor, PooledAcReserve(g, networks), "verification in AC", baselines
        )
        task = partial(_try_chunk_in_ac, *draws, needed_kw, quantity_kw)
    else:
        map_ = journal.share(executor, g, "verification", baselines)
        task = partial(_try_chunk, *draws, needed_kw)
    solved = _solved(map_, task, trial.samples, f"from {run.summary.start:%H:%M}", progress)
    return _judged(run, quantity_kw, needed_kw, *solved), name


def _verify_day(
    day: Day, trial: _Trial, asked: SolverName, executor: Executor, progress: Progress
) -> tuple[WindowVerification, str]:
    """Try the day's bids together. A quantity that is asked for stands in each window with one."""
    quantities_kw, journal = day.promised_kw, progress.journal
    if trial.quantity_kw is not None:
        quantities_kw = np.array([trial.quantity_kw * (r.summary.q_safe_kw > 0) for r in day.runs])
    end = {"end": day.runs[-1].summary.end}
    whole = replace(day.runs[0], summary=day.runs[0].summary.model_copy(update=end))
    if not (peak_kw := float(quantities_kw.max())):
        return _without_draws(whole, 0, "nothing is promised on this day"), ""
    baselines = day.baselines_kw
    if trial.fixed_baseline and not baselines:
        found = journal.entries.get("baselines") or baselines_kw(day.runs, quantities_kw)
        journal.save("baselines", found)
        if found is None or any(own is None for own in found):
            return _without_draws(whole, peak_kw, _NO_SCHEDULE), ""
        baselines = [own for own in found if own is not None]
    name = _solver_for(ANY_SIZE if asked == "auto" else Size(1, 1), asked, executor, progress)
    group = joined(day.runs, quantities_kw, baselines)
    g, uncertainty = day_reserve(day.runs, group, day.summary.whole_day, solver_named(name))
    needed_kw = least_kw(g, peak_kw)
    map_ = journal.share(executor, g, "verification of the day", baselines)
    task = partial(_try_chunk, trial.seed, 0, uncertainty.dimension, needed_kw)
    solved = _solved(map_, task, trial.samples, "of the whole day", progress)
    return _judged(whole, peak_kw, needed_kw, *solved), name


def _solver_for(size: Size, asked: SolverName, executor: Executor, progress: Progress) -> str:
    name, reason = agree_on_solver(asked, size, executor, progress.journal.entries.get("solver"))
    progress.journal.save("solver", name)
    progress.say(f"solver: {name} ({reason})")
    return name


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


@saved_as("fresh draws")
def _try_chunk(
    seed: int, unit: int, dimension: int, needed_kw: float, g: PooledReserve, chunk: tuple[int, int]
) -> Floats:
    """Solve a chunk of draws. Each gets a row: the reserve found, and its upper bound, in kW."""
    draws = _fresh_draws(seed, unit, dimension, chunk)
    return np.array([decide_delivery(g, z, needed_kw)[:2] for z in draws])


@saved_as("fresh draws in AC")
def _try_chunk_in_ac(
    seed: int,
    unit: int,
    dimension: int,
    needed_kw: float,
    quantity_kw: float,
    pool: PooledAcReserve,
    chunk: tuple[int, int],
) -> Floats:
    """The same in AC, where no more than the quantity is looked for."""
    rows = []
    for z in _fresh_draws(seed, unit, dimension, chunk):
        value_kw = bound_kw = sum(part.ac_kw for part in pool(z, quantity_kw, NODE_LIMIT))
        if value_kw < needed_kw:
            linear = decide_delivery(pool.g, z, needed_kw)
            # A draw that the linear model leaves open stays so.
            bound_kw = linear.bound_kw if linear.reserve_kw < needed_kw else value_kw
        rows.append((round(value_kw, 6), bound_kw))
    return np.array(rows)


def _fresh_draws(seed: int, unit: int, dimension: int, chunk: tuple[int, int]) -> Floats:
    first, count = chunk
    return generator(seed, Stream.VERIFY, unit, first).standard_normal((count, dimension))


def _judged(
    run: Run, quantity_kw: float, needed_kw: float, value_kw: Floats, bound_kw: Floats
) -> WindowVerification:
    reliability, shortfalls = run.summary.reliability, int((bound_kw < needed_kw).sum())
    counts = len(value_kw), shortfalls, int((value_kw < needed_kw).sum()) - shortfalls
    interval = verification.reliability_interval(*counts)
    verdict = verification.verdict_of(interval, reliability)
    certified_kw = verification.certified_kw(value_kw, reliability)
    return WindowVerification(
        **run.summary.model_dump(include={"start", "end", "direction", "reliability"}),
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


def _without_draws(run: Run, quantity_kw: float, why: str) -> WindowVerification:
    """Judge without drawing: zero always holds, and a quantity with no baseline never does."""
    share = float(quantity_kw == 0)
    nothing = _judged(run, quantity_kw, 0, np.zeros(1), np.zeros(1))
    update = {"verdict": "holds" if share else "fails", "reliability_ci": (share, share)}
    return nothing.model_copy(
        update=update | {"samples": 0, "certified_kw": 0.0, "samples_to_decide": None, "note": why}
    )
