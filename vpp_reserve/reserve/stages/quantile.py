"""Samples a window's reserve, with branch and bound on the draws that decide its quantile."""

from functools import partial

from vpp_reserve.estimate.guided import EarlyStop
from vpp_reserve.estimate.methods import Sampled, sample_quantile, with_branching
from vpp_reserve.estimate.response import Map
from vpp_reserve.reserve.options import Options
from vpp_reserve.runs.progress import Progress
from vpp_reserve.uncertainty.outliers import draw_outliers
from vpp_reserve.uncertainty.realisation import Uncertainty


def sample_reserve(
    map_: Map, uncertainty: Uncertainty, risk: float, options: Options, progress: Progress
) -> Sampled:
    """Sample the reserve function that `map_` runs on, as the run's options say."""
    found = sample_quantile(
        map_,
        options.space(uncertainty),
        partial(draw_outliers, uncertainty, briefly=options.stops_early),
        risk,
        method=options.method,
        samples=options.sample_count(risk),
        seed=options.seed,
        stage=progress.stage,
        units=range(uncertainty.first_unit, uncertainty.first_charger),
        confirms_few_samples=options.confirms_few_samples,
        early=EarlyStop(options.tolerance, options.fewest_strata) if options.stops_early else None,
    )
    if not options.branching:
        return found
    return with_branching(
        found,
        map_,
        risk,
        progress.stage,
        serially=options.branch_serially,
        is_learnt=uncertainty.is_learnt,
        tolerance=options.tolerance,
    )
