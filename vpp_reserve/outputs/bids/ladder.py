"""Cuts a window's supply curve into bids of a market's sizes. Quantities round down, prices up."""

import uuid
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_CEILING, Decimal
from itertools import pairwise

from vpp_reserve.outputs.bids.market import Market
from vpp_reserve.outputs.bids.offers import Offer, window_name
from vpp_reserve.runs.rounding import kw

# Changing this changes every id, and a re-export would add to the bids already sent.
_ID_SPACE = uuid.UUID("5d0b6c0e-3f4a-4c57-9a43-7f1be2a6c981")


@dataclass(frozen=True)
class Prices:
    """A bid's marginal and average costs, and its marked-up prices, in the bids' currency."""

    cost_per_mw_h: Decimal
    price_per_mw_h: Decimal
    average_cost_per_mw_h: Decimal
    average_price_per_mw_h: Decimal


@dataclass(frozen=True)
class Bid:
    id: str
    start: datetime
    end: datetime
    direction: str
    quantity_mw: Decimal
    cumulative_mw: Decimal
    prices: Prices | None

    def block_price(self, price_per_mw_h: Decimal, tick: Decimal) -> Decimal:
        seconds = round(self.end.timestamp() - self.start.timestamp())
        return _rounded_up(price_per_mw_h * seconds / 3600, tick)


def window_bids(
    offers: Sequence[Offer], market: Market, portfolio: str
) -> tuple[list[Bid], list[str]]:
    """Return the bids, cheapest first, and notes on what is left out. `offers` rise in quantity."""
    first, prices, notes = offers[0], _prices(offers, market), []
    tops_mw = [_decimal(offer.quantity_kw) / 1000 for offer in offers]
    if (cap := market.max_price_per_mw_h) is not None:
        kept = sum(price is None or price.price_per_mw_h <= cap for price in prices)
        if lost_mw := tops_mw[-1] - (tops_mw[kept - 1] if kept else 0):
            notes.append(f"{_kw(lost_mw)} cost more than max_price_per_mw_h, and are not bid")
        tops_mw, prices = tops_mw[:kept] or [Decimal(0)], prices[:kept] or [None]
    if (most_mw := market.max_total_mw) is not None and tops_mw[-1] > most_mw:
        notes.append(f"{_kw(tops_mw[-1] - most_mw)} lie above max_total_mw, and are not bid")
        tops_mw = [min(top_mw, most_mw) for top_mw in tops_mw]
    if (least_mw := market.min_steps * market.step_mw) > tops_mw[-1]:
        notes.append(
            f"no bid: {_kw(tops_mw[-1])} is {kw(float(1000 * (least_mw - tops_mw[-1])), up=True)} "
            f"short of the minimum of {least_mw:f} MW"
        )
    asked = [price and price.price_per_mw_h for price in prices]
    price_ends = [
        int(top_mw // market.step_mw)
        for place, top_mw in enumerate(tops_mw)
        if asked[place + 1 : place + 2] != [asked[place]]
    ]
    edges = _split_large_bids(_merge_small_bids(price_ends, market.min_steps), market.max_steps)
    bids = [
        Bid(
            _stable_id(first, market, portfolio, number),
            first.start,
            first.end,
            first.direction,
            (high - low) * market.step_mw,
            high * market.step_mw,
            prices[bisect_left(tops_mw, high * market.step_mw)],  # of its dearest part
        )
        for number, (low, high) in enumerate(pairwise(edges))
    ]
    return bids, [f"{window_name(first)}: {note}" for note in notes]


def _prices(offers: Sequence[Offer], market: Market) -> list[Prices | None]:
    """Price each offer. Prices never fall, and a marginal cost is at least the average cost."""

    def with_markup(cost: Decimal) -> tuple[Decimal, Decimal]:
        price = cost * (1 + market.markup_share) + market.markup_per_mw_h
        return _rounded_up(cost, market.price_tick), _rounded_up(price, market.price_tick)

    if offers[0].price_per_mw_h is None:
        flat = market.price_per_mw_h
        return [None if flat is None else Prices(*with_markup(flat) * 2)] * len(offers)
    found: list[Prices | None] = []
    rate, marginal, average = market.exchange_rate or 1, Decimal(0), Decimal(0)
    for offer in offers:
        average = max(average, rate * _decimal(offer.average_price_per_mw_h or 0))
        marginal = max(marginal, average, rate * _decimal(offer.price_per_mw_h or 0))
        found.append(Prices(*with_markup(marginal), *with_markup(average)))
    return found


def _merge_small_bids(ends: list[int], least: int) -> list[int]:
    """Return the edges between bids of at least `least`, from 0, counted in the market's steps."""
    edges, total = [0], ends[-1]
    for end in ends:
        if end - edges[-1] >= least:
            edges.append(end)
    if len(edges) > 1 and edges[-1] < total:
        # The dearest bid is below the minimum, so it takes what it lacks from the bid before it.
        edges[-1:] = [total - least, total] if total - edges[-2] >= 2 * least else [total]
    return edges


def _split_large_bids(edges: list[int], most: int | None) -> list[int]:
    """Split each bid above `most` steps into even parts, so that none falls below the minimum."""
    finer = [0]
    for low, high in pairwise(edges):
        parts = 1 if most is None else -((low - high) // most)
        finer += [low + (high - low) * part // parts for part in range(1, parts + 1)]
    return finer


def _stable_id(offer: Offer, market: Market, portfolio: str, number: int) -> str:
    bidder = market.provider_eic or market.sender_eic or market.zone
    window = round(offer.start.timestamp()), offer.direction
    parts = (bidder, market.product, *window, number, portfolio)
    return str(uuid.uuid5(_ID_SPACE, "|".join(map(str, parts))))


def _decimal(value: float) -> Decimal:
    """Round to the six decimals of supply_curve.csv, so that solver noise moves no bid."""
    return Decimal(f"{value:.6f}")


def _rounded_up(amount: Decimal, tick: Decimal) -> Decimal:
    return int((amount / tick).to_integral_value(ROUND_CEILING)) * tick


def _kw(quantity_mw: Decimal) -> str:
    return kw(float(1000 * quantity_mw))
