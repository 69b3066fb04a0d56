"""Runs an estimator by name. Subset simulation and the guided method fall back on each other."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

from vpp_reserve.arrays import Floats
from vpp_reserve.choices import Method
from vpp_reserve.estimate.cross_check import Objection, cross_check
from vpp_reserve.estimate.direct import direct_sample
from vpp_reserve.estimate.guided import GivenUp, guided_sample, planned_solves
from vpp_reserve.estimate.interval import Quantile, estimate_quantile
from vpp_reserve.estimate.learning import Learner, Outliers
from vpp_reserve.estimate.refine import WORTHWHILE_GAIN, refine
from vpp_reserve.estimate.response import Advance, Map, Space
from vpp_reserve.estimate.sample import Sample
from vpp_reserve.estimate.subset import CAPPED, planned_draws, subset_sample

# Opens a stage of the work, given its name and its planned size, so that progress can be shown.
Stage = Callable[[str, int], AbstractContextManager[Advance]]

SUBSET_SAMPLES = 1000
GUIDED_SAMPLES = 256

_WORTHWHILE_IF_LEARNT = 0.0035  # a fit to some hundred days is itself less certain than this
_MOST_BRANCHED = 48
_BRANCHED_AT_ONCE = 4  # draws; fixed, so that the result does not depend on the number of processes


@dataclass(frozen=True)
class Sampled:
    sample: Sample
    method: str  # after a fallback, not the one that was asked for
    samples: int
    warnings: tuple[str, ...] = ()
    branched: int = 0  # draws that went through branch and bound
    cuts: Floats | None = None  # the Benders cuts of the guided method
    ceiling_kw: float = math.inf  # the cuts prove that the quantile is no higher

    def quantile(self, risk: float) -> Quantile:
        found = estimate_quantile(self.sample, risk)
        value, low, safe = (
            min(q, self.ceiling_kw) for q in (found.value, found.interval[0], found.safe)
        )
        return Quantile(value, (low, found.interval[1]), safe)


def sample_quantile(
    map_: Map,
    space: Space,
    outliers: Outliers,
    risk: float,
    *,
    method: Method,
    samples: int,
    seed: int,
    stage: Stage,
) -> Sampled:
    """Draw the sample that gives the `risk` quantile, with `method` or the one it hands over to."""
    learner = Learner(map_, outliers, space, risk, seed, 0, lambda _: None)
    if method == "guided":
        return _guided_or_subset(learner, samples, stage)
    if method == "subset":
        return _subset_or_guided(learner, samples, stage)
    with stage("quantile", samples) as advance:
        return Sampled(direct_sample(method, map_, space, samples, seed, advance), method, samples)


def with_branching(
    found: Sampled, map_: Map, risk: float, stage: Stage, *, serially: bool, is_learnt: bool
) -> Sampled:
    """Run branch and bound on the draws whose MIP gap leaves the quantile open."""
    with stage("branch and bound", _MOST_BRANCHED) as advance:
        at_once = 1 if serially else _BRANCHED_AT_ONCE
        least_gain = _WORTHWHILE_IF_LEARNT if is_learnt else WORTHWHILE_GAIN
        sample, branched = refine(
            found.sample, risk, map_, _MOST_BRANCHED, at_once, advance, least_gain
        )
    return replace(found, sample=sample, branched=branched)


def _guided_or_subset(learner: Learner, samples: int, stage: Stage) -> Sampled:
    result = _guided(learner, samples, stage)
    if not isinstance(result, GivenUp):
        return Sampled(result, "guided", samples, cuts=learner.cuts)
    found = _subset(learner, SUBSET_SAMPLES, stage)
    warning = f"the guided method fell back to subset simulation, because {result.reason}"
    found = replace(found, warnings=(warning, *found.warnings))
    return _with_objection(found, learner, cross_check(found.sample, learner))


def _subset_or_guided(learner: Learner, samples: int, stage: Stage) -> Sampled:
    found = _subset(learner, samples, stage)
    # No cross-check of an exact interval (one level), of a zero, or of a rough run (few samples).
    exact = len(found.sample.levels) == 1 or found.sample.quantile(learner.risk) == 0
    if exact or samples < SUBSET_SAMPLES:
        return found
    if objection := cross_check(found.sample, learner):
        result = _guided(learner, GUIDED_SAMPLES, stage)
        if not isinstance(result, GivenUp):
            warning = f"subset simulation was set aside for the guided method: {objection.reason}"
            sample = replace(result, solves=result.solves + found.sample.solves)
            return Sampled(sample, "guided", GUIDED_SAMPLES, (warning,), cuts=learner.cuts)
    return _with_objection(found, learner, objection)


def _with_objection(found: Sampled, learner: Learner, objection: Objection | None) -> Sampled:
    found = replace(
        found, sample=replace(found.sample, solves=found.sample.solves + learner.solves)
    )
    if objection is None:
        return found
    warning = (
        f"subset simulation has missed a way to fail: {objection.reason}. The quantities are "
        f"capped at {objection.ceiling:.4g} kW, and may still be too high; confirm them with mc"
    )
    return replace(found, warnings=(*found.warnings, warning), ceiling_kw=objection.ceiling)


def _guided(learner: Learner, samples: int, stage: Stage) -> Sample | GivenUp:
    with stage("guided quantile", planned_solves(samples)) as advance:
        learner.advance = advance
        result = guided_sample(learner, samples)
    learner.advance = lambda _: None
    return result


def _subset(learner: Learner, samples: int, stage: Stage) -> Sampled:
    map_, space, risk, seed = learner.map_, learner.space, learner.risk, learner.seed
    with stage("quantile", planned_draws(risk, samples)) as advance:
        sample = subset_sample(map_, space, risk, samples, seed, advance, floor=0)
    warnings = []
    if len(sample.levels) > 1 and samples < SUBSET_SAMPLES:
        warnings.append(
            f"with fewer than {SUBSET_SAMPLES} samples a level, the interval and the safe quantity "
            "hold less often than the stated 95%; use more before you bid"
        )
    if sample.stop_reason == CAPPED and sample.value.min() < sample.value.max():
        warnings.append(
            "no draw fell below the interval, also in extra levels: either the reserve has a floor "
            "there, or a way to fail was missed. The method guided looks for those"
        )
    return Sampled(sample, "subset", samples, tuple(warnings))
