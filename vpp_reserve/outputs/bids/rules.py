"""Checks that a run fits a market's product, whatever the format of the bid file."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from vpp_reserve.errors import Fault
from vpp_reserve.outputs.bids import stores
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
    yield from stores.endurance_faults(supply, market)
    yield from stores.one_way_faults(supply, market)
    yield from stores.buffer_faults(supply, market)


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
    yield from stores.underselling_warnings(supply, market)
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
    return [
        Code.MARKET_RULE.warning(
            f"the gate for this day closed at {closes:%Y-%m-%d %H:%M} ({closes.tzinfo})"
        )
    ]


def _lengths(offer: Offer) -> tuple[timedelta, timedelta]:
    """Return the window's elapsed time and its length on the clock, which may have changed."""
    elapsed = timedelta(seconds=offer.end.timestamp() - offer.start.timestamp())
    return elapsed, offer.end.replace(tzinfo=None) - offer.start.replace(tzinfo=None)
