"""Writes bids as a worksheet, for markets whose format is not public, and for bidding tools."""

import io
from collections.abc import Sequence
from datetime import UTC
from decimal import Decimal

import pandas as pd

from vpp_reserve.errors import InputError
from vpp_reserve.inputs.tables.writer import csv_bytes
from vpp_reserve.outputs.bids.ladder import Bid
from vpp_reserve.outputs.bids.market import Market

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
_SHEET_ROWS = 2**20

COLUMNS = (*_TIMES, "direction", "quantity_mw", "cumulative_mw", *_PRICES, "currency", "bid_id")


def bid_table(bids: Sequence[Bid], market: Market, currency: str | None) -> pd.DataFrame:
    """Return one row for each bid. Times are ISO text, because a spreadsheet's have no offset."""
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


def table_bytes(table: pd.DataFrame, suffix: str, name: str = "bids") -> bytes:
    """Write a table as .xlsx or else as CSV, so that no text in it is taken for a formula."""
    if suffix.lower() != ".xlsx":
        cells = table.astype(object).where(table.notna(), None)
        return csv_bytes(list(table.columns), cells.itertuples(index=False))
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(table) >= _SHEET_ROWS:
        raise InputError(f"{len(table):,} rows do not fit a worksheet; write a .csv file")
    table = table.map(lambda x: ILLEGAL_CHARACTERS_RE.sub("\ufffd", x) if type(x) is str else x)
    image = io.BytesIO()
    with pd.ExcelWriter(image, engine="openpyxl") as book:
        table.to_excel(book, sheet_name=name, index=False, freeze_panes=(1, 0))
        sheet = book.sheets[name]
        for column in sheet.columns:
            for cell in column:
                if cell.data_type in ("f", "e"):  # taken for a formula, or for an error value
                    cell.data_type = "s"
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
        bid.block_price(prices.price_per_mw_h, tick),
        bid.block_price(prices.average_price_per_mw_h, tick),
    )
