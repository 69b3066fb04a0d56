"""Writes regelleistung.net's capacity bids: a JSON list, one SimpleBid for each `POST /bids`."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

from vpp_reserve.case.markets import MARKETS
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.tables.files import read_bytes
from vpp_reserve.outputs.bids.ladder import Bid
from vpp_reserve.outputs.bids.market import Market
from vpp_reserve.outputs.bids.offers import Supply, window_name
from vpp_reserve.outputs.bids.rules import CENT, CENTRAL_EUROPE, gate_warnings, operator_faults
from vpp_reserve.warning_codes import Code, CodedWarning

_TYPES = {"afrr": "aFRR", "fcr": "FCR"}
_DIRECTIONS = {"up": "POS", "down": "NEG", "symmetric": "NEGPOS"}
_BLOCK_H = 4  # as in the platform's product names, whatever a market file says


def faults(supply: Supply, market: Market) -> Iterator[Fault]:
    """Yield each reason why the platform would refuse bids of this supply and market file."""
    yield from operator_faults(supply, market, "regelleistung", list(_TYPES), Decimal(1))
    if market.zone is None:
        yield Fault("a value is required for regelleistung", column="zone")
    for offer in supply.offers:
        start, end = (_german_time(edge) for edge in (offer.start, offer.end))
        on_the_grid = start.time() == time(start.hour) and start.hour % _BLOCK_H == 0
        if not on_the_grid or end - start != timedelta(hours=_BLOCK_H):
            yield Fault(
                f"{window_name(offer)}: regelleistung's blocks are 00–04, 04–08 … 20–24 German "
                f"time, and this window is {start:%H:%M} to {end:%H:%M} there"
            )
            break


def read_tags(path: Path) -> list[str]:
    data = read_bytes(path)
    try:
        return [str(bid["tag"]) for bid in json.loads(data)]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(Fault("is not a list of bids with tags", str(path))) from None


def deletion_warnings(replaced: Path | None, others: Iterable[Path]) -> list[CodedWarning]:
    """Name the earlier bids, which only their sender can take off the platform."""
    tags = read_tags(replaced) if replaced else []
    for file in others:
        with suppress(InputError):
            tags += read_tags(file)
    warning = (
        "regelleistung adds new bids to any sent before: delete the earlier bids on the platform "
        f"first. Their tags are {', '.join(dict.fromkeys(tags))}"
    )
    return [Code.EARLIER_BIDS.warning(warning)] if tags else []


def write_document(
    bids: Sequence[Bid], market: Market, now: datetime
) -> tuple[bytes, list[CodedWarning]]:
    """Return the bytes of the JSON file, and warnings about sending it."""
    eve = _german_time(bids[0].start).date() - timedelta(days=1)
    closes = datetime.combine(eve, MARKETS[str(market.product)].gate, CENTRAL_EUROPE)
    text = json.dumps([_simple_bid(bid, market) for bid in bids], indent=2) + "\n"
    return text.encode(), gate_warnings(closes, now)


def _simple_bid(bid: Bid, market: Market) -> dict[str, object]:
    assert bid.prices is not None
    price, start = bid.prices.price_per_mw_h, _german_time(bid.start)
    if market.price_basis == "block":
        price = bid.block_price(price, market.price_tick)
    amount = float(price.quantize(CENT))  # JSON writes it with the same digits
    return {
        "market": "CAPACITY",
        "productType": _TYPES[str(market.product)],
        "deliveryDate": start.date().isoformat(),
        "productName": f"{_DIRECTIONS[bid.direction]}_{start.hour:02}_{start.hour + _BLOCK_H:02}",
        "connectingZone": {"zoneType": "LFC_AREA", "zone": market.zone},
        "offeredQuantity": {"quantity": int(bid.quantity_mw), "measureUnit": "MAW"},
        "prices": [{"amount": amount, "measureUnit": "MAW", "currency": "EUR", "type": "OFFER"}],
        "tag": bid.id,
    }


def _german_time(instant: datetime) -> datetime:
    return instant.astimezone(CENTRAL_EUROPE).replace(tzinfo=None)
