"""The one reader of tables: CSV or xlsx, as people save them. Cells stay text."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from vpp_reserve.case.files import check_size, decode, read_bytes
from vpp_reserve.errors import Fault, InputError

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 60

Rows = list[tuple[int, list[str]]]


class ExactNumber(str):
    """A spreadsheet's numeric cell, whose decimal mark is not in doubt."""


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]  # where each row stands in the file
    delimiter: str | None  # None for a spreadsheet
    faults: list[Fault]  # of rows that were left out

    def has(self, name: str) -> bool:
        return column_key(name) in map(column_key, self.header)

    def column(self, name: str) -> list[str]:
        """The cells under `name`, whatever its letter case."""
        place = self._place(name)
        return [row[place] for row in self.rows]

    def cell(self, name: str, row: int) -> str:
        return self.rows[row][self._place(name)]

    def _place(self, name: str) -> int:
        places = [i for i, title in enumerate(self.header) if column_key(title) == column_key(name)]
        if len(places) > 1:
            places = [i for i in places if self.header[i] == name] or places
        if len(places) > 1:
            raise InputError(Fault("the header has this column twice", str(self.path), column=name))
        return places[0]


def column_key(title: str) -> str:
    return re.sub(r"\s+", "_", title.strip()).casefold()


def read_table(path: Path, expected: Collection[str]) -> Table:
    """Read `path`. The header is the first row that holds the most of the `expected` names."""
    data = read_bytes(path)
    keys = {column_key(name) for name in expected}
    delimiter = None
    if data.startswith(b"PK\x03\x04"):
        rows = max(_sheets(data, path), key=lambda sheet: _find_header(sheet, keys)[0], default=[])
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(Fault("is an old Excel file; save it as .xlsx or CSV", str(path)))
    else:
        text = decode(data, path)
        delimiter = max(_DELIMITERS, key=lambda mark: _delimiter_score(text, mark, keys))
        rows = _text_rows(text, delimiter, path)
    if not rows:
        raise InputError(Fault("is empty; a table needs at least its header", str(path)))
    return _below_header(path, rows[_find_header(rows, keys)[1] :], delimiter)


def _below_header(path: Path, rows: Rows, delimiter: str | None) -> Table:
    header = rows[0][1]
    table = Table(path, header, [], [], delimiter, [])
    for line, cells in rows[1:]:
        if cells == header:  # two exports pasted together
            continue
        if delimiter and any(cells[len(header) :]):
            cause = (
                f"has {len(cells)} cells under a header of {len(header)}; "
                f"a value that holds {delimiter!r} needs quotes"
            )
            table.faults.append(Fault(cause, str(path), line, cells[0]))
            continue
        table.rows.append(cells + [""] * (len(header) - len(cells)))
        table.lines.append(line)
    return table


def _find_header(rows: Rows, keys: set[str]) -> tuple[int, int]:
    """How many of `keys` the best row holds, and its position."""
    hits = [len(keys & set(map(column_key, cells))) for _, cells in rows[:_HEADER_WITHIN_ROWS]]
    return (max(hits), hits.index(max(hits))) if hits else (0, 0)


def _delimiter_score(text: str, delimiter: str, keys: set[str]) -> tuple[int, int]:
    try:
        rows = list(islice(_split(text[:1_000_000], delimiter, strict=False), _HEADER_WITHIN_ROWS))
    except csv.Error:
        return 0, 0
    hits, place = _find_header(rows, keys)
    return hits, len(rows[place][1]) if rows else 0


def _text_rows(text: str, delimiter: str, path: Path) -> Rows:
    rows: Rows = []
    try:
        rows.extend(_split(text, delimiter, strict=True))
    except csv.Error as error:
        # Padding after a closing quote is harmless; a quote that never closes swallows rows.
        if "expected after" in str(error) and text.count('"') % 2 == 0:
            return list(_split(text, delimiter, strict=False))
        line = rows[-1][0] + 1 if rows else 1
        raise InputError(
            Fault(f"is not valid CSV; check its quotes ({error})", str(path), line)
        ) from None
    return rows


def _split(text: str, delimiter: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    source = io.StringIO(text, newline=None)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=strict)
    for cells in reader:
        cells = [cell.strip().strip("\ufeff\u200b\x1a") for cell in cells]
        if any(cells):
            yield reader.line_num, cells


def _sheets(data: bytes, path: Path) -> list[Rows]:
    import openpyxl

    try:
        check_size(
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()), path
        )
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = []
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers misstate them
                texts = ([_cell_text(v) for v in row] for row in sheet.iter_rows(values_only=True))
                sheets.append([(line, cells) for line, cells in enumerate(texts, 1) if any(cells)])
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(Fault(f"is not a readable .xlsx file: {error}", str(path))) from None
    return sheets


def _cell_text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return ExactNumber(repr(value).removesuffix(".0"))
    return "" if value is None else str(value).strip()
