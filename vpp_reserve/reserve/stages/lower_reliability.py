"""Where nothing can be promised because units fail, finds a reliability at which something can."""

from dataclasses import replace

from vpp_reserve.case.pool import Pool
from vpp_reserve.estimate.methods import Sampled
from vpp_reserve.estimate.response import Map
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.quantile import sample_reserve
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.rounding import kw, percent
from vpp_reserve.uncertainty.realisation import Uncertainty

_USUAL_RELIABILITIES = (0.999, 0.995, 0.99, 0.98, 0.95, 0.9, 0.8, 0.5)


def why_none_with_outages(
    pool: Pool, found: Sampled, reason: str | None, options: Options, map_: Map, progress: Progress
) -> str:
    """Add to the `reason` for 0 kW the highest usual reliability that gives more, if any does."""
    reliability, sample = pool.settings.product.reliability, found.sample
    zero_share = float(sample.weight[sample.value == 0].sum())
    reason = reason or (
        "the share of realisations that give no reserve is too near what "
        f"{percent(reliability)} allows for any quantity to be certified"
    )
    quick = replace(options.quick(), shared_coordinates=())
    for lower in (x for x in _USUAL_RELIABILITIES if x < min(reliability, 1 - zero_share)):
        again = sample_reserve(map_, Uncertainty.of(pool), 1 - lower, quick, progress)
        if (safe_kw := again.quantile(1 - lower).safe) > 0:
            return f"{reason}. At a reliability of {percent(lower)}, about {kw(safe_kw)} holds"
    return reason
