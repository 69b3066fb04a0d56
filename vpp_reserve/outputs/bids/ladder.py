"""Cuts a window's supply curve into bids of a market's sizes. Quantities round down, prices up."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import ROUND_CEILING, Decimal
from itertools import chain, pairwise

from vpp_reserve.outputs.bids.market import Market
from vpp_reserve.outputs.bids.offers import Offer, window_name
from vpp_reserve.runs.curve import Costs
from vpp_reserve.runs.rounding import kw

# Changing this changes every id, and a re-export would add to the bids already sent.
_ID_SPACE = uuid.UUID("5d0b6c0e-3f4a-4c57-9a43-7f1be2a6c981")
_NOISE = 1e-4  # of a cost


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
    """Return the bids, cheapest first, and notes on what is left out. `offers` rise in quantity.

    Quantities are cut and rounded first, so that each bid is priced at the quantity where it ends.
    """
    first, notes = offers[0], []
    tops_mw = [_decimal(offer.quantity_kw) / 1000 for offer in offers]
    if (most_mw := market.max_total_mw) is not None and tops_mw[-1] > most_mw:
        notes.append(f"{_kw(tops_mw[-1] - most_mw)} lie above max_total_mw, and are not bid")
        tops_mw = [min(top_mw, most_mw) for top_mw in tops_mw]
    if (least_mw := market.min_steps * market.step_mw) > tops_mw[-1]:
        notes.append(
            f"no bid: {_kw(tops_mw[-1])} is {kw(float(1000 * (least_mw - tops_mw[-1])), up=True)} "
            f"short of the minimum of {least_mw:f} MW"
        )
    ends = sorted({int(top_mw // market.step_mw) for top_mw in tops_mw if top_mw >= least_mw})
    edges, prices = _edges(ends, first.costs, market)
    if ends and (lost := ends[-1] - edges[-1]):
        lost_mw = lost * market.step_mw
        notes.append(f"{_kw(lost_mw)} cost more than max_price_per_mw_h, and are not bid")
    if least := first.least_price_per_mw_h:
        prices = {end: own and _at_least(own, least, market) for end, own in prices.items()}
    bids = [
        Bid(
            stable_id(first, market, portfolio, number),
            first.start,
            first.end,
            first.direction,
            (high - low) * market.step_mw,
            high * market.step_mw,
            prices[high],
        )
        for number, (low, high) in enumerate(pairwise(edges))
    ]
    return bids, [f"{window_name(first)}: {note}" for note in notes]


def _edges(
    ends: list[int], costs: Costs | None, market: Market
) -> tuple[list[int], dict[int, Prices | None]]:
    """Choose the edges between bids, from 0 and in the market's steps, with the prices there."""
    if costs and ends:
        # Where the cost jumps at zero, the first bid is the one that spreads it most thinly.
        averages = [costs.at(_in_kw(end, market))[1] for end in ends]
        least = max(0.0, min(averages)) * (1 + _NOISE) + _NOISE
        ends = ends[next(n for n, average in enumerate(averages) if average <= least) :]
    asked = [
        (end, price and price.price_per_mw_h)
        for end, price in _prices(ends, costs, market).items()
        if _is_allowed(price, market)
    ]
    price_ends = list({price: end for end, price in asked}.values())
    edges = _split_large_bids(_merge_small_bids(price_ends, market.min_steps), market.max_steps)
    prices = _prices(sorted({*ends, *edges[1:]}), costs, market)
    return [0, *(edge for edge in edges[1:] if _is_allowed(prices[edge], market))], prices


def _prices(ends: list[int], costs: Costs | None, market: Market) -> dict[int, Prices | None]:
    """Price the reserve up to each end. Prices never fall, and what wins covers its whole cost."""

    def with_markup(cost: Decimal) -> tuple[Decimal, Decimal]:
        price = cost * (1 + market.markup_share) + market.markup_per_mw_h
        return _rounded_up(cost, market.price_tick), _rounded_up(price, market.price_tick)

    if costs is None:
        flat = market.price_per_mw_h
        return dict.fromkeys(ends, None if flat is None else Prices(*with_markup(flat) * 2))
    found: dict[int, Prices | None] = {}
    rate, asked, earned = market.exchange_rate or 1, 0.0, 0.0
    for low, high in pairwise([0, *ends]):
        marginal, average = costs.of_bid(_in_kw(low, market), _in_kw(high, market))
        asked = max(asked, marginal, average)
        if earned + asked * (high - low) < average * high * (1 - _NOISE):
            asked = (average * high - earned) / (high - low)
        earned += asked * (high - low)
        own = (with_markup(rate * _decimal(max(0.0, cost))) for cost in (asked, average))
        found[high] = Prices(*chain(*own))
    return found


def _at_least(prices: Prices, least_per_mw_h: float, market: Market) -> Prices:
    """Raise a price to the one that is expected, which is rounded down so that it still wins."""
    least = (market.exchange_rate or 1) * _decimal(least_per_mw_h)
    least = min(least, market.max_price_per_mw_h or least) // market.price_tick * market.price_tick
    return replace(
        prices,
        price_per_mw_h=max(prices.price_per_mw_h, least),
        average_price_per_mw_h=max(prices.average_price_per_mw_h, least),
    )


def _is_allowed(prices: Prices | None, market: Market) -> bool:
    cap = market.max_price_per_mw_h
    return prices is None or cap is None or prices.price_per_mw_h <= cap


def _in_kw(steps: int, market: Market) -> float:
    return float(1000 * steps * market.step_mw)


def _merge_small_bids(ends: list[int], least: int) -> list[int]:
    """Return the edges between bids of at least `least`, from 0, counted in the market's steps."""
    edges, total = [0], max(ends, default=0)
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


def stable_id(offer: Offer, market: Market, portfolio: str, number: int) -> str:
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
