"""The reliable quantity: sample g, then branch where that decides the quantile."""

from vpp_reserve.estimate.direct import direct_sample
from vpp_reserve.estimate.refine import refine
from vpp_reserve.estimate.response import Map
from vpp_reserve.estimate.sample import Sample
from vpp_reserve.estimate.subset import CAPPED, planned_draws, subset_sample
from vpp_reserve.solve.reserve import ReserveFunction
from vpp_reserve.studies.options import SUBSET_SAMPLES, Options
from vpp_reserve.studies.progress import Progress

_MOST_BRANCHED = 48


def sample_reserve(
    map_: Map, dimension: int, risk: float, options: Options, progress: Progress
) -> tuple[Sample, int]:
    """The sample, and the number of its draws that went through branch and bound."""
    samples, seed = options.sample_count(risk), options.seed
    if options.method == "subset":
        with progress.stage("quantile", planned_draws(risk, samples)) as advance:
            sample = subset_sample(map_, dimension, risk, samples, seed, advance, floor=0)
    else:
        with progress.stage("quantile", samples) as advance:
            sample = direct_sample(options.method, map_, dimension, samples, seed, advance)
    if not options.branching:
        return sample, 0
    with progress.stage("branch and bound", _MOST_BRANCHED) as advance:
        return refine(sample, risk, map_, ReserveFunction.tightened, _MOST_BRANCHED, advance)


def sample_warnings(sample: Sample, risk: float, options: Options) -> list[str]:
    warnings = []
    if len(sample.levels) > 1 and options.sample_count(risk) < SUBSET_SAMPLES:
        warnings.append(
            f"with fewer than {SUBSET_SAMPLES} samples a level, the interval and the safe quantity "
            "hold less often than the stated 95%; use more before you bid"
        )
    if sample.stop_reason == CAPPED and sample.value.min() < sample.value.max():
        warnings.append(
            "no draw fell below the interval, also in extra levels: either the reserve has a floor "
            "there, or a way to fail was missed. Confirm it with the method mc"
        )
    return warnings
