"""The `verify` command, which tests a run's quantity on fresh draws."""

import os
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.choices import SolverName
from vpp_reserve.errors import Fault
from vpp_reserve.estimate.response import Stream, generator
from vpp_reserve.findings import Findings, count_faults, quantity_faults
from vpp_reserve.model.uncertainty import Uncertainty
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.options import MAX_SAMPLES, Options
from vpp_reserve.reserve.schedule import baselines_kw
from vpp_reserve.reserve.stages.ac_reserve import PooledAcReserve
from vpp_reserve.reserve.stages.ac_search import ac_network
from vpp_reserve.reserve.stages.members import compile_members, largest, pooled_reserve
from vpp_reserve.reserve.stages.solvers import agree_on_solver
from vpp_reserve.runs import verification
from vpp_reserve.runs.checkpoint import Checkpoint, digest, fingerprint
from vpp_reserve.runs.folder import read_run_or_day, run_folder, runs_of, write_folder
from vpp_reserve.runs.job import Job, Plan, as_function
from vpp_reserve.runs.names import HDF5, SUMMARY
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.run import Run
from vpp_reserve.runs.verification import Verification, WindowVerification
from vpp_reserve.solve.backends.choose import solver_named
from vpp_reserve.solve.branching import NODE_LIMIT
from vpp_reserve.solve.delivery import decide_delivery, least_kw
from vpp_reserve.solve.fixed_quantity import on_baseline
from vpp_reserve.solve.pooled import PooledReserve
from vpp_reserve.tasks import saved_as

_CHUNK = 20  # draws in one task
_WORST_FIRST = ("fails", "undecided", "holds")


@dataclass(frozen=True)
class _Trial:
    """The settings of one verification: which quantity is tried, and on which draws."""

    quantity_kw: float | None
    samples: int
    fixed_baseline: bool
    seed: int
    ac: bool

    @property
    def folder_name(self) -> str:
        quantity = "safe" if self.quantity_kw is None else f"{self.quantity_kw}kw"
        flags = "-fixed" * self.fixed_baseline + "-ac" * self.ac
        return f"{quantity}-n{self.samples}-seed{self.seed}{flags}"

    def inputs(self, runs: tuple[Run, ...]) -> dict[str, str]:
        tried_on = repr([(fingerprint(run.pool, {}), run.summary.q_safe_kw) for run in runs])
        of_run = digest(tried_on.encode(errors="replace"))
        found = {name: str(value) for name, value in vars(self).items()} | {"the run": of_run}
        if not self.ac:  # as with a case's settings, the default is left out
            del found["ac"]
        return found


def plan_verify(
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
) -> Plan[Verification]:
    """Try `quantity_kw`, by default each window's q_safe_kw, on `samples` draws in each window.

    `run` is a run's folder or its results.h5, which is only read. The checkpoint and the result go
    to `out`, by default a folder under `verify/` in the run. Stopping, resuming and MPI are as for
    `assess`. With `ac`, a draw also falls short if no operation is found that holds in AC.
    """
    is_sound = not quantity_faults(quantity_kw)
    quantity_kw = float(quantity_kw) if is_sound and quantity_kw is not None else quantity_kw
    trial = _Trial(quantity_kw, samples, fixed_baseline, seed, bool(ac))
    folder = run_folder(run) / "verify" / trial.folder_name if out is None else Path(out)
    checkpoint, runs = Checkpoint(folder), tuple[Run, ...]()
    # The default folder is named for the question, so a finished answer there is only repeated.
    force = force or (out is None and not checkpoint.exists())
    job = Job(folder, workers, force, resume, progress, own_files=())
    findings = Findings(Options(seed=seed, solver=solver).faults())
    findings.faults += quantity_faults(quantity_kw)
    findings.faults += count_faults("samples", samples, 1, MAX_SAMPLES)
    with findings.collecting():
        runs = runs_of(read_run_or_day(run))
        findings.faults += _run_folder_faults(checkpoint) or job.faults()
    findings.raise_faults()
    return _Plan(
        command="verify",
        job=job,
        inputs=trial.inputs(runs),
        windows=[one.pool for one in runs],
        runs=runs,
        trial=trial,
        solver=solver,
    ).checked()


verify = as_function(plan_verify, has_default_folder=True)


def _run_folder_faults(checkpoint: Checkpoint) -> list[Fault]:
    """Refuse the folder of a run: not even `force` lets a verification take its place."""
    manifest, folder = checkpoint.exists() and checkpoint.manifest(), checkpoint.run_folder
    if os.path.lexists(folder / HDF5) or (manifest and manifest.command != "verify"):
        return [Fault("holds a run; give the verification a folder of its own", str(folder))]
    return []


@dataclass(frozen=True, kw_only=True)
class _Plan(Plan[Verification]):
    runs: tuple[Run, ...]
    trial: _Trial
    solver: SolverName

    def work(self, executor: Executor) -> Verification:
        started_s, windows, solvers = time.perf_counter(), [], []
        for number, run in enumerate(self.runs):
            with self.progress(number) as progress:
                window, solver = _verify_window(run, self.trial, self.solver, executor, progress)
            windows.append(window)
            solvers.append(solver)
        worst = min(
            windows,
            key=lambda w: (_WORST_FIRST.index(w.verdict), w.reliability_ci[0], w.certified_kw),
        )
        found = Verification(
            **dict(worst) | {"verdict": verification.joint_verdict(windows)},
            name=self.runs[0].summary.name,
            fixed_baseline=self.trial.fixed_baseline,
            ac=self.trial.ac,
            seed=self.trial.seed,
            solver=" and ".join(sorted(set(solvers) - {""})) or "none",
            seconds=round(time.perf_counter() - started_s, 3),
            inputs=self.inputs,
            windows=tuple(windows),
        )
        write_folder(self.out, found, {})
        return found

    def read_finished(self) -> Verification:
        return verification.read_verification(self.out / SUMMARY)


def _verify_window(
    run: Run, trial: _Trial, asked: SolverName, executor: Executor, progress: Progress
) -> tuple[WindowVerification, str]:
    quantity_kw = run.summary.q_safe_kw if trial.quantity_kw is None else trial.quantity_kw
    if quantity_kw == 0 and trial.quantity_kw is None:
        return _without_draws(run, 0, "the run promises nothing here"), ""
    journal = progress.journal
    programs = compile_members(run.pool, with_baseline=trial.fixed_baseline)
    name, reason = agree_on_solver(
        asked, largest(programs), executor, journal.entries.get("solver")
    )
    journal.save("solver", name)
    progress.say(f"solver: {name} ({reason})")
    baselines = None
    if trial.fixed_baseline:
        # The cheapest schedule need not be unique, and the saved draws belong to this one.
        baselines = journal.entries.get("baselines") or baselines_kw(run, quantity_kw)
        journal.save("baselines", baselines)
        if baselines is None:
            why = "no schedule was found that holds this quantity even at the forecast"
            return _without_draws(run, quantity_kw, why), name
        programs = list(map(on_baseline, programs, baselines))
    g = pooled_reserve(run.pool, programs, solver_named(name))
    needed_kw, parts = least_kw(g, quantity_kw), []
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
    chunks = [(i, min(_CHUNK, trial.samples - i)) for i in range(0, trial.samples, _CHUNK)]
    with progress.stage(f"fresh draws from {run.summary.start:%H:%M}", trial.samples) as advance:
        for part in map_(task, chunks):
            parts.append(part)
            advance(len(part))
    return _judged(run, quantity_kw, needed_kw, *np.vstack(parts).T), name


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
