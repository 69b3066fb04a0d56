"""For any curve and market: never more than is there, never under cost, and every rule kept."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vpp_reserve.outputs.bids.ladder import window_bids
from vpp_reserve.outputs.bids.market import market_from
from vpp_reserve.outputs.bids.offers import Offer
from vpp_reserve.runs.curve import Costs

START = datetime(2024, 4, 15, 12, tzinfo=UTC)
NOISE = 2e-4


def offers_of(*steps):
    """Offer steps of a quantity, the marginal price throughout it, and perhaps a cost at zero."""
    quantity_kw, marginal, jumps = np.array([(*step, 0)[:3] for step in steps], dtype=float).T
    cost = (np.diff(quantity_kw, prepend=0) * marginal).cumsum() + jumps[0]
    knots = quantity_kw[None], marginal[None], (cost / quantity_kw)[None]
    costs = Costs(*knots, jumps_at_zero=bool(jumps[0]))
    return [Offer(START, START + timedelta(hours=1), "up", top_kw, costs) for top_kw in quantity_kw]


@st.composite
def curves(draw, least_kw):
    """Most steps are near the minimum bid, where they have to be merged."""
    near = st.integers(1, 15).map(lambda tenths: tenths * least_kw / 10)
    width_kw = draw(st.sampled_from([near, near, near | st.floats(1, 12_000)]))
    widths_kw = draw(st.lists(width_kw, min_size=1, max_size=12))
    price = st.floats(-20, 500) | st.integers(1, 500) | st.sampled_from([0.07, 19.99, 30.0])
    prices = draw(st.lists(price, min_size=len(widths_kw), max_size=len(widths_kw)))
    prices = sorted(prices) if draw(st.booleans()) else prices
    jump = draw(st.just(0) | st.floats(1, 100).map(lambda price: price * least_kw))
    return offers_of(*((*step, jump) for step in zip(accumulate(widths_kw), prices, strict=True)))


@st.composite
def markets(draw):
    own = {
        "markup_share": st.floats(0, 1),
        "markup_per_mw_h": st.floats(0, 20),
        "exchange_rate": st.floats(0.05, 12),
        "max_total_mw": st.floats(0.01, 50),
        "max_price_per_mw_h": st.floats(0, 1000),
        "price_tick": st.sampled_from([0.01, 0.25, 1]),
    }
    terms = draw(st.fixed_dictionaries({}, optional=own))
    if product := draw(st.sampled_from([None, "fcr-d", "fcr-n", "afrr", "fcr"])):
        return market_from(terms | {"product": product})
    step_mw, least = draw(st.sampled_from([0.05, 0.25, 1])), draw(st.integers(1, 7))
    most = 2 * least - 1 + draw(st.integers(0, 5))
    sizes = {"min_mw": round((least - 0.5) * step_mw, 6), "max_mw": round(most * step_mw, 6)}
    return market_from(terms | sizes | {"step_mw": step_mw})


@settings(max_examples=300)
@given(markets(), st.data())
def test_bids_keep_every_rule(market, data):
    offers = data.draw(curves(float(1000 * market.min_mw)))
    bids, notes = window_bids(offers, market, "fleet")
    rate, total_mw, earned = float(market.exchange_rate or 1), Decimal(0), 0.0
    knots_kw, (costs,) = [offer.quantity_kw for offer in offers], {offer.costs for offer in offers}
    knot_costs = costs.average_per_mw_h[0] * knots_kw
    at_zero = knot_costs[0] if costs.jumps_at_zero else 0
    for bid in bids:
        total_mw += bid.quantity_mw
        assert bid.cumulative_mw == total_mw
        assert market.min_mw <= bid.quantity_mw <= (market.max_mw or bid.quantity_mw)
        assert bid.quantity_mw % market.step_mw == 0
        price = bid.prices.price_per_mw_h
        assert price >= 0
        assert price % market.price_tick == 0
        assert market.max_price_per_mw_h is None or price <= market.max_price_per_mw_h
        assert price >= bid.prices.cost_per_mw_h * (1 + market.markup_share) - 2 * market.price_tick
        # Wherever the auction stops, the bids that have won pay for what they hold.
        held_kw = float(1000 * total_mw)
        cost = rate * np.interp(held_kw, [0, *knots_kw], [at_zero, *knot_costs])
        earned += float(1000 * bid.quantity_mw * bid.prices.cost_per_mw_h)
        least = cost * (1 - NOISE) - NOISE * held_kw
        assert min(earned, held_kw * float(bid.prices.average_cost_per_mw_h)) >= least
    assert total_mw * 1000 <= offers[-1].quantity_kw + 1e-6
    assert total_mw <= (market.max_total_mw or total_mw)
    assert len({bid.id for bid in bids}) == len(bids)
    # Bidding nothing would keep all those rules too.
    assert notes or (total_mw + market.step_mw) * 1000 > offers[-1].quantity_kw


@pytest.mark.parametrize(
    ("product", "steps", "expected"),
    [
        ("fcr-d", [(400, 10), (1290, 20.001), (2500, 30)], [("1.2", "20.01"), ("1.3", "30")]),
        ("fcr-d", [(5000, 10), (5300, 90)], [("4.3", "10"), ("1", "90")]),
        ("fcr-d", [(1500, 10), (1900, 90)], [("1.9", "90")]),
        ("fcr-d", [(10_500, 19.99)], [("5.2", "19.99"), ("5.3", "19.99")]),
        ("fcr-n", [(100, 0.07), (300 - 1e-10, 0.07 + 1e-12)], [("0.3", "0.07")]),
        ("afrr", [(2999, -5)], [("2", "0")]),
        # 60,000 kW × price for holding anything: 1 MW bears it alone, and 3 MW share it.
        ("afrr", [(500, 100, 60_000), (1900, 100)], [("1", "160")]),
        ("afrr", [(1000, 100, 60_000), (3500, 100), (4000, 300)], [("3", "120"), ("1", "300")]),
    ],
)
def test_worked_examples(product, steps, expected):
    bids, _ = window_bids(offers_of(*steps), market_from({"product": product}), "fleet")
    found = [(bid.quantity_mw, bid.prices.price_per_mw_h) for bid in bids]
    assert found == [tuple(map(Decimal, pair)) for pair in expected]


def test_an_id_is_the_same_in_every_release_and_differs_between_portfolios():
    offers, market = offers_of((1000, 5)), market_from({"product": "fcr-d"})
    (ours,), (theirs,) = (window_bids(offers, market, name)[0] for name in ("fleet", "other"))
    assert ours.id == "e16c7180-37c1-5936-9638-d404d54d87f3"
    assert theirs.id != ours.id
