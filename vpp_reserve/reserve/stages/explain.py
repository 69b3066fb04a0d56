"""Finds what limits a window's reserve, and why it may be zero."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from vpp_reserve.arrays import Floats
from vpp_reserve.case.pool import Pool
from vpp_reserve.estimate.response import Map
from vpp_reserve.estimate.sample import Sample
from vpp_reserve.runs.rounding import rough_percent
from vpp_reserve.solve.driver import Explained, Reserve
from vpp_reserve.solve.effort import DIVE, Effort
from vpp_reserve.solve.gains import Gain, gains_of_quantile
from vpp_reserve.solve.limits import Limit, listed
from vpp_reserve.solve.sum import Sum
from vpp_reserve.uncertainty.realisation import Uncertainty

_DIAGNOSED = 50  # infeasible draws; more would seldom name another limit
_OUTAGE = Limit("device", "units", "availability")
_FEWEST_RANKED, _RANKED_IN_DOUBT, _MOST_RANKED = 3, 7, 16  # draws whose limits are ranked
_SOLVES_PER_RANKED = 45  # a ranking costs about ten solves, and must stay small beside the run


def explain(
    pool: Pool, sample: Sample, map_: Map, effort: Effort, tail_effort: Effort, *, has_gains: bool
) -> dict[str, Any]:
    """Find what limits the reserve and what is infeasible, as fields of the run's `Summary`."""
    risk = 1 - pool.settings.product.reliability
    at_quantile = sample.z(sample.around(risk, 0)[0])
    has_reserve = sample.quantile(risk) > 0
    at_forecast, in_tail = map_(
        _explained,
        [(Uncertainty.of(pool).forecast, effort, False), (at_quantile, tail_effort, has_reserve)],
    )
    forecast, forecast_limits, limits = at_forecast.reserve, at_forecast.limits, in_tail.limits
    ranked = _ranked_draws(sample, risk, map_, in_tail) if has_reserve and has_gains else [in_tail]
    each = [_scaled_gains(found, in_tail.reserve.reserve_kw) for found in ranked]
    case_kw = sample.quantile(risk) / len(pool.members)

    draws = (sample.z(i) for i in np.flatnonzero(~sample.feasible & (sample.weight > 0)).tolist())
    infeasible = list({z.tobytes(): z for z in draws}.values())
    diagnosed = map_(_explained, [(z, DIVE, False) for z in infeasible[:_DIAGNOSED]])
    counts = Counter(limit for found in diagnosed for limit in found.limits)
    unmet_limits = tuple(limit for limit, _ in counts.most_common())
    infeasible_share = min(1.0, float(sample.weight[~sample.feasible].sum()))

    zero_reason = None
    if not has_reserve:
        # A unit that has failed is at all its limits, though none of them is the cause.
        uncertainty = Uncertainty.of(pool)
        has_failed = (uncertainty.working(ndtr(at_quantile)) < 1).any()
        held_back_by = [_OUTAGE] if has_failed else limits
        zero_reason = why_none_at_forecast(pool, forecast, forecast_limits) or _why_none_in_tail(
            sample, forecast, risk, infeasible_share, unmet_limits or held_back_by
        )
    return {
        "forecast_kw": forecast.reserve_kw,
        "forecast_limits": forecast_limits,
        "limits": limits,
        "gains": gains_of_quantile(each, _tail_kw(sample, risk), case_kw) if has_gains else None,
        "burning_share": round(float(np.mean([x.burning_share for x in ranked])), 4),
        "provision_kw": in_tail.provision_kw,
        "infeasible_share": infeasible_share,
        "infeasible_draws": len(infeasible),
        "unmet_limits": unmet_limits,
        "zero_reason": zero_reason,
    }


def _ranked_draws(sample: Sample, risk: float, map_: Map, first: Explained) -> list[Explained]:
    """Rank the limits in a few more draws at the quantile, and in many if those disagree.

    A feeder can fall short in several ways, as through absent cars or through a full transformer,
    and one draw shows only one of them.
    """
    count = min(max(sample.solves // _SOLVES_PER_RANKED, _RANKED_IN_DOUBT), _MOST_RANKED)
    # Spread out, since a chain's draws resemble each other and lie side by side.
    levels = risk + min(risk, 1 - risk) * np.linspace(-0.4, 0.4, count)
    outer_first = sorted(levels.tolist(), key=lambda level: -abs(level - risk))
    places = dict.fromkeys(int(sample.around(level, 0)[0]) for level in [risk, *outer_first])
    draws = [(sample.z(i), DIVE, True) for i in list(places)[1:count] if sample.value[i] > 0]
    few = _FEWEST_RANKED - 1
    ranked = [first, *map_(_explained, draws[:few])]
    if len({frozenset(gain.limits for gain in found.gains) for found in ranked}) > 1:
        ranked += map_(_explained, draws[few:])
    return ranked


def _scaled_gains(found: Explained, reserve_kw: float) -> list[Gain]:
    """Scale the gains of a draw near the quantile to the reserve of the draw at it."""
    own_kw = found.reserve.reserve_kw
    return [replace(gain, gain_kw=gain.gain_kw * reserve_kw / own_kw) for gain in found.gains]


def _tail_kw(sample: Sample, risk: float) -> float:
    """Return the rise in the quantity that makes a shortfall e times as likely."""
    low, high = risk / 2, min(2 * risk, (1 + risk) / 2)
    return (sample.quantile(high) - sample.quantile(low)) / math.log(high / low)


def why_none_at_forecast(pool: Pool, reserve: Reserve, limits: Sequence[Limit]) -> str | None:
    product = pool.settings.product
    kinds = {kind.table: kind for member in pool.members for kind in member.kinds}
    if reserve.reserve_kw > 0:
        return None
    if not reserve.feasible:
        return f"even at the forecast no operation is feasible: {_unmet(limits)}"
    loads = (load for member in pool.members for load in member.fleet.loads)
    if not any(x.is_controllable for x in kinds.values()) and not any(x.shed_kw for x in loads):
        return "the fleet has no controllable device in this window"
    if product.ramp_min == 0 and any(limit.limit == "ramp rate" for limit in limits):
        return "with ramp_min = 0, a device that has a ramp rate has no time to move"
    reason = "even at the forecast, the fleet cannot shift its power in every step of the window"
    if limits:
        reason += f", because of {listed(limits)}"
    stores = [k.label for table, k in kinds.items() if k.has_level and table != "ev_sessions"]
    if product.endurance_min is None and product.recovery == "within-window" and stores:
        reason += (
            f". Under recovery = within-window, {' and '.join(stores)} must undo an activation "
            "before the window ends; if your market asks only for a shorter activation, set "
            "product.market or product.endurance_min, or else see whether it allows after-window"
        )
    elif "ev_sessions" in kinds:
        reason += ". An EV is flexible only in steps for which it is plugged in throughout"
    return reason


def _why_none_in_tail(
    sample: Sample, forecast: Reserve, risk: float, infeasible_share: float, limits: Sequence[Limit]
) -> str:
    zero_share = float(sample.weight[sample.value == 0].sum())
    reason = (
        f"the forecast gives {forecast.reserve_kw:.4g} kW, but about {rough_percent(zero_share)} "
        f"of realisations give none, and this reliability allows {100 * risk:.4g}%"
    )
    if infeasible_share > 0:
        share = rough_percent(infeasible_share)
        return f"{reason}. In {share} no operation is feasible: {_unmet(limits)}"
    return f"{reason}. They are held back by {listed(limits)}" if limits else reason


def _unmet(limits: Sequence[Limit]) -> str:
    return f"{listed(limits) if limits else 'the network’s limits'} cannot be met"


def _explained(g: Sum, draw: tuple[Floats, Effort, bool]) -> Explained:
    z, effort, ranked = draw
    return g.explained(z, effort, ranked=ranked)
