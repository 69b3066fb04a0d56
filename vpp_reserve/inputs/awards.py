"""Reads what an auction has awarded: `start`, `product` or `direction`, and `quantity_mw`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import get_args
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.activation import Sign
from vpp_reserve.case.clock import local_text, to_utc
from vpp_reserve.case.day import window_edges
from vpp_reserve.case.markets import MARKETS, PRODUCTS, Direction, product_name
from vpp_reserve.case.settings import Settings, column_key
from vpp_reserve.errors import InputError, listed
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.tables.columns import Columns
from vpp_reserve.inputs.tables.reader import is_blank
from vpp_reserve.inputs.tables.spans import stated_end
from vpp_reserve.inputs.tables.time_columns import HAS_CLOCK, ROW_END

Window = tuple[datetime, datetime]

_PATTERNS = {
    "time": ("start",),
    "product": ("product",),
    "direction": ("direction",),
    "quantity_mw": ("quantity_mw",),
    "bid_id": ("bid_id",),
}
_MOST_MW = 1e6


def read_awards(path: Path, windows: Sequence[Window], settings: Settings) -> Floats:
    """Add up the rows of each window, and return its kW upward and downward as a row.

    A symmetric award counts upward, and `down_ratio` times downward, as a run's quantities do.
    """
    market = settings.product.market
    sides = {"up": (1, 0), "down": (0, 1), "symmetric": (1, settings.product.down_ratio)}

    def held(name: str | None, direction: str) -> Floats:
        if name and name != market:
            raise ValueError(f"is not what the run assessed, which is {market or 'no market'}")
        return np.array(sides[direction])

    return _added_up(path, windows, settings.zone, held, len(Sign))


def read_position(path: Path, start: datetime, zone: ZoneInfo, products: Sequence[str]) -> Floats:
    """Add up a day's rows of these products, and return their kW in the blocks after `start`."""
    block_h = MARKETS[PRODUCTS[products[0]][0]].duration_h
    windows = list(pairwise(window_edges(start.astimezone(zone).date(), zone, block_h)))

    def held(name: str | None, direction: str) -> Floats:
        each = (PRODUCTS[product] for product in products)
        if not any(marks := [name in (None, own) and direction == side for own, side in each]):
            raise ValueError(f"is not among the plan's products, {', '.join(products)}")
        return np.array(marks, dtype=float)

    held_kw = _added_up(path, windows, zone, held, len(products)).T
    return held_kw[:, [end > start for _, end in windows]]


def has_bid_ids(path: Path) -> bool:
    """Whether a table of awards was made from one that `export` wrote."""
    return "bid_id" in _columns(path, ZoneInfo("UTC"), Findings()).cells


def products_in(path: Path) -> list[str]:
    """List the products that a table of awards names."""
    columns, findings = _columns(path, ZoneInfo("UTC"), Findings(), "product"), Findings()
    columns = replace(columns, findings=findings)  # its times are read later, on the case's clock
    each = [_sold_as(columns, row) for row in range(len(columns.table.rows))]
    findings.raise_abridged()
    return [product_name(str(one[0]), one[1]) for one in each if one]


def _columns(path: Path, zone: ZoneInfo, findings: Findings, *needed: str) -> Columns:
    columns = Columns.by_pattern(path, _PATTERNS, findings, numbers=["quantity_mw"], zone=zone)
    needed += ("time", "quantity_mw", *(() if "product" in columns.cells else ("direction",)))
    if missing := [
        _PATTERNS[role][0] for role in _PATTERNS if role in {*needed} - {*columns.cells}
    ]:
        cause = f"this column is missing; the header has {columns.table.listed_titles}"
        raise InputError(columns.table.fault(cause, name) for name in missing)
    return columns


def _added_up(
    path: Path,
    windows: Sequence[Window],
    zone: ZoneInfo,
    held: Callable[[str | None, str], Floats],
    width: int,
) -> Floats:
    """Return the kW by window. `held` gives what each kW of a market and a direction adds."""
    findings, rows = Findings(), []
    columns = _columns(path, zone, findings)
    for row in range(len(columns.table.rows)):
        places, role = slice(0), "product" if "product" in columns.cells else "direction"
        try:
            places = _held_windows(columns, row, windows, zone)
        except ValueError as error:
            columns.refuse(row, "time", error)
        try:
            rows.append((places, held(*sold_as) if (sold_as := _sold_as(columns, row)) else 0))
        except ValueError as error:
            columns.refuse(row, role, error)
    (quantities_mw,) = columns.numbers("quantity_mw", within=(0, _MOST_MW))
    findings.raise_abridged()
    awards_kw = np.zeros((len(windows), width))
    for (places, each), quantity_mw in zip(rows, quantities_mw, strict=True):
        awards_kw[places] += 1000 * quantity_mw * each
    return awards_kw.round(6)


def _sold_as(columns: Columns, row: int) -> tuple[str | None, str] | None:
    """Return a row's market, if it names one, and its direction. None after a fault."""
    name, direction = (
        column_key(columns.cells[role][row]).replace("-", "_") if role in columns.cells else ""
        for role in ("product", "direction")
    )
    if direction not in get_args(Direction) and (direction or "product" not in columns.cells):
        columns.refuse(row, "direction", "must be up, down or symmetric")
        return None
    if "product" not in columns.cells:
        return None, direction
    found = PRODUCTS.get(name) or PRODUCTS.get(f"{name}_{direction}")
    if not found or direction not in ("", found[1]):
        cause = f"must be one of {', '.join(PRODUCTS)}" + (
            ", and fit its direction" if found else ""
        )
        columns.refuse(row, "product", cause)
        return None
    return found


def _held_windows(columns: Columns, row: int, windows: Sequence[Window], zone: ZoneInfo) -> slice:
    """Find the window at a row's start, or all those from its start to its end."""

    def place(time: datetime, edge: int) -> int:
        edges_s = [window[edge].timestamp() for window in windows]
        if (time_s := to_utc(time, columns.stated_zone or zone).timestamp()) not in edges_s:
            known = listed([local_text(window[edge], zone) for window in windows], 6)
            name = ("start", "end")[edge]
            raise ValueError(f"is not the {name} of a window of the run, which are {known}")
        return edges_s.index(time_s)

    if not (cell := columns.cells["time"][row]):
        raise ValueError("a value is required")
    start = columns.time(cell)
    first = place(start, 0)
    if ROW_END not in columns.cells or is_blank(end := columns.cells[ROW_END][row]):
        if len(windows) > 1 and not HAS_CLOCK.search(cell):
            raise ValueError("has no time of day; write it here, or in a column `time`")
        return slice(first, first + 1)
    try:
        last = place(stated_end(columns, row, start), 1)
    except ValueError as error:
        raise ValueError(f"its end, {end}, {error}") from None
    if last < first:
        raise ValueError(f"its end, {end}, is not after its start")
    return slice(first, last + 1)
