"""Reads workbooks (.xlsx, .xls, .ods) with calamine, and finds the sheet that fits best."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

from python_calamine import CalamineSheet, CellError, SheetTypeEnum, load_workbook

from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.tables.files import check_extent, check_size
from vpp_reserve.inputs.tables.frames import cell_text
from vpp_reserve.inputs.tables.header import (
    HEADER_WITHIN_ROWS,
    Rows,
    Wanted,
    as_titles,
    count_wanted,
    find_header,
    tidy,
)

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

_FORMULA = rb'<(?:\w+:)?c (?![^<>]*t="str")[^<>]*+><(?:\w+:)?f\b[^<>]*+>(?:[^<]*+</(?:\w+:)?f>)?'
_NO_RESULT = (
    _FORMULA + rb"(<(\w+:)?v ?/>|<(\w+:)?v></(\w+:)?v>)?</(\w+:)?c>",
    rb"<table:table-cell (?![^<>]*value-type=)[^<>]*table:formula=[^<>]*(/>|></table:)",
)
# XlsxWriter stores 0 for every formula, and asks the spreadsheet to work them out on loading.
_ZERO_FOR_A_RESULT = _FORMULA + rb"<v>0</v>"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _XLS))


def workbook_rows(
    data: bytes, path: Path, wanted: Wanted, sheet: str | None, max_rows: int
) -> tuple[Rows, int]:
    """Return the rows of the sheet with the best header, and the header's position among them."""
    sheets = {
        own.name: rows
        for own in read_sheets(data, path, sheet)
        if (rows := _text_rows(own, path, max_rows))
    }
    places = {name: find_header(rows, wanted)[1] for name, rows in sheets.items()}
    hits = {
        name: count_wanted(as_titles(sheets[name][at][1]), wanted) for name, at in places.items()
    }
    best = [name for name in hits if hits[name] == max(hits.values())]
    if len(best) > 1 and hits[best[0]]:
        cause = f"the sheets {', '.join(best)} fit equally well; save the one meant as its own file"
        raise InputError(Fault(cause, str(path)))
    return (sheets[best[0]], places[best[0]]) if best else ([], 0)


def read_sheets(data: bytes, path: Path, name: str | None = None) -> Iterator[CalamineSheet]:
    """Yield the sheet whose `column_key` is `name` if there is one, and otherwise every sheet."""
    with _refusing_damage(path):
        if data.startswith(_ZIP):
            _check_archive(zipfile.ZipFile(io.BytesIO(data)), path)
        book = load_workbook(io.BytesIO(data))
    names = [own.name for own in book.sheets_metadata if own.typ == SheetTypeEnum.WorkSheet]
    for own in [own for own in names if column_key(own) == name] or names:
        with _refusing_damage(path):
            sheet = book.get_sheet_by_name(own, load_merged_cells=False)
        last_row, last_column = sheet.end or (0, 0)
        check_extent(last_row, (last_row + 1) * (last_column + 1), path)
        yield sheet


def sheet_values(sheet: CalamineSheet) -> Iterator[list[Any]]:
    """Yield a sheet's rows from the first. An error such as #REF! stays, as it is no empty cell."""
    margin = [None] * (sheet.start or (0, 0))[1]
    for row in sheet.iter_rows(preserve_errors=True, empty_as_none=True) if sheet.end else ():
        yield margin + [cell.value if isinstance(cell, CellError) else cell for cell in row]


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        cause = f"cannot be read as a workbook (.xlsx, .xls or .ods): {error}"
        raise InputError(Fault(cause, str(path))) from None


def _check_archive(archive: zipfile.ZipFile, path: Path) -> None:
    """Refuse too much content, and formulas without results, which would read as defaults."""
    check_size(sum(part.file_size for part in archive.infolist()), path)
    names = archive.namelist()
    if not {"[Content_Types].xml", "content.xml"} & {*names}:
        raise InputError(Fault("is a zip file but no workbook; unpack it", str(path)))
    book = archive.read("xl/workbook.xml") if "xl/workbook.xml" in names else b""
    patterns = [*_NO_RESULT, _ZERO_FOR_A_RESULT] if b'fullCalcOnLoad="1"' in book else _NO_RESULT
    for xml in (archive.read(n) for n in names if "worksheets/" in n or n == "content.xml"):
        check_extent(0, _cells_spanned(xml), path)
        has_formulas = b"f>" in xml or b"table:formula" in xml
        if has_formulas and any(re.search(pattern, xml) for pattern in patterns):
            cause = "has formulas without their results; recalculate and save it in a spreadsheet"
            raise InputError(Fault(cause, str(path)))


def _cells_spanned(xml: bytes) -> int:
    """Count the cells up to a sheet's furthest value, as calamine gives each of them memory."""
    columns = set(re.findall(rb'<c r="([A-Z]{1,3})\d[^<>/]*+>', xml))
    last_start = xml.rfind(b"<c ", 0, xml.rfind(b"</c>"))
    if not columns or not (last := re.match(rb'<c r="[A-Z]+(\d{1,9})', xml[last_start:])):
        return 0
    letters = max(columns, key=lambda letters: (len(letters), letters))
    return int(last[1]) * sum((code - 64) * 26**at for at, code in enumerate(letters[::-1]))


def _text_rows(sheet: CalamineSheet, path: Path, max_rows: int) -> Rows:
    rows: Rows = []
    for line, values in enumerate(sheet_values(sheet), 1):
        check_extent(len(rows) - HEADER_WITHIN_ROWS, 0, path, max_rows)
        if values.count(None) < len(values) and any(cells := list(map(_cell_text, values))):
            rows.append((line, cells))
    return rows


def _cell_text(value: object) -> str:
    if isinstance(value, datetime):  # times filled down by a formula drift by milliseconds
        return str((value + timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(value, timedelta):  # as 24:00 is stored
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if type(value) is date:  # as calamine gives midnight
        return f"{value} 00:00:00"
    return tidy(value) if isinstance(value, str) else cell_text(value)
