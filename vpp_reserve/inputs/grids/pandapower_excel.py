"""Reads pandapower's workbooks cell by cell, as its `from_excel` would decode objects in them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vpp_reserve.inputs.grids.net import Contents, Record, check_rows, is_electrical, known_tables
from vpp_reserve.inputs.grids.pandapower_json import note_options, refuse_modules
from vpp_reserve.inputs.tables.workbook import read_sheets, sheet_values

_MAX_COLUMNS = 500


def read_excel(data: bytes, path: Path) -> Contents:
    contents = Contents()
    for sheet in read_sheets(data, path):
        name = sheet.name.strip().lower()
        rows = _rows(name, (list(map(_whole, row)) for row in sheet_values(sheet)))
        if name == "parameters":
            for index, row in rows:  # one row, or before version 2 a row for each
                contents.parameters |= {index: row["parameter"]} if "parameter" in row else row
        elif name == "user_pf_options":
            note_options(rows[0][1] if rows else {}, contents)
        else:
            contents.tables[name] = rows
    return contents


def _whole(cell: object) -> object:
    """A workbook stores every number as a float, also the index of a bus."""
    return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15 else cell


def _rows(name: str, lines: Iterator[list[Any]]) -> list[tuple[Any, Record]]:
    """Return a sheet's rows, indexed by its first column; none if the sheet is not needed."""
    header: list[str] = []
    rows: list[tuple[Any, Record]] = []
    for number, cells in enumerate(lines):
        check_rows(f"the sheet {name}", number)
        if all(cell is None for cell in cells[:_MAX_COLUMNS]):
            continue
        if not header:
            header = [str(title or "").strip() for title in cells]
            wanted = name in ("parameters", "user_pf_options", *known_tables())
            if not wanted and not is_electrical(name, header):
                return []
            if len(header) > _MAX_COLUMNS:
                raise ValueError(f"its sheet {name} has more than {_MAX_COLUMNS} columns")
            continue
        for cell in cells[: len(header)]:
            if isinstance(cell, str):
                refuse_modules(cell)
        padded = [*cells[1 : len(header)], *[None] * len(header)]
        rows.append((cells[0], dict(zip(header[1:], padded, strict=False))))
        check_rows(name, len(rows))
    return rows
