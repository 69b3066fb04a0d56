"""The estimators, run on a function of the user's own instead of the reserve."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal, SupportsFloat, get_args

import numpy as np
import pandas as pd

from vpp_reserve.arrays import Floats
from vpp_reserve.described import Described
from vpp_reserve.errors import Fault, InputError, RunError
from vpp_reserve.estimate import interval
from vpp_reserve.estimate.confirm import (
    DRAWS_PER_SAMPLE,
    confirmed,
    confirming_draws,
    independent_sample,
)
from vpp_reserve.estimate.direct import direct_sample
from vpp_reserve.estimate.methods import SUBSET_SAMPLES
from vpp_reserve.estimate.response import Outcome, Space
from vpp_reserve.estimate.sample import Level
from vpp_reserve.estimate.subset import subset_sample
from vpp_reserve.findings import Findings, choice_faults, count_faults
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.parallel.launch import run_parallel
from vpp_reserve.reserve.options import Options
from vpp_reserve.runs.job import Setup
from vpp_reserve.warning_codes import Code, CodedWarning, Warnings

log = logging.getLogger(__name__)

# The guided method is not among them, as it learns from an LP's duals.
OwnMethod = Literal["subset", "mc", "lhs"]
Function = Callable[[Floats], SupportsFloat]

MAX_DIMENSION = 100_000


@dataclass(frozen=True, eq=False)
class QuantileEstimate(Described):
    """The value that a function reaches with a reliability, as `estimate_quantile` returns it."""

    facts_from = "reserve.facts:quantile_facts"

    value: float
    interval: tuple[float, float]  # two-sided, at 95% confidence
    safe: float  # at most the true value, with 95% confidence
    reliability: float
    evaluations: int
    warnings: Warnings
    levels: pd.DataFrame = field(repr=False)  # a row for each level; docs/research.md has more


def estimate_quantile(
    function: Function,
    dimension: int,
    reliability: float,
    *,
    method: OwnMethod = "subset",
    samples: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    gradual: bool = False,
) -> QuantileEstimate:
    """Find the largest value that `function(z)` reaches with the probability `reliability`.

    z is a vector of `dimension` independent standard normals, and must alone decide the result.
    `samples` is per level for subset simulation. `workers` defaults to the free cores. Under an MPI
    launcher, call this on every rank. One seed gives one answer, on any number of processes.

    Subset simulation can miss a failure that comes all at once, so independent draws confirm its
    safe value. `gradual` saves those, for a function that is known to have no such failure.
    """
    options = Options(method=method, samples=samples, seed=seed, tolerance=0)
    findings = Findings(choice_faults("method", method, get_args(OwnMethod)))
    findings.faults += [fault for fault in options.faults() if fault.column != "method"]
    findings.faults += count_faults("dimension", dimension, 1, MAX_DIMENSION)
    findings.faults += Setup(None, workers).faults()
    if not (isinstance(reliability, Real) and 0 < 1 - reliability < 1):
        cause = "must lie between 0 and 1, as in 0.999"
        findings.faults.append(Fault(cause, column="reliability", value=str(reliability)))
    if not callable(function):
        findings.faults.append(Fault("must be callable", column="function", value=repr(function)))
    findings.raise_faults()
    findings.faults += options.faults_at(reliability, dimension)
    findings.raise_faults()
    risk = 1 - float(reliability)
    count, space = options.sample_count(risk), Space(int(dimension))

    def drive(executor: Executor) -> QuantileEstimate:
        executor.expect_much_work()  # nothing is known of the function's time
        executor.share(_Response(function if executor.size == 1 else _Portable(function)))
        if method == "subset":
            sample = subset_sample(executor.map, space, risk, count, seed, lambda _: None)
        else:
            sample = direct_sample(method, executor.map, space, count, seed, lambda _: None)
        found = interval.estimate_quantile(sample, risk)
        evaluations, warnings = sample.solves, list[CodedWarning]()
        is_trusted = gradual and count >= SUBSET_SAMPLES and not sample.has_atom_at(found.safe)
        if len(sample.levels) > 1 and not is_trusted:
            if draws := confirming_draws(risk, count, space):
                second = independent_sample(
                    sample, draws, executor.map, space, seed, lambda _: None
                )
                found, evaluations = confirmed(found, second, risk), evaluations + second.solves
            else:
                warnings.append(Code.UNCONFIRMED.warning(_cannot_tell(risk)))
        for warning in warnings:
            log.warning("%s", warning)
        return QuantileEstimate(
            found.value,
            (float(found.interval[0]), float(found.interval[1])),
            float(found.safe),
            float(reliability),
            evaluations,
            tuple(warnings),
            pd.DataFrame(map(_row, sample.levels)).rename_axis("level"),
        )

    return run_parallel(drive, workers)


@dataclass(frozen=True)
class _Response:
    """Gives the estimators a plain function's value as both the incumbent and the bound."""

    function: Function

    def __call__(self, z: Floats) -> Outcome:
        result = np.asarray(self.function(z.copy()))  # a copy, as the function may write to it
        if result.size != 1 or result.dtype.kind not in "biuf":
            raise RunError(f"the function must return one number, and gave {result.tolist()!r:.80}")
        return float(result.item()), float(result.item()), True


class _Portable:
    """Sends a function by value, so that lambdas and those of a notebook reach other processes."""

    def __init__(self, function: Function) -> None:
        import cloudpickle

        self.function = function
        try:
            self._unpickled = cloudpickle.loads, (cloudpickle.dumps(function),)
        except Exception as error:  # an object's own pickling may raise anything
            raise InputError(
                f"the function cannot be sent to other processes ({error}). Let it open files and "
                "solvers itself when it is first called, or run one process with workers=1"
            ) from None

    def __call__(self, z: Floats) -> SupportsFloat:
        return self.function(z)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._unpickled


def _cannot_tell(risk: float) -> str:
    draws = interval.fewest_draws(risk)
    return (
        "cannot tell whether the safe value is safe: subset simulation can miss a failure that "
        f"comes all at once, and it takes {draws:,} independent draws to rule one out. They are "
        f"made with samples={math.ceil(draws / DRAWS_PER_SAMPLE)} or more, if they fit the memory. "
        f"If the function has no step or plateau, give gradual=True and at least {SUBSET_SAMPLES} "
        "samples"
    )


def _row(level: Level) -> dict[str, float]:
    is_seeded = level.seeds.any()
    return {
        "draws": len(level.seeds),
        "probability": level.probability,
        "threshold": level.threshold,
        "acceptance": level.acceptance,
        "chain_correlation": level.chain_correlation(level.seeds) if is_seeded else math.nan,
        "seed_share_cov": math.sqrt(level.squared_cov(level.seeds)) if is_seeded else math.nan,
    }
