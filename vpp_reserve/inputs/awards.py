"""Reads what an auction has awarded: a table of `start`, `direction` and `quantity_mw`."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.clock import local_text, to_utc
from vpp_reserve.case.settings import Settings
from vpp_reserve.errors import InputError, listed
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.tables.columns import Columns

_PATTERNS = {"time": ("start",), "direction": ("direction",), "quantity_mw": ("quantity_mw",)}
_MOST_MW = 1e6


def read_awards(path: Path, starts: Sequence[datetime], settings: Settings) -> Floats:
    """Add up the rows of each window, and return its kW upward and downward as a row.

    A symmetric award counts upward, and `down_ratio` times downward, as a run's quantities do.
    """
    findings, zone = Findings(), settings.zone
    columns = Columns.by_pattern(path, _PATTERNS, findings, numbers=["quantity_mw"])
    if missing := [titles[0] for role, titles in _PATTERNS.items() if role not in columns.cells]:
        cause = f"this column is missing; the header has {columns.table.listed_titles}"
        raise InputError(columns.table.fault(cause, name) for name in missing)
    places = {round(start.timestamp()): place for place, start in enumerate(starts)}
    sides = {"up": (1, 0), "down": (0, 1), "symmetric": (1, settings.product.down_ratio)}

    def window(cell: str) -> int:
        if not cell:
            raise ValueError("a value is required")
        start_s = round(to_utc(columns.time(cell), columns.stated_zone or zone).timestamp())
        if start_s not in places:
            known = listed([local_text(start, zone) for start in starts], 6)
            raise ValueError(f"is not the start of a window of the run, which are {known}")
        return places[start_s]

    def direction(cell: str) -> tuple[float, float]:
        if cell.casefold() not in sides:
            raise ValueError("must be up, down or symmetric")
        return sides[cell.casefold()]

    windows, directions = columns.values("time", window), columns.values("direction", direction)
    (quantities_mw,) = columns.numbers("quantity_mw", within=(0, _MOST_MW))
    findings.raise_abridged()
    awards_kw = np.zeros((len(starts), 2))
    for place, side, quantity_mw in zip(windows, directions, quantities_mw, strict=True):
        awards_kw[place] += 1000 * quantity_mw * np.array(side)
    return awards_kw.round(6)
