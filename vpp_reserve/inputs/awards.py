"""Reads what an auction has awarded: a table of `start`, `direction` and `quantity_mw`."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.clock import local_text, to_utc
from vpp_reserve.case.settings import Settings
from vpp_reserve.errors import InputError, listed
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.tables.columns import Columns
from vpp_reserve.inputs.tables.reader import is_blank
from vpp_reserve.inputs.tables.spans import stated_end
from vpp_reserve.inputs.tables.time_columns import HAS_CLOCK, ROW_END

Window = tuple[datetime, datetime]

_PATTERNS = {"time": ("start",), "direction": ("direction",), "quantity_mw": ("quantity_mw",)}
_MOST_MW = 1e6


def read_awards(path: Path, windows: Sequence[Window], settings: Settings) -> Floats:
    """Add up the rows of each window, and return its kW upward and downward as a row.

    A symmetric award counts upward, and `down_ratio` times downward, as a run's quantities do.
    """
    findings, zone = Findings(), settings.zone
    columns = Columns.by_pattern(path, _PATTERNS, findings, numbers=["quantity_mw"], zone=zone)
    if missing := [titles[0] for role, titles in _PATTERNS.items() if role not in columns.cells]:
        cause = f"this column is missing; the header has {columns.table.listed_titles}"
        raise InputError(columns.table.fault(cause, name) for name in missing)
    sides = {"up": (1, 0), "down": (0, 1), "symmetric": (1, settings.product.down_ratio)}

    def direction(cell: str) -> tuple[float, float]:
        if cell.casefold() not in sides:
            raise ValueError("must be up, down or symmetric")
        return sides[cell.casefold()]

    held = []
    for row in range(len(columns.table.rows)):
        try:
            held.append(_held_windows(columns, row, windows, zone))
        except ValueError as error:
            columns.refuse(row, "time", error)
    directions = columns.values("direction", direction)
    (quantities_mw,) = columns.numbers("quantity_mw", within=(0, _MOST_MW))
    findings.raise_abridged()
    awards_kw = np.zeros((len(windows), 2))
    for places, side, quantity_mw in zip(held, directions, quantities_mw, strict=True):
        awards_kw[places] += 1000 * quantity_mw * np.array(side)
    return awards_kw.round(6)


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
