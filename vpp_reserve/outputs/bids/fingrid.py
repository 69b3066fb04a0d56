"""Writes bids for Fingrid's hourly FCR market, and checks the rules that its schema does not."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

from stdnum.eu import eic

from vpp_reserve.atomic import kept_copies
from vpp_reserve.case.markets import MARKETS
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.outputs.bids.fingrid_xml import BidTimeSeries, Document, read_document, xml_bytes
from vpp_reserve.outputs.bids.ladder import Bid
from vpp_reserve.outputs.bids.market import Market
from vpp_reserve.outputs.bids.offers import Supply, window_name
from vpp_reserve.outputs.bids.rules import CENTRAL_EUROPE, gate_warnings, operator_faults
from vpp_reserve.warning_codes import Code, CodedWarning

_BUSINESS_TYPES = {"fcr-d": "C27", "fcr-n": "C26"}
_DIRECTIONS = {"up": "A01", "down": "A02", "symmetric": "A03"}
_FCR_D_TYPES = {"dynamic": "Z02", "static": "Z03"}
_FINLAND, _OPENS_DAYS_AHEAD = ZoneInfo("Europe/Helsinki"), 30
_ADVISED_BIDS = 2000


def faults(supply: Supply, market: Market) -> Iterator[Fault]:
    """Yield each reason why Fingrid would refuse bids of this supply under this market file."""
    yield from operator_faults(supply, market, "Fingrid", list(_BUSINESS_TYPES), Decimal("0.1"))
    if market.sender_eic is None:
        yield Fault("a value is required for Fingrid", column="sender_eic")
    if market.product in _BUSINESS_TYPES:
        min_mw, max_mw = (MARKETS[market.product].bid_terms[key] for key in ("min_mw", "max_mw"))
        for key in ("min_mw", "max_mw"):
            if not min_mw <= float(value := getattr(market, key)) <= max_mw:
                cause = f"Fingrid takes {market.product} bids of {min_mw} to {max_mw} MW"
                yield Fault(cause, column=key, value=str(value))
    for offer in supply.offers:
        start_s = offer.start.timestamp()
        if start_s % 3600 or offer.end.timestamp() - start_s != 3600:
            yield Fault(f"{window_name(offer)}: Fingrid's bids last one hour, from a whole hour")
            break


def one_market_day(supply: Supply, day: date | None) -> tuple[Supply, date]:
    """Keep the offers of one Central European day, which is all that a document may hold."""
    days = Counter(_market_day(offers[0].start) for offers in supply.windows())
    day = day or days.most_common(1)[0][0]
    if day not in days:
        cause = f"the run covers only {' and '.join(map(str, days))}, in Central European time"
        raise InputError(Fault(cause, column="market_day", value=str(day)))
    left_out = [
        f"a document holds one Central European day, so the hours of {other} are left out; "
        f"export them with --market-day {other}"
        for other in days
        if other != day
    ]
    offers = tuple(offer for offer in supply.offers if _market_day(offer.start) == day)
    warnings = (*supply.warnings, *map(Code.NO_BID.warning, left_out))
    return replace(supply, offers=offers, warnings=warnings), day


def read_earlier(path: Path, market: Market, day: date) -> Document:
    """Read the document sent before, and refuse one of another bidder, product or day."""
    earlier, causes = read_document(path), []
    if earlier.provider != (provider := market.provider_eic or market.sender_eic):
        causes.append(f"holds the bids of {earlier.provider!r}, not of {provider}")
    if any(s.business_type != _BUSINESS_TYPES[str(market.product)] for s in earlier.series):
        causes.append(f"holds bids for another product than {market.product}")
    if others := {_market_day(series.start) for series in earlier.series} - {day}:
        causes.append(f"holds bids for {min(others)}, and this document is for {day}")
    if len({series.id for series in earlier.series}) < len(earlier.series):
        causes.append("gives two bids the same id")
    if causes:
        raise InputError(Fault(cause, str(path)) for cause in causes)
    return earlier


def perhaps_sent(
    replaced: Path | None, nearby: Sequence[Path], market: Market, day: date, supply: Supply
) -> list[Document]:
    """Read the documents whose bids may stand, as we cannot know which were sent.

    Those are `replaced`, what had its name before, and this bidder's later ones `nearby`. Of all
    but the first, only the supply's hours count.
    """
    covered = {offer.start.astimezone(UTC) for offer in supply.offers}

    def read(files: Iterable[Path]) -> Iterator[Document]:
        for file in files:
            with suppress(InputError):
                found = read_earlier(file, market, day)
                yield replace(found, series=tuple(s for s in found.series if s.start in covered))

    others = list(read(file for one in nearby for file in (*kept_copies(one), one)))
    if replaced is None:
        return others
    named = read_earlier(replaced, market, day)
    return [*read(kept_copies(replaced)), named, *(x for x in others if x.created > named.created)]


def refuse_other_fleets_bids(out: Path, market: Market, day: date, supply: Supply) -> None:
    """Keep an export from withdrawing the same hours' bids that were made under another name."""
    standing = perhaps_sent(None, [out], market, day, supply)[-1:] if out.exists() else []
    if any(series.quantity_mw for document in standing for series in document.series):
        cause = (
            "holds bids for these hours under another fleet's name. Give each fleet its own "
            "file; or if it is the same fleet, add --replaces with this file"
        )
        raise InputError(Fault(cause, str(out)))


def replacing_earlier(
    bids: Sequence[Bid], earlier: Sequence[Document]
) -> tuple[list[Bid], list[BidTimeSeries]]:
    """Give bids the ids of the earlier bids that they replace, and withdraw the other ones."""
    live = {s.id: s for document in earlier for s in document.series if s.quantity_mw}
    known = {bid.id for bid in bids} & live.keys()
    spare = [series for series in live.values() if series.id not in known]
    updated = []
    for bid in bids:
        slot = bid.start.astimezone(UTC), _DIRECTIONS[bid.direction]
        same = next((old for old in spare if (old.start, old.direction) == slot), None)
        if same and bid.id not in known:
            spare.remove(same)
            bid = replace(bid, id=same.id)
        updated.append(bid)
    return updated, [replace(series, quantity_mw=Decimal(0)) for series in spare]


def withdrawal_warnings(withdrawn: Sequence[BidTimeSeries], supply: Supply) -> list[CodedWarning]:
    covered = {offer.start.astimezone(UTC) for offer in supply.offers}
    beyond = sum(series.start not in covered for series in withdrawn)
    warning = f"{beyond} of the withdrawn bids are for hours that this run does not cover"
    return [Code.EARLIER_BIDS.warning(warning)] if beyond else []


def write_document(
    bids: Sequence[Bid], withdrawn: Sequence[BidTimeSeries], market: Market, created: datetime
) -> tuple[bytes, list[CodedWarning]]:
    """Return the bytes of the XML file for Fingrid, and warnings about sending it."""
    assert market.sender_eic is not None
    parties = market.sender_eic, market.provider_eic or market.sender_eic
    series = (*(_series(bid, market) for bid in bids), *withdrawn)
    day = _market_day(series[0].start)
    breaches = [
        f"the EIC {code} fails its check character; look for a typing error"
        for code in dict.fromkeys(parties)
        if not eic.is_valid(code)
    ]
    if (day - _market_day(created)).days > _OPENS_DAYS_AHEAD:
        breaches.append(f"Fingrid takes bids no earlier than {_OPENS_DAYS_AHEAD} days ahead")
    if len(series) > _ADVISED_BIDS:
        breaches.append(f"Fingrid advises at most {_ADVISED_BIDS:,} bids; raise min_mw")
    eve, gate = day - timedelta(days=1), MARKETS[str(market.product)].gate
    closes = datetime.combine(eve, gate, CENTRAL_EUROPE).astimezone(_FINLAND)
    warnings = gate_warnings(closes, created)
    warnings += map(Code.MARKET_RULE.warning, breaches)
    return xml_bytes(Document(*parties, created, series)), warnings


def _series(bid: Bid, market: Market) -> BidTimeSeries:
    assert bid.prices is not None
    return BidTimeSeries(
        bid.id,
        bid.start.astimezone(UTC),
        _BUSINESS_TYPES[str(market.product)],
        _DIRECTIONS[bid.direction],
        _FCR_D_TYPES[market.fcr_d_type] if market.product == "fcr-d" else None,
        bid.quantity_mw,
        bid.prices.price_per_mw_h,
    )


def _market_day(instant: datetime) -> date:
    return instant.astimezone(CENTRAL_EUROPE).date()
