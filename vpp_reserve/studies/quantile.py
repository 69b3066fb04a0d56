"""The reliable quantity: sample g, then branch where that decides the quantile."""

from dataclasses import dataclass, replace

from vpp_reserve.arrays import Floats
from vpp_reserve.estimate.direct import direct_sample
from vpp_reserve.estimate.guided import GivenUp, guided_sample, planned_solves
from vpp_reserve.estimate.learning import Learner
from vpp_reserve.estimate.refine import refine
from vpp_reserve.estimate.response import Map
from vpp_reserve.estimate.sample import Sample
from vpp_reserve.estimate.subset import CAPPED, planned_draws, subset_sample
from vpp_reserve.model.uncertainty import Uncertainty
from vpp_reserve.studies.options import SUBSET_SAMPLES, Options
from vpp_reserve.studies.progress import Progress

_MOST_BRANCHED = 48


@dataclass(frozen=True)
class Sampled:
    sample: Sample
    method: str  # the one that gave the sample
    samples: int
    warnings: tuple[str, ...] = ()
    branched: int = 0  # draws that went through branch and bound
    bounds: Floats | None = None  # those that the guided method learnt


def sample_reserve(
    map_: Map, uncertainty: Uncertainty, risk: float, options: Options, progress: Progress
) -> Sampled:
    samples, seed, dimension = options.sample_count(risk), options.seed, uncertainty.dimension
    if options.method == "guided":
        found = _guided(map_, uncertainty, risk, samples, seed, progress)
    elif options.method == "subset":
        found = _subset(map_, dimension, risk, samples, seed, progress)
    else:
        with progress.stage("quantile", samples) as advance:
            sample = direct_sample(options.method, map_, dimension, samples, seed, advance)
        found = Sampled(sample, options.method, samples)
    if not options.branching:
        return found
    with progress.stage("branch and bound", _MOST_BRANCHED) as advance:
        sample, branched = refine(found.sample, risk, map_, _MOST_BRANCHED, advance)
    return replace(found, sample=sample, branched=branched)


def _guided(
    map_: Map, uncertainty: Uncertainty, risk: float, samples: int, seed: int, progress: Progress
) -> Sampled:
    with progress.stage("guided quantile", planned_solves(samples)) as advance:
        learner = Learner(map_, uncertainty.outliers, uncertainty.dimension, risk, seed, 0, advance)
        result = guided_sample(learner, samples)
    if not isinstance(result, GivenUp):
        return Sampled(result, "guided", samples, bounds=learner.bounds)
    found = _subset(map_, uncertainty.dimension, risk, SUBSET_SAMPLES, seed, progress)
    warning = f"the guided method fell back to subset simulation, because {result.reason}"
    sample = replace(found.sample, solves=found.sample.solves + result.solves)
    return replace(found, sample=sample, warnings=(warning, *found.warnings))


def _subset(
    map_: Map, dimension: int, risk: float, samples: int, seed: int, progress: Progress
) -> Sampled:
    with progress.stage("quantile", planned_draws(risk, samples)) as advance:
        sample = subset_sample(map_, dimension, risk, samples, seed, advance, floor=0)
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
