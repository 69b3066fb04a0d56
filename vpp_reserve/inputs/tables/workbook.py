"""Reads the rows of an .xlsx workbook as text, from the sheet that fits best."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.tables.files import check_extent, check_size
from vpp_reserve.inputs.tables.header import (
    HEADER_WITHIN_ROWS,
    Rows,
    Wanted,
    as_titles,
    column_key,
    count_wanted,
    find_header,
    tidy,
)

_FORMULA_WITHOUT_RESULT = re.compile(
    rb'<c (?![^<>]*t="str")[^<>]*+><f[^<>]*+>[^<]*+</f>(<v ?/>|<v></v>)?</c>'
)


class ExactNumber(str):
    """A spreadsheet's numeric cell, whose decimal mark is not in doubt."""


def workbook_rows(
    data: bytes, path: Path, wanted: Wanted, sheet: str | None, max_rows: int
) -> tuple[Rows, int]:
    """Return the rows of the sheet with the best header, and the header's position among them."""
    sheets = {name: rows for name, rows in _sheets(data, path, sheet, max_rows).items() if rows}
    places = {name: find_header(rows, wanted)[1] for name, rows in sheets.items()}
    hits = {
        name: count_wanted(as_titles(sheets[name][at][1]), wanted) for name, at in places.items()
    }
    best = [name for name in hits if hits[name] == max(hits.values())]
    if len(best) > 1 and hits[best[0]]:
        cause = f"the sheets {', '.join(best)} fit equally well; save the one meant as its own file"
        raise InputError(Fault(cause, str(path)))
    return (sheets[best[0]], places[best[0]]) if best else ([], 0)


def _sheets(data: bytes, path: Path, name: str | None, max_rows: int) -> dict[str, Rows]:
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        parts = archive.infolist()
        check_size(sum(part.file_size for part in parts), path)
        if not any(part.filename == "[Content_Types].xml" for part in parts):
            cause = "is a zip file but no .xlsx workbook; unpack it, or save it as .xlsx or CSV"
            raise InputError(Fault(cause, str(path)))
        # Such a cell would read as empty, and so take its column's default.
        sheet_parts = (part for part in parts if "worksheets/" in part.filename)
        if any(_FORMULA_WITHOUT_RESULT.search(archive.read(part)) for part in sheet_parts):
            cause = "has formulas without their results; open it in a spreadsheet and save it"
            raise InputError(Fault(cause, str(path)))
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            named = [sheet for sheet in book.worksheets if column_key(sheet.title) == name]
            sheets = {}
            for sheet in named or book.worksheets:
                sheet.reset_dimensions()  # some writers misstate them
                sheets[sheet.title] = _sheet_rows(sheet.iter_rows(values_only=True), path, max_rows)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(Fault(f"is not a readable .xlsx file: {error}", str(path))) from None
    return sheets


def _sheet_rows(values: Iterable[tuple[object, ...]], path: Path, max_rows: int) -> Rows:
    rows: Rows = []
    seen = 0
    for line, row in enumerate(values, 1):
        seen += len(row)
        check_extent(line - 1, seen, path)
        check_extent(len(rows) - HEADER_WITHIN_ROWS, 0, path, max_rows)
        if any(cells := [_cell_text(value) for value in row]):
            rows.append((line, cells))
    return rows


def _cell_text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return ExactNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime):  # times filled down by a formula drift by milliseconds
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)
    return "" if value is None else tidy(str(value))
