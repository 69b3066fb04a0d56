"""Bids as a worksheet, for markets whose own format is not public, and for bidding tools."""

import io
from collections.abc import Sequence
from datetime import UTC
from decimal import Decimal

import pandas as pd

from vpp_reserve.case.write_table import csv_bytes
from vpp_reserve.results.bids.ladder import Bid
from vpp_reserve.results.bids.market import Market

_PRICES = (
    "cost_per_mw_h",
    "markup_per_mw_h",
    "price_per_mw_h",
    "average_cost_per_mw_h",
    "average_price_per_mw_h",
    "block_price_per_mw",
    "average_block_price_per_mw",
)
_TIMES = ("start", "end", "start_utc", "end_utc")
COLUMNS = (*_TIMES, "direction", "quantity_mw", "cumulative_mw", *_PRICES, "currency", "bid_id")


def bid_table(bids: Sequence[Bid], market: Market, currency: str | None) -> pd.DataFrame:
    """Times are ISO text, because a spreadsheet's own have no offset."""
    rows = [
        (
            *(time.isoformat() for time in (bid.start, bid.end)),
            *(f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}" for time in (bid.start, bid.end)),
            bid.direction,
            float(bid.quantity_mw),
            float(bid.cumulative_mw),
            *(map(float, _prices(bid, market.price_tick)) if bid.prices else [None] * len(_PRICES)),
            currency,
            bid.id,
        )
        for bid in bids
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def table_bytes(table: pd.DataFrame, suffix: str) -> bytes:
    if suffix.lower() != ".xlsx":
        return csv_bytes(COLUMNS, table.itertuples(index=False))
    image = io.BytesIO()
    with pd.ExcelWriter(image, engine="openpyxl") as book:
        table.to_excel(book, sheet_name="bids", index=False, freeze_panes=(1, 0))
        sheet = book.sheets["bids"]
        for column in sheet.columns:
            width = max(len(str(cell.value)) for cell in column) + 2
            sheet.column_dimensions[column[0].column_letter].width = width
    return image.getvalue()


def _prices(bid: Bid, tick: Decimal) -> tuple[Decimal, ...]:
    prices = bid.prices
    assert prices is not None
    return (
        prices.cost_per_mw_h,
        prices.price_per_mw_h - prices.cost_per_mw_h,
        prices.price_per_mw_h,
        prices.average_cost_per_mw_h,
        prices.average_price_per_mw_h,
        bid.for_block(prices.price_per_mw_h, tick),
        bid.for_block(prices.average_price_per_mw_h, tick),
    )
