"""Checks that a run fits a market's product, whatever the format of the bid file."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from vpp_reserve.case.markets import MARKETS
from vpp_reserve.errors import Fault
from vpp_reserve.outputs.bids.market import Market
from vpp_reserve.outputs.bids.offers import Offer, Supply
from vpp_reserve.warning_codes import Code, CodedWarning

CENTRAL_EUROPE = ZoneInfo("Europe/Berlin")
CENT = Decimal("0.01")
_MOST_BIDS = 10_000


def product_faults(supply: Supply, market: Market) -> Iterator[Fault]:
    product = market.product or "the market"
    if supply.only_for and market.product not in (None, supply.only_for):
        yield Fault(f"these bids were made for {supply.only_for}, and do not hold for {product}")
    elif market.is_symmetric:
        if other := {offer.direction for offer in supply.offers} - {"symmetric"}:
            found = " and ".join(sorted(other))
            yield Fault(f"{product} is symmetric, and the run's direction is {found}")
        elif supply.down_ratio != 1:
            ratio = f"down_ratio = {supply.down_ratio:g}"
            yield Fault(f"{product} is the same up and down, and the run has {ratio}")
    if (block_h := market.block_h) is not None:
        for offer in supply.offers:
            if timedelta(hours=float(block_h)) not in _lengths(offer):
                hours = _lengths(offer)[0] / timedelta(hours=1)
                yield Fault(
                    f"{product} has blocks of {block_h:f} h, and the run has a window of "
                    f"{hours:g} h; assess with product.duration_h = {block_h:f}"
                )
                break
    largest_kw = max((offer.quantity_kw for offer in supply.offers), default=0)
    if market.max_mw and largest_kw / 1000 > _MOST_BIDS * market.max_mw:
        cause = f"would split a window into more than {_MOST_BIDS:,} bids"
        yield Fault(cause, column="max_mw", value=str(market.max_mw))
    most_min = market.max_ramp_min
    if most_min is not None and supply.ramp_min is not None and supply.ramp_min > float(most_min):
        yield Fault(
            f"the run has ramp_min = {supply.ramp_min:g}, and {product} allows {most_min:f}; "
            f"assess with product.ramp_min = {most_min:f}, or set max_ramp_min if your terms differ"
        )
    yield from _endurance_faults(supply, market)
    yield from _one_way_faults(supply, market)
    yield from _buffer_faults(supply, market)


def currency_faults(supply: Supply, market: Market, currency: str | None) -> Iterator[Fault]:
    if supply.currency is None:
        return
    if supply.currency != currency and market.exchange_rate is None:
        yield Fault(
            f"the run is in {supply.currency} and the bids in {currency}; give the market file an "
            f"exchange_rate, in {currency} per {supply.currency}"
        )
    elif supply.currency == currency and market.exchange_rate not in (None, 1):
        cause = f"has nothing to convert: the run and the bids are both in {currency}"
        yield Fault(cause, column="exchange_rate", value=str(market.exchange_rate))


def operator_faults(
    supply: Supply, market: Market, operator: str, products: Sequence[str], step_mw: Decimal
) -> Iterator[Fault]:
    """Check what both Fingrid and regelleistung.net demand, and their schemas do not check."""
    if market.product not in products:
        cause = f"must be {' or '.join(products)} for {operator}"
        yield Fault(cause, column="product", value=market.product)
        return
    if market.currency not in (None, "EUR"):
        yield Fault(f"must be EUR for {operator}", column="currency", value=market.currency)
    for key, increment in (("step_mw", step_mw), ("price_tick", CENT)):
        if (value := getattr(market, key)) % increment:
            cause = f"must be a multiple of {increment} for {operator}"
            yield Fault(cause, column=key, value=str(value))
    if supply.currency is None and market.price_per_mw_h is None:
        yield Fault("the run has no supply curve, so the market file must give price_per_mw_h")


def product_warnings(supply: Supply, market: Market) -> Iterator[CodedWarning]:
    yield from underselling_warnings(supply, market)
    if supply.currency is None and market.price_per_mw_h is None:
        yield Code.UNPRICED.warning(
            "the run has no supply curve and no price_per_mw_h is given, so prices are empty"
        )
    if supply.currency is not None and market.price_per_mw_h is not None:
        yield Code.NO_EFFECT.warning(
            "price_per_mw_h is not used, because the run has a supply curve"
        )


def gate_warnings(closes: datetime, now: datetime) -> list[CodedWarning]:
    if now <= closes:
        return []
    text = f"the gate for this day closed at {closes:%Y-%m-%d %H:%M} ({closes.tzinfo})"
    return [Code.MARKET_RULE.warning(text)]


def _lengths(offer: Offer) -> tuple[timedelta, timedelta]:
    """Return the window's elapsed time and its length on the clock, which may have changed."""
    elapsed = timedelta(seconds=offer.end.timestamp() - offer.start.timestamp())
    return elapsed, offer.end.replace(tzinfo=None) - offer.start.replace(tzinfo=None)


def _endurance_faults(supply: Supply, market: Market) -> Iterator[Fault]:
    stores, asked_min = supply.stores, market.min_endurance_min
    if stores is None or asked_min is None or stores.activation_min >= float(asked_min):
        return
    found = f"endurance_min = {stores.activation_min:g}"
    if not stores.has_endurance:
        found = f"no endurance, so its stores last only its window of {stores.activation_min:g} min"
    yield Fault(
        f"the run has {found}, and {market.product or 'the market'} asks for {asked_min:f} min; "
        f"assess with product.endurance_min = {asked_min:f}, or set min_endurance_min if your "
        "terms differ"
    )


def _one_way_faults(supply: Supply, market: Market) -> Iterator[Fault]:
    """Check a run for another product, or of format 1. A market file's own endurance wins."""
    if not (supply.stores and (own_min := supply.stores.one_way_min) and market.product):
        return
    rules = MARKETS[market.product]
    asked_min = rules.one_way_endurance_min or 0
    if own_min < asked_min and market.min_endurance_min == rules.endurance_min:
        yield Fault(
            f"{market.product} asks one-way chargers and heat pumps to last {asked_min:g} min, and "
            f'in the run they last {own_min:g}; assess with product.market = "{market.product}"'
        )


def _buffer_faults(supply: Supply, market: Market) -> Iterator[Fault]:
    stores, asked = supply.stores, market.min_buffer_share
    if stores is None or asked is None or stores.buffer_share >= float(asked):
        return
    yield Fault(
        f"{market.product or 'the market'} asks limited-energy units, such as batteries and EVs, "
        f"for a {100 * float(asked):g}% buffer in the other direction, and the run has "
        f"{100 * stores.buffer_share:g}%; {_cure(market)}, or set min_buffer_share in the market "
        "file if your terms differ"
    )


def underselling_warnings(supply: Supply, market: Market) -> Iterator[CodedWarning]:
    """Warn where a run without an endurance asks more of its stores than the product does."""
    stores, asked_min = supply.stores, market.min_endurance_min
    if stores is None or asked_min is None or stores.has_endurance:
        return
    if stores.recover_in_window or stores.activation_min > float(asked_min):
        recovery = " and recover within it" if stores.recover_in_window else ""
        yield Code.UNDERSOLD.warning(
            f"the run undersells its stores: they must last the whole window{recovery}, and "
            f"{market.product or 'the market'} asks only for {asked_min:f} min; {_cure(market)}"
        )


def _cure(market: Market) -> str:
    keys = {"endurance_min": market.min_endurance_min, "buffer_share": market.min_buffer_share}
    rules = MARKETS.get(market.product or "")
    if rules and all(float(x or 0) == getattr(rules, key) for key, x in keys.items()):
        return (
            f'assess with product.market = "{market.product}", which sets endurance_min = '
            f"{rules.endurance_min:g} and buffer_share = {rules.buffer_share:g}"
        )
    return "assess with " + " and ".join(f"product.{key} = {x:f}" for key, x in keys.items() if x)
