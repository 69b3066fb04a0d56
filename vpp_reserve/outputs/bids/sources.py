"""Turns a run, a day or a folder of FCR-D bids into offers."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from vpp_reserve.case.product_rules import one_way_lasts_min
from vpp_reserve.choices import UpTo
from vpp_reserve.errors import InputError
from vpp_reserve.outputs.bids.offers import Offer, Stores, Supply, window_name
from vpp_reserve.outputs.bids.p90 import read_p90_bids
from vpp_reserve.outputs.bids.planned import planned_supplies
from vpp_reserve.runs.assumed import assumed_in
from vpp_reserve.runs.curve import Costs
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.earlier import stored_kind
from vpp_reserve.runs.folder import read_run_or_day, refuse_if_superseded
from vpp_reserve.runs.guards import input_names
from vpp_reserve.runs.plan import Plan
from vpp_reserve.runs.rounding import kw, percent_down
from vpp_reserve.runs.run import Run
from vpp_reserve.warning_codes import Code, CodedWarning

_NOTABLE_LOSS_SHARE = 0.001


def read_supplies(source: Run | Day | Plan | Path, up_to: UpTo, *, scale: bool) -> list[Supply]:
    """Return what is to be sold in each market. Only a plan can have several."""
    if isinstance(source, Path):
        if source.is_dir() and stored_kind(source) in ("bid", "backtest"):
            refuse_if_superseded(source)
            return [read_p90_bids(source)]
        source = read_run_or_day(source)
    if not isinstance(source, Plan):
        return [read_supply(source, up_to, scale=scale)]
    if up_to != "safe" or not scale:
        raise InputError("a plan is bid as it was certified; --up-to and --no-scale are for `day`")
    return list(planned_supplies(source).values())


def read_supply(source: Run | Day, up_to: UpTo, *, scale: bool) -> Supply:
    runs, share = source.runs, source.share
    # The export speaks of a day's share itself, below.
    said = (x for x in source.summary.warnings if x.kind is not Code.DAY_SHARE or not share)
    warnings, left_out = [warning.within("the run says: ") for warning in said], []
    if up_to == "max":
        warnings.append(
            Code.MAY_OVERBID.warning(
                "q_max has no allowance for sampling error, so it may be too high"
            )
        )
    if share < 1:
        only = f"only {percent_down(share)} of the day's quantities is feasible together"
        if scale:
            left_out.append(f"{only}, so each is scaled down to that")
        else:
            warnings.append(Code.MAY_OVERBID.warning(f"{only}, and they are NOT scaled down"))
    product, offers = runs[0].case.settings.product, []
    terms = runs[0].case.settings.terms_of(str(product.market), product.direction)
    for run in runs:
        whole_kw = run.summary.q_max_kw if up_to == "max" else run.summary.q_safe_kw
        limit_kw = whole_kw * (share if scale else 1)
        if limit_kw > (most_kw := 1000 * terms.get("max_mw", np.inf)):
            left_out.append(f"what lies above the case's max_mw of {most_kw / 1000:g} is not bid")
            limit_kw = most_kw
        offers += _offers(run, limit_kw)
        if len(runs) == 1 and run.summary.zero_reason:
            left_out.append(f"the run promises nothing: {run.summary.zero_reason}")
        warnings += _caveats(run, limit_kw, offers[-1])
    return Supply(
        source.summary.name,
        tuple(offers),
        currency=None if runs[0].curve is None else runs[0].summary.currency,
        ramp_min=product.ramp_min,
        down_ratio=product.down_ratio,
        stores=_stores(runs),
        market=product.market,
        unfit=source.reasons_against_bid,
        warnings=tuple(warnings),
        assumed=source.summary.assumed or assumed_in([run.pool for run in runs]),
        left_out=tuple(dict.fromkeys(left_out)),
        input_names=input_names(runs[0].cases),
    )


def _stores(runs: Sequence[Run]) -> Stores | None:
    cases = [run.case for run in runs if any(kind.has_level for kind in run.case.kinds)]
    if not cases:
        return None
    product, defaulted = cases[0].settings.product, cases[0].settings.defaulted
    window_min = min(float(case.edges_s[-1] - case.edges_s[0]) / 60 for case in cases)
    one_way = filter(None, (one_way_lasts_min(case) for run in runs for case in run.cases))
    return Stores(
        activation_min=product.endurance_min or round(window_min, 3),
        has_endurance=bool(product.endurance_min) and "product.endurance_min" not in defaulted,
        recover_in_window=not product.endurance_min and product.recovery == "within-window",
        buffer_share=product.buffer_share,
        one_way_min=min(one_way, default=None),
    )


def _offers(run: Run, limit_kw: float) -> list[Offer]:
    """Offer the curve's steps up to the limit. A step within which the price jumps is split."""
    window = run.summary.start, run.summary.end, run.summary.direction
    if run.curve is None or run.priced is None:
        return [Offer(*window, limit_kw)]
    if run.curve.empty or not limit_kw:
        return [Offer(*window, 0)]
    costs = Costs.of(run.priced, run.case.settings.supply_curve.risk_quantile)
    tops_kw = np.unique(run.curve.quantity_kw.clip(upper=limit_kw)).tolist()
    tops_kw += [kink for step in pairwise([0, *tops_kw]) for kink in costs.jumps_kw(*step)]
    return [Offer(*window, top_kw, costs) for top_kw in sorted(tops_kw)]


def _caveats(run: Run, limit_kw: float, last: Offer) -> list[CodedWarning]:
    found, ac = [], run.summary.ac
    if last.quantity_kw < limit_kw:
        found.append(
            Code.UNPRICED.warning(
                f"the curve has no price above {kw(last.quantity_kw)}, so the bids stop there"
            )
        )
    is_corrected = run.summary.ac_correction and run.summary.ac_correction.holds
    if ac and not is_corrected and ac.reserve_error_share < -_NOTABLE_LOSS_SHARE and limit_kw:
        left_kw = max(0.0, last.quantity_kw * (1 + ac.reserve_error_share))
        found.append(
            Code.LINEAR_ONLY.warning(
                f"losses take up to {-ac.reserve_error_share:.1%} of the reserve, and the bids do "
                f"not allow for that: {kw(left_kw)} of {kw(last.quantity_kw)} reach the external "
                'grid. Assess with network.ac = "correct"'
            )
        )
    return [warning.within(f"{window_name(last)}: ") for warning in found]
