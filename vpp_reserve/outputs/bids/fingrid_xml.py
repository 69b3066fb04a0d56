"""Writes and reads the XML of Fingrid's bid file, a CIM ReserveBid document 7.4."""

import uuid
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

from lxml import etree

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.tables.files import read_bytes

NAMESPACE = "urn:iec62325.351:tc57wg16:451-7:reservebiddocument:7:4"
_ROOT = f"{{{NAMESPACE}}}ReserveBid_MarketDocument"
_FINGRID, _FINLAND = "10X1001A1001A264", "10YFI-1--------U"
_HOUR = timedelta(hours=1)

Element = etree._Element


@dataclass(frozen=True)
class BidTimeSeries:
    """One bid for one hour, in the document's own codes."""

    id: str
    start: datetime  # UTC
    business_type: str
    direction: str
    product_type: str | None
    quantity_mw: Decimal  # 0 withdraws the bid
    price: Decimal


@dataclass(frozen=True)
class Document:
    sender: str
    provider: str
    created: datetime
    series: tuple[BidTimeSeries, ...]


def xml_bytes(document: Document) -> bytes:
    """Return the document as XML, with its elements in the order that the schema demands."""
    root = etree.Element(_ROOT, nsmap={None: NAMESPACE})
    _add(root, "mRID", str(uuid.uuid4()))  # unlike a bid's id, this is never used twice
    _add(root, "revisionNumber", "1")
    _add(root, "type", "A24")
    _add(root, "process.processType", "A52")
    role = "A46" if document.sender == document.provider else "A39"  # provider, or its agent
    _add_party(root, "sender", document.sender, role)
    _add_party(root, "receiver", _FINGRID, "A04")
    _add(root, "createdDateTime", f"{document.created:%Y-%m-%dT%H:%M:%SZ}")
    starts = [series.start for series in document.series]
    _add_interval(root, "reserveBid_Period.timeInterval", min(starts), max(starts) + _HOUR)
    _add(root, "domain.mRID", _FINLAND, codingScheme="A01")
    _add_party(root, "subject", document.provider, "A46")
    for series in document.series:
        _add_series(_add(root, "Bid_TimeSeries"), series)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def read_document(path: Path) -> Document:
    data = read_bytes(path)
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True)
    try:
        root = etree.fromstring(data, parser)
        if root.tag != _ROOT or root.getroottree().docinfo.doctype:
            raise ValueError("it has another root element, or a DOCTYPE")
        return Document(
            _text(root, "sender_MarketParticipant.mRID"),
            _text(root, "subject_MarketParticipant.mRID"),
            _time(root, "createdDateTime"),
            tuple(map(_read_series, root.iterfind("{*}Bid_TimeSeries"))),
        )
    except (etree.XMLSyntaxError, ValueError, ArithmeticError) as error:
        raise InputError(Fault(f"is not a ReserveBid document 7.4: {error}", str(path))) from None


def _add_series(parent: Element, series: BidTimeSeries) -> None:
    _add(parent, "mRID", series.id)
    _add(parent, "auction.mRID", "FCR")
    _add(parent, "businessType", series.business_type)
    _add(parent, "acquiring_Domain.mRID", _FINLAND, codingScheme="A01")
    _add(parent, "connecting_Domain.mRID", _FINLAND, codingScheme="A01")
    _add(parent, "quantity_Measurement_Unit.name", "MAW")
    _add(parent, "currency_Unit.name", "EUR")
    _add(parent, "price_Measurement_Unit.name", "MAW")
    _add(parent, "divisible", "A01")
    _add(parent, "blockBid", "A02")
    _add(parent, "flowDirection.direction", series.direction)
    _add(parent, "marketAgreement.type", "A13")
    if series.product_type:
        _add(parent, "standard_MarketProduct.marketProductType", series.product_type)
    period = _add(parent, "Period")
    _add_interval(period, "timeInterval", series.start, series.start + _HOUR)
    _add(period, "resolution", "PT60M")
    point = _add(period, "Point")
    _add(point, "position", "1")
    _add(point, "quantity.quantity", f"{series.quantity_mw:.1f}")
    _add(point, "price.amount", f"{series.price:.2f}")


def _add_party(parent: Element, party: str, eic: str, role: str) -> None:
    _add(parent, f"{party}_MarketParticipant.mRID", eic, codingScheme="A01")
    _add(parent, f"{party}_MarketParticipant.marketRole.type", role)


def _add_interval(parent: Element, name: str, start: datetime, end: datetime) -> None:
    interval = _add(parent, name)
    _add(interval, "start", f"{start:%Y-%m-%dT%H:%MZ}")
    _add(interval, "end", f"{end:%Y-%m-%dT%H:%MZ}")


def _add(parent: Element, name: str, text: str | None = None, **attributes: str) -> Element:
    element = etree.SubElement(parent, f"{{{NAMESPACE}}}{name}", attributes)
    element.text = text
    return element


def _read_series(element: Element) -> BidTimeSeries:
    quantity_mw, price = (
        Decimal(_text(element, f"Period/Point/{name}"))
        for name in ("quantity.quantity", "price.amount")
    )
    if not all(number.is_finite() and 0 <= number < 10**12 for number in (quantity_mw, price)):
        raise ValueError("a quantity or a price is out of range")
    return BidTimeSeries(
        _text(element, "mRID"),
        _time(element, "Period/timeInterval/start"),
        _text(element, "businessType"),
        _text(element, "flowDirection.direction"),
        element.findtext("{*}standard_MarketProduct.marketProductType"),
        quantity_mw,
        price,
    )


def _text(parent: Element, path: str) -> str:
    if not (text := parent.findtext(path, "", {"": NAMESPACE}).strip()):
        raise ValueError(f"{path} is missing")
    return text


def _time(parent: Element, path: str) -> datetime:
    time = datetime.fromisoformat(_text(parent, path))
    if time.tzinfo is None or not 1900 <= time.year <= 2200:
        raise ValueError(f"{path} is no time in UTC")
    return time.astimezone(UTC)
