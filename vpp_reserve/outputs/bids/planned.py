"""Turns a plan into offers: one for each block that it bids in, at one price."""

from dataclasses import replace

import numpy as np

from vpp_reserve.case.markets import MARKETS, PRODUCTS
from vpp_reserve.case.products import activation_of
from vpp_reserve.outputs.bids.offers import Offer, Stores, Supply
from vpp_reserve.runs.curve import Costs
from vpp_reserve.runs.guards import input_names
from vpp_reserve.runs.plan import Block, Plan


def planned_supplies(plan: Plan) -> dict[str, Supply]:
    """Return what the plan sells in each of its markets. What is sold already is left out."""
    summary, found = plan.summary, {}
    whole = Supply(
        summary.name,
        (),
        currency=summary.currency,
        unfit=plan.reasons_against_bid,
        warnings=tuple(warning.within("the plan says: ") for warning in summary.warnings),
        assumed=summary.assumed,
        input_names=input_names(plan.cases),
        is_planned=True,
    )
    has_stores = any(kind.has_level for case in plan.cases for kind in case.kinds)
    for market in dict.fromkeys(PRODUCTS[name][0] for name in summary.products):
        names = [name for name in summary.products if PRODUCTS[name][0] == market]
        terms = [activation_of(name, plan.pool.settings) for name in names]
        blocks = [block for block in summary.blocks if block.product in names]
        offers = tuple(_offer(block) for block in blocks if block.bid_kw)
        idle = tuple(
            Offer(x.start, x.end, PRODUCTS[x.product][1], 0)
            for x in blocks
            if not x.quantity_kw and not x.start.minute  # a block that has begun takes no bid
        )
        stores = Stores(
            activation_min=min(one.endurance_min or 0 for one in terms),
            has_endurance=True,
            recover_in_window=False,
            buffer_share=min(one.buffer_share for one in terms),
            one_way_min=min(max(x.one_way_endurance_min or 0, x.endurance_min or 0) for x in terms),
        )
        found[market] = replace(
            whole,
            offers=offers,
            idle=idle,
            ramp_min=max(one.ramp_min for one in terms),
            stores=stores if has_stores else None,
            market=market,
            left_out=() if offers else (f"the plan has no bid for {MARKETS[market].label}",),
        )
    return found


def _offer(block: Block) -> Offer:
    direction = PRODUCTS[block.product][1]
    price = np.array([[block.cost_per_mw_h]], dtype=float)
    costs = Costs(np.array([[block.bid_kw]]), price, price)
    least = block.least_price_per_mw_h
    return Offer(block.start, block.end, direction, block.bid_kw, costs, least)
