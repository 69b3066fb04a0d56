"""Turns a run, a day or a folder of FCR-D bids into offers."""

from collections.abc import Sequence
from pathlib import Path

from vpp_reserve.choices import UpTo
from vpp_reserve.outputs.bids.offers import Offer, Stores, Supply, window_name
from vpp_reserve.outputs.bids.p90 import read_p90_bids
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.earlier import stored_kind
from vpp_reserve.runs.folder import read_run_or_day, refuse_if_superseded, runs_of
from vpp_reserve.runs.guards import input_names
from vpp_reserve.runs.rounding import kw, percent_down
from vpp_reserve.runs.run import Run

_NOTABLE_LOSS_SHARE = 0.001


def read_supply(source: Run | Day | Path, up_to: UpTo, *, scale: bool) -> Supply:
    if isinstance(source, Path):
        if source.is_dir() and stored_kind(source) in ("bid", "backtest"):
            refuse_if_superseded(source)
            return read_p90_bids(source)
        source = read_run_or_day(source)
    runs = runs_of(source)
    share = source.summary.feasible_share if isinstance(source, Day) else 1.0
    warnings = [f"the run says: {warning}" for warning in _run_warnings(source)]
    if up_to == "max":
        warnings.append("q_max has no allowance for sampling error, so it may be too high")
    if share < 1:
        warnings.append(
            f"only {percent_down(share)} of the day's quantities is feasible together, "
            + ("so each is scaled down to that" if scale else "and they are NOT scaled down")
        )
    offers = []
    for run in runs:
        whole_kw = run.summary.q_max_kw if up_to == "max" else run.summary.q_safe_kw
        limit_kw = whole_kw * (share if scale else 1)
        offers += _offers(run, limit_kw)
        warnings += _caveats(run, limit_kw, offers[-1])
    product = runs[0].case.settings.product
    return Supply(
        source.summary.name,
        tuple(offers),
        currency=None if runs[0].curve is None else runs[0].summary.currency,
        ramp_min=product.ramp_min,
        down_ratio=product.down_ratio,
        stores=_stores(runs),
        market=product.market,
        warnings=tuple(warnings),
        input_names=input_names(runs[0].cases),
        first_blocks_kw={
            run.summary.start.timestamp(): block_kw
            for run in runs
            if (block_kw := run.summary.first_block_kw)
        },
    )


def _run_warnings(source: Run | Day) -> list[str]:
    """Leave out a day's warning of its share, of which the export has its own."""
    found = list(source.summary.warnings)
    if isinstance(source, Run) or not source.summary.feasible_share:
        return found
    whole_day = source.summary.whole_day
    says_more = bool(whole_day and whole_day.infeasible)
    return [text for text in found if says_more or text != source.summary.together]


def _stores(runs: Sequence[Run]) -> Stores | None:
    cases = [run.case for run in runs if any(kind.has_level for kind in run.case.kinds)]
    if not cases:
        return None
    product = cases[0].settings.product
    window_min = min(float(case.edges_s[-1] - case.edges_s[0]) / 60 for case in cases)
    return Stores(
        activation_min=product.endurance_min or round(window_min, 3),
        has_endurance=product.endurance_min is not None,
        recover_in_window=product.recovery == "within-window",
        buffer_share=product.buffer_share,
    )


def _offers(run: Run, limit_kw: float) -> list[Offer]:
    """Offer the supply curve up to the limit. The last step is cut there, at its own price."""
    window = run.summary.start, run.summary.end, run.summary.direction
    if run.curve is None:
        return [Offer(*window, limit_kw)]
    offers = []
    steps = run.curve[["quantity_kw", "price_per_mw_h", "average_price_per_mw_h"]]
    for quantity_kw, price, average in steps.to_numpy().tolist():
        offers.append(Offer(*window, min(quantity_kw, limit_kw), price, average))
        if quantity_kw >= limit_kw:
            break
    return offers or [Offer(*window, 0, 0, 0)]


def _caveats(run: Run, limit_kw: float, last: Offer) -> list[str]:
    found, ac = [], run.summary.ac
    if last.quantity_kw < limit_kw:
        found.append(f"the curve has no price above {kw(last.quantity_kw)}, so the bids stop there")
    if ac and ac.reserve_error_share < -_NOTABLE_LOSS_SHARE and last.quantity_kw:
        left_kw = max(0.0, last.quantity_kw * (1 + ac.reserve_error_share))
        found.append(
            f"losses take up to {-ac.reserve_error_share:.1%} of the reserve, and the bids do not "
            f"allow for that: {kw(left_kw)} of {kw(last.quantity_kw)} reach the external grid"
        )
    return [f"{window_name(last)}: {text}" for text in found]
