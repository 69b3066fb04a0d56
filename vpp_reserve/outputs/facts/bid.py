"""The facts on what a run can bid in its market, and what that costs."""

from vpp_reserve.case.markets import MARKETS
from vpp_reserve.outputs.facts.biddable import Biddable
from vpp_reserve.outputs.facts.sheet import KeyFigure
from vpp_reserve.runs.rounding import from_to, rough, rough_power


def can_be_bid(found: Biddable) -> KeyFigure:
    label, bids_kw = "Can be bid", [q for q in found.bid_kw if q]
    if not bids_kw:
        bids_kw = [q for q in found.down_only_kw if q]
        if not bids_kw:
            return KeyFigure(label, "Nothing", _why_nothing(found))
        label += " downward"
    remark = f"after {_minimum(found)}"
    if len(found.hours) > 1:
        remark = f"in {len(bids_kw)} of {len(found.hours)} windows, {remark}"
    if found.market.product:
        remark += f" and steps of {found.market.step_mw:f} MW"
    else:
        remark += ", as the case names no market"
    return KeyFigure(label, from_to(rough_power(min(bids_kw)), rough_power(max(bids_kw))), remark)


def cost(found: Biddable, currency: str) -> KeyFigure | None:
    """Give the cost of the bids, or else of the safe quantity. Without a supply curve, none."""
    has_bid = any(found.bid_kw) or any(found.down_only_kw)
    amount = found.bid_cost if has_bid else found.safe_cost
    if amount is None or not any(found.safe_kw):
        return None
    what = "the bids, if all win" if has_bid else "the safe quantity"
    span = "day" if len(found.hours) > 1 else "window"
    remark = f"expected for the {span}, to hold {what}"
    return KeyFigure("Cost", f"{rough(amount, 2)} {currency.upper()}", remark)


def _why_nothing(found: Biddable) -> str:
    if found.unfit:
        return "the run is not fit for a bid"
    if found.misfits:
        return f"the run does not follow the rules of {_market_name(found)}"
    if not any(found.safe_kw):
        return "no reserve can be promised"
    subject = "the strongest window is " if len(found.hours) > 1 else ""
    short = rough_power(found.minimum_kw - max(found.safe_kw), up=True)
    return f"{subject}{short} short of {_minimum(found)}; it can be sold in a pool"


def _market_name(found: Biddable) -> str:
    return MARKETS[found.market.product].label if found.market.product else ""


def _minimum(found: Biddable) -> str:
    whose = f"{_market_name(found)}’s" if found.market.product else "the usual"
    return f"{whose} minimum of {rough_power(found.minimum_kw)}"
