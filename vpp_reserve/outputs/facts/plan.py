"""The facts of a plan: what to bid, by which gate, and what it earns."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta

from vpp_reserve.case.markets import MARKETS, PRODUCTS
from vpp_reserve.case.products import label_of
from vpp_reserve.outputs.bids.rules import CENTRAL_EUROPE
from vpp_reserve.outputs.facts.common import computed_by, not_for_a_bid, warnings
from vpp_reserve.outputs.facts.sheet import Fact, FactSheet, Heading, Item, KeyFigure, Table
from vpp_reserve.runs.names import BASELINE_FILE, PLAN, REPORT, SUMMARY
from vpp_reserve.runs.plan import Block, Plan, PlanSummary
from vpp_reserve.runs.rounding import percent, percent_down, period

_MONEY = "the profit’s parts and bound"


def plan_facts(plan: Plan) -> FactSheet:
    summary = plan.summary

    def money(amount: float) -> str:
        return f"{amount:,.0f} {summary.currency}"

    gain = summary.profit - summary.profit_without_reserve
    parts = (
        f"capacity {money(summary.capacity_revenue)}, energy {money(summary.energy_revenue)}, "
        f"running costs {money(-summary.running_cost + 0.0)}"
    )
    items: list[Item] = [
        not_for_a_bid(summary.unfit_for_bid),
        KeyFigure("Profit", money(summary.profit), "at the forecast, if every bid wins"),
        KeyFigure(
            "Gain", money(gain), f"over {money(summary.profit_without_reserve)} without reserve"
        ),
        *_gates(plan),
        _position(plan),
        Fact("Holds", _certified(summary)),
        warnings(summary.warnings, summary.unfit_for_bid),
        Heading("The money, and what it rests on", place=1),
        Fact("Made of", parts, detail=_MONEY),
        Fact(
            "At most", f"{money(summary.profit_bound)}, if the forecast were certain", detail=_MONEY
        ),
        Fact("Assumes", summary.assumed, bullets=True),
        Fact("Notes", summary.notes),
        computed_by(summary),
    ]
    subject = f"plan for {period(summary.start, summary.end)}"
    return FactSheet(
        summary.name, subject, items, (PLAN, BASELINE_FILE, REPORT, SUMMARY), plan.table
    )


def _gates(plan: Plan) -> Iterator[Fact]:
    """Say for each auction what to bid, and by when."""
    summary, zone = plan.summary, plan.pool.settings.zone
    bids = [block for block in summary.blocks if block.bid_kw]
    for name in dict.fromkeys(PRODUCTS[block.product][0] for block in bids):
        own = [block for block in bids if PRODUCTS[block.product][0] == name]
        eve = own[-1].start.astimezone(CENTRAL_EUROPE).date() - timedelta(days=1)
        gate = datetime.combine(eve, MARKETS[name].gate, CENTRAL_EUROPE).astimezone(zone)
        revenue = sum(_mw_h(block) * (block.price_per_mw_h or 0) for block in own)
        count = f"{len(own)} bids" if len(own) > 1 else "1 bid"
        text = f"{count} by {gate:%H:%M on %Y-%m-%d}, for {revenue:,.0f} {summary.currency}"
        yield Fact(f"Bid {MARKETS[name].label}", text)
    if not bids:
        why = "nothing beyond what is sold" if plan.sold_kw.any() else "nothing"
        cure = "" if summary.any_size else ". A fleet below a market's minimum needs --any-size"
        yield Fact(
            "Bid", f"{why}, as no reliable bid earns its cost{'' if plan.sold_kw.any() else cure}"
        )


def _mw_h(block: Block) -> float:
    return block.bid_kw / 1000 * (block.end.timestamp() - block.start.timestamp()) / 3600


def _position(plan: Plan) -> Table:
    def cell(block: Block) -> str:
        asked = max(block.cost_per_mw_h or 0, block.least_price_per_mw_h)
        asked = math.ceil(round(100 * asked, 4)) / 100  # as it is exported
        bid = f"{block.bid_kw / 1000:.4g} at {asked:.2f}" if block.bid_kw else ""
        sold = f"{block.sold_kw / 1000:.4g} sold" if block.sold_kw else ""
        return " + ".join(filter(None, (sold, bid))) or "–"

    summary, count = plan.summary, len(plan.windows)
    rows = [
        (f"{start:%H:%M}–{end:%H:%M}", *map(cell, summary.blocks[window::count]))
        for window, (start, end) in enumerate(plan.windows)
    ]
    title = f"MW at {summary.currency}/MW/h"
    return Table((title, *map(label_of, summary.products)), rows if plan.held_kw.any() else [])


def _certified(summary: PlanSummary) -> str:
    found = summary.certification
    if not any(block.quantity_kw for block in summary.blocks):
        return ""
    if found.method == "forecast":
        return "on every day, as nothing in the case is uncertain"
    return (
        f"in all blocks at once on {percent(summary.reliability)} of days: on fresh draws, "
        f"{percent_down(found.safe_share)} of this position is safe"
    )
