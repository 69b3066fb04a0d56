"""Tables that are not one row for each time with a title above each column."""

import re
from dataclasses import replace

from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.tables.header import holds_time
from vpp_reserve.inputs.tables.reader import Table
from vpp_reserve.inputs.tables.time_cells import joined

_CLOCK = r"\d\d?[:.]\d\d(:00)?"
_HOUR_TITLE = re.compile(
    r"(hour|hr|he|stunde|heure|ora|hora|uur|period|quarter)_?\d\d?[ab]?(_?q\d)?(_.*)?"
    rf"|{_CLOCK}(_?[-–]_?{_CLOCK})?|\d\d?_?[-–]_?\d\d?"
)
_NUMBERED_TITLE = re.compile(r"[hq]?\d\d?[abh]?")
_BLOCK = re.compile(r"(NEGPOS|POS|NEG)_(\d\d)_(\d\d)", re.IGNORECASE)
_DIRECTIONS = {"POS": "up", "NEG": "down", "NEGPOS": "symmetric"}


def refuse_a_row_for_each_day(table: Table) -> None:
    """Refuse a table with a column for each hour, of which `--column` would take only one."""
    cells = (cell for row in table.rows[:5] for cell in row)
    if any(re.search(r"(?<![\d:+-])(?!0?0:00)\d\d?:\d\d", cell) for cell in cells):
        return  # its rows have times of day
    for titles in (table.header, *(cells for _, cells in table.above)):
        keys = set(map(column_key, titles))
        hours = sum(bool(_HOUR_TITLE.fullmatch(key)) for key in keys)
        numbers = {*map(str, range(1, 24))} <= {key.strip("hq").lstrip("0") for key in keys}
        if hours > 3 or (numbers and sum(map(bool, map(_NUMBERED_TITLE.fullmatch, keys))) > 22):
            cause = (
                "has a row for each day and a column for each hour, which is not read; unpivot it "
                "(pandas.melt, or Unpivot Columns in Excel) to a row for each hour, "
                "with the time at which that hour starts"
            )
            raise InputError(table.fault(cause))


def with_first_title(table: Table) -> Table:
    """Call a first column of times `#1` if it has no title, so that a layout can name it."""
    is_untitled = column_key(table.header[0]) in ("", "unnamed:_0")
    if is_untitled and any(holds_time(row[0]) for row in table.rows[:5]):
        return replace(table, header=["#1", *table.header[1:]])
    return table


def with_directions(table: Table) -> Table:
    """Add the column `direction` to a table of blocks, so that `--where` can choose one."""
    if table.has("direction"):
        return table
    ways = (_DIRECTIONS[block[1].upper()] if block else "" for block in _blocks(table))
    width = len(table.header)
    rows = [[*row[:width], way] for row, way in zip(table.rows, ways, strict=True)]
    return replace(table, header=[*table.header, "direction"], rows=rows)


def block_edges(table: Table, days: list[str], role: str) -> list[str]:
    """Join each row's day to the hour at which its block starts (`role` "time") or ends."""
    hours = []
    for block, line in zip(_blocks(table), table.lines, strict=True):
        if not block:
            cause = "its product is not a block of hours, such as POS_00_04 or NEGPOS_00_04"
            raise InputError(Fault(cause, str(table.path), line))
        hours.append(f"{block[2 if role == 'time' else 3]}:00")
    return joined([days, hours])


def _blocks(table: Table) -> list[re.Match[str] | None]:
    return list(map(_BLOCK.fullmatch, table.cells_at(table.matching("product(name)?")[:1])))
