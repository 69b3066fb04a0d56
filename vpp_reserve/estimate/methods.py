"""Runs an estimator by name. Subset simulation and the guided method fall back on each other."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

from vpp_reserve.arrays import Floats
from vpp_reserve.choices import Method
from vpp_reserve.estimate.confirm import confirmed, confirming_draws, independent_sample
from vpp_reserve.estimate.cross_check import Objection, cross_check
from vpp_reserve.estimate.direct import direct_sample
from vpp_reserve.estimate.guided import EarlyStop, GivenUp, guided_sample, planned_solves
from vpp_reserve.estimate.interval import Quantile, estimate_quantile
from vpp_reserve.estimate.learning import Learner, Outliers
from vpp_reserve.estimate.refine import WORTHWHILE_GAIN, refine
from vpp_reserve.estimate.response import Advance, Map, Space
from vpp_reserve.estimate.sample import Sample
from vpp_reserve.estimate.subset import FEWEST_SAMPLES, planned_draws, subset_sample
from vpp_reserve.warning_codes import Code, Warnings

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
    warnings: Warnings = ()
    branched: int = 0  # draws that went through branch and bound
    cuts: Floats | None = None  # the Benders cuts of the guided method
    ceiling_kw: float = math.inf  # the cuts prove that the quantile is no higher
    second: Sample | None = (
        None  # confirms the lower limits of a subset simulation that is in doubt
    )
    cannot_tell: bool = False  # it is in doubt, and a second sample would cost too much

    def quantile(self, risk: float) -> Quantile:
        found = estimate_quantile(self.sample, risk)
        if self.second:
            found = confirmed(found, self.second, risk)
        if self.cannot_tell:
            found = Quantile(found.value, (0.0, found.interval[1]), 0.0)
        value, low, safe = (
            min(q, self.ceiling_kw) for q in (found.value, found.interval[0], found.safe)
        )
        return Quantile(value, (low, found.interval[1]), safe)

    def gap_share(self, risk: float) -> float:
        """How far the safe value lies below the quantile of the dual bounds, as a share of that."""
        most = self.sample.bound_quantile(risk)
        return max(0.0, 1 - max(0.0, self.quantile(risk).safe) / most) if most > 0 else 0.0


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
    units: range,
    confirms_few_samples: bool,
    early: EarlyStop | None = None,
) -> Sampled:
    """Draw the sample that gives the `risk` quantile, with `method` or the one it hands over to."""
    learner = Learner(map_, outliers, space, risk, seed, 0, lambda _: None, units)
    if method == "guided":
        return _guided_or_subset(learner, samples, stage, early)
    if method == "subset":
        return _subset_or_guided(learner, samples, stage, confirms_few_samples)
    with stage("quantile", samples) as advance:
        return Sampled(direct_sample(method, map_, space, samples, seed, advance), method, samples)


def with_branching(
    found: Sampled,
    map_: Map,
    risk: float,
    stage: Stage,
    *,
    serially: bool,
    is_learnt: bool,
    tolerance: float,
) -> Sampled:
    """Run branch and bound on the draws whose MIP gap leaves the quantile open."""
    if tolerance and found.gap_share(risk) <= tolerance:
        return found
    with stage("branch and bound", _MOST_BRANCHED) as advance:
        at_once = 1 if serially else _BRANCHED_AT_ONCE // (2 if tolerance else 1)
        least_gain = max(_WORTHWHILE_IF_LEARNT if is_learnt else WORTHWHILE_GAIN, tolerance / 2)
        sample, branched = refine(
            found.sample, risk, map_, _MOST_BRANCHED, at_once, advance, least_gain
        )
        second = found.second
        if second:
            second, _ = refine(second, risk, map_, _MOST_BRANCHED, at_once, advance, least_gain)
    return replace(found, sample=sample, branched=branched, second=second)


def _guided_or_subset(
    learner: Learner, samples: int, stage: Stage, early: EarlyStop | None
) -> Sampled:
    result = _guided(learner, samples, stage, early)
    if not isinstance(result, GivenUp):
        return Sampled(result, "guided", len(result.value) if early else samples, cuts=learner.cuts)
    found = _subset(learner, SUBSET_SAMPLES, stage)
    warning = Code.METHOD_CHANGED.warning(
        f"the guided method fell back to subset simulation, because {result.reason}"
    )
    objection = cross_check(found.sample, learner)
    found = _with_solves(replace(found, warnings=(warning,)), learner.solves)
    is_flat = found.sample.has_atom_at(found.quantile(learner.risk).safe)
    if objection or result.saw_hidden_failure or (is_flat and learner.prediction_errors):
        return _confirmed_by_draws(found, learner, objection, stage)
    return found


def _subset_or_guided(learner: Learner, samples: int, stage: Stage, confirms_few: bool) -> Sampled:
    found = _subset(learner, samples, stage)
    if _is_sure(found, learner.risk):
        return found
    is_rough = samples < SUBSET_SAMPLES
    if is_rough and not confirms_few:
        warning = Code.FEW_SAMPLES.warning(
            f"with fewer than {SUBSET_SAMPLES} samples a level, the interval and the safe quantity "
            "hold less often than the stated 95%; use more before you bid"
        )
        return replace(found, warnings=(warning,))
    objection = None if is_rough else cross_check(found.sample, learner)
    if not (is_rough or objection):
        return _with_solves(found, learner.solves)
    result = _guided(learner, FEWEST_SAMPLES if is_rough else GUIDED_SAMPLES, stage)
    if isinstance(result, GivenUp):
        return _confirmed_by_draws(_with_solves(found, learner.solves), learner, objection, stage)
    if objection is None:
        return _with_solves(replace(found, second=result), learner.solves)
    warning = Code.METHOD_CHANGED.warning(
        f"subset simulation was set aside for the guided method: {objection.reason}"
    )
    sample = replace(result, solves=result.solves + found.sample.solves)
    return Sampled(sample, "guided", GUIDED_SAMPLES, (warning,), cuts=learner.cuts)


def _is_sure(found: Sampled, risk: float) -> bool:
    """Tell whether a subset simulation needs no check: one level is exact, and 0 is safe."""
    return len(found.sample.levels) == 1 or found.sample.quantile(risk) == 0


def _with_solves(found: Sampled, more: int) -> Sampled:
    return replace(found, sample=replace(found.sample, solves=found.sample.solves + more))


def _confirmed_by_draws(
    found: Sampled, learner: Learner, objection: Objection | None, stage: Stage
) -> Sampled:
    """Confirm a subset simulation for which the cuts cannot vouch."""
    if _is_sure(found, learner.risk):
        return found
    found = replace(found, ceiling_kw=objection.ceiling if objection else math.inf)
    count = confirming_draws(learner.risk, max(found.samples, SUBSET_SAMPLES), learner.space)
    if count is None:
        warning = Code.UNCONFIRMED.warning(
            "no quantity is known to be safe, as subset simulation may have missed a way to fail; "
            "use the method mc, or a lower reliability"
        )
        return replace(found, warnings=(*found.warnings, warning), cannot_tell=True)
    with stage("confirmation", count - found.samples) as advance:
        second = independent_sample(
            found.sample, count, learner.map_, learner.space, learner.seed, advance
        )
    return _with_solves(replace(found, second=second), second.solves)


def _guided(
    learner: Learner, samples: int, stage: Stage, early: EarlyStop | None = None
) -> Sample | GivenUp:
    with stage("guided quantile", planned_solves(samples, early)) as advance:
        learner.advance = advance
        result = guided_sample(learner, samples, early)
    learner.advance = lambda _: None
    return result


def _subset(learner: Learner, samples: int, stage: Stage) -> Sampled:
    map_, space, risk, seed = learner.map_, learner.space, learner.risk, learner.seed
    with stage("quantile", planned_draws(risk, samples)) as advance:
        sample = subset_sample(map_, space, risk, samples, seed, advance, floor=0)
    return Sampled(sample, "subset", samples)
