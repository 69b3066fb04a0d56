"""The one reader of tables: CSV or xlsx, as people save them. Cells stay text."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import compress, islice
from pathlib import Path

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.tables.files import check_size, decode, read_bytes
from vpp_reserve.inputs.tables.writer import unguarded

MAX_ROWS = 5_000_000
MAX_CELLS = 50_000_000

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 60
_NO_VALUE = {"", "-", "–", "—", "na", "n/a", "n.a.", "n/e", "#n/a", "#nv", "nan", "null", "none"}
_TOTAL = re.compile(r"((grand|sub) ?)?(totale?s?|sum(me|ma)?|somme|gesamt(summe)?|totaal):?", re.I)

_UNIT = re.compile(r"(^|[_/])([kmg]?(wh?|va|var)|°[cf]|%|eur|€|min)($|[_/])")
_FORMULA_WITHOUT_RESULT = re.compile(
    rb'<c (?![^<>]*t="str")[^<>]*+><f[^<>]*+>[^<]*+</f>(<v ?/>|<v></v>)?</c>'
)

Line = tuple[int, list[str]]  # a line's number and its cells
Rows = list[Line]
Wanted = Callable[[str], bool]


class ExactNumber(str):
    """A spreadsheet's numeric cell, whose decimal mark is not in doubt."""


@dataclass(frozen=True)
class Table:
    """A file's header and the rows below it, with every cell as text."""

    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]  # where each row stands in the file
    delimiter: str | None  # None for a spreadsheet
    faults: list[Fault]  # of rows that were left out
    preamble: list[str] = field(default_factory=list)  # the lines above the header
    units: list[str] = field(default_factory=list)  # the row of units below the header, if any

    def fault(self, cause: str, column: str | None = None) -> Fault:
        return Fault(cause, str(self.path), column=column)

    def has(self, name: str) -> bool:
        return column_key(name) in self._places

    def column(self, name: str) -> list[str]:
        """Return the cells under the title `name`, whatever its letter case."""
        places = self._places[column_key(name)]
        places = [i for i in places if self.header[i] == name] or places
        if len(places) > 1:
            raise InputError(self.fault("the header has this column twice", name))
        return self.cells_at(places)

    def matching(self, pattern: str) -> list[int]:
        """Return the positions of the columns whose whole `column_key` matches `pattern`."""
        keys = map(column_key, self.header)
        return [place for place, key in enumerate(keys) if key and re.fullmatch(pattern, key[:200])]

    def title_at(self, places: Sequence[int]) -> str:
        return " + ".join(self.header[place] for place in places)

    def cells_at(self, places: Sequence[int]) -> list[str]:
        """Return one column's cells, or several columns joined, such as a date and a time."""
        if len(places) == 1:
            return [row[places[0]] for row in self.rows]
        joined = []
        for row in self.rows:
            parts = [row[place] for place in places]
            if ":" in parts[1]:  # a spreadsheet's date comes with the time of midnight
                parts[0] = parts[0].removesuffix(" 00:00:00")
            joined.append("" if any(map(is_blank, parts)) else " ".join(parts))
        return joined

    def numbered(self, places: list[int]) -> str:
        return ", ".join(f"#{place + 1} {self.header[place]!r}" for place in places[:30])

    @property
    def listed_titles(self) -> str:
        return ", ".join(repr(title[:80]) for title in self.header[:30] if title)

    def only(self, keep: Sequence[bool]) -> "Table":
        """Return the table with just the rows for which `keep` is true."""
        rows, lines = list(compress(self.rows, keep)), list(compress(self.lines, keep))
        return replace(self, rows=rows, lines=lines)

    def require_rows(self) -> None:
        if not self.rows:
            raise InputError(self.fault("has no rows of data below its header"))

    @property
    def starts_with_units(self) -> bool:
        """Whether the first row has no number, and names a unit."""
        cells = self.rows[0] if self.rows else []
        has_number = any(re.search(r"(?<![m^])\d", cell) for cell in cells)
        return not has_number and any(_UNIT.search(column_key(cell)) for cell in cells)

    def without_units(self) -> "Table":
        return replace(self, rows=self.rows[1:], lines=self.lines[1:], units=self.rows[0])

    def refusing_units(self) -> "Table":
        """Turn a row of units into a fault, for a table whose titles fix the units."""
        if not self.starts_with_units:
            return self
        cause = "looks like a row of units; remove it, and use the units in the columns' names"
        fault = Fault(cause, str(self.path), self.lines[0])
        return replace(self.without_units(), faults=[fault, *self.faults])

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for place, title in enumerate(self.header):
            places.setdefault(column_key(title), []).append(place)
        return places


def column_key(title: str) -> str:
    """Normalise a title, so that `p_kw`, `P KW` and `p [kW]` give the same key."""
    plain = unicodedata.normalize("NFKC", title).casefold()
    return re.sub(r"[\s_()\[\]]+", "_", plain).strip("_")


def is_blank(cell: str) -> bool:
    """Whether the cell is empty, or holds one of the marks for a missing value."""
    return cell.casefold() in _NO_VALUE


def is_total_label(cell: str) -> bool:
    """Whether the cell marks its row as the sum of the others."""
    return bool(_TOTAL.fullmatch(cell))


def read_table(
    path: Path,
    expected: Collection[str] | Wanted,
    *,
    sheet: str | None = None,
    max_rows: int = MAX_ROWS,
) -> Table:
    """Read `path`. The header is the first row that holds the most of the `expected` names.

    `expected` can also be a test of a column's key. Of a workbook, the sheet named `sheet` is
    read if there is one, and otherwise the sheet with the best header.
    """
    data = read_bytes(path)
    wanted = expected if callable(expected) else set(map(column_key, expected)).__contains__
    delimiter = None
    if data.startswith(b"PK\x03\x04"):
        rows = _best_sheet(_sheets(data, path, sheet, max_rows), wanted, path)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(Fault("is an old Excel file; save it as .xlsx or CSV", str(path)))
    else:
        text = decode(data, path)
        delimiter = max(_DELIMITERS, key=lambda mark: _delimiter_score(text, mark, wanted))
        _check_extent(max(text.count("\n"), text.count("\r")) - 1, text.count(delimiter), path)
        rows = _text_rows(text, delimiter, path, max_rows)
    if not rows:
        raise InputError(Fault("is empty; a table needs at least its header", str(path)))
    place = _find_header(rows, wanted)[1]
    count = len(rows) - place - 1
    _check_extent(count, count * len(rows[place][1]), path, max_rows)
    return _below_header(path, rows, place, delimiter)


def _check_extent(rows: int, cells: int, path: Path, max_rows: int = MAX_ROWS) -> None:
    if rows > max_rows:
        raise InputError(Fault(f"has more than the limit of {max_rows:,} rows", str(path)))
    if cells > MAX_CELLS:
        raise InputError(Fault(f"has more than the limit of {MAX_CELLS:,} cells", str(path)))


def _below_header(path: Path, rows: Rows, place: int, delimiter: str | None) -> Table:
    header = rows[place][1]
    preamble = [" ".join(filter(None, cells)) for _, cells in rows[:place]]
    table = Table(path, header, [], [], delimiter, [], preamble)
    # Under a header that ends in separators, a comma without quotes would shift cells unseen.
    named = max(i for i, title in enumerate(header, 1) if title)
    width = named if delimiter == "," else len(header)
    for line, cells in rows[place + 1 :]:
        if cells == header:  # two exports pasted together
            continue
        if delimiter and any(cells[width:]):
            cause = (
                f"has {len(cells)} cells under a header of {width}; "
                f"a value that holds {delimiter!r} needs quotes"
            )
            table.faults.append(Fault(cause, str(path), line, cells[0]))
            continue
        table.rows.append(cells + [""] * (len(header) - len(cells)))
        table.lines.append(line)
    return table


def _find_header(rows: Rows, wanted: Wanted) -> tuple[tuple[int, int], int]:
    """Find the likeliest header: its counts of wanted names and filled cells, and its position."""
    scores = [
        (sum(map(wanted, set(map(column_key, cells)))), sum(map(bool, cells)))
        for _, cells in rows[:_HEADER_WITHIN_ROWS]
    ]
    return (max(scores), scores.index(max(scores))) if scores else ((0, 0), 0)


def _delimiter_score(text: str, delimiter: str, wanted: Wanted) -> tuple[int, int]:
    try:
        rows = list(islice(_split(text[:1_000_000], delimiter, strict=False), _HEADER_WITHIN_ROWS))
    except csv.Error:
        return 0, 0
    return _find_header(rows, wanted)[0]


def _text_rows(text: str, delimiter: str, path: Path, max_rows: int) -> Rows:
    rows: Rows = []
    enough = max_rows + _HEADER_WITHIN_ROWS + 1  # to tell that there are too many
    # Padding after a closing quote is harmless; a quote that never closes swallows rows.
    for is_padded in (False, True):
        source = re.sub(r'" ++(?=[,;\t|\r\n]|$)', '"', text) if is_padded else text
        rows.clear()
        try:
            rows.extend(islice(_split(source, delimiter, strict=True), enough))
        except csv.Error as error:
            cause = f"is not valid CSV; check its quotes ({error})"
        else:
            return rows
    raise InputError(Fault(cause, str(path), rows[-1][0] + 1 if rows else 1))


def _split(text: str, delimiter: str, *, strict: bool) -> Iterator[Line]:
    source = io.StringIO(text, newline=None)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=strict)
    for cells in reader:
        cells = [_tidy(cell) for cell in cells]
        if any(cells) and not (len(cells) == 1 and cells[0].startswith("```")):
            yield reader.line_num, cells


def _tidy(cell: str) -> str:
    cell = cell.strip().strip("\ufeff\u200b\x1a")
    return unguarded(cell if cell.isascii() else unicodedata.normalize("NFC", cell))


def _best_sheet(sheets: dict[str, Rows], wanted: Wanted, path: Path) -> Rows:
    hits = {name: _find_header(rows, wanted)[0][0] for name, rows in sheets.items() if rows}
    best = [name for name in hits if hits[name] == max(hits.values())]
    if len(best) > 1 and hits[best[0]]:
        cause = f"the sheets {', '.join(best)} fit equally well; save the one meant as its own file"
        raise InputError(Fault(cause, str(path)))
    return sheets[best[0]] if best else []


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
        _check_extent(line - 1, seen, path)
        _check_extent(len(rows) - _HEADER_WITHIN_ROWS, 0, path, max_rows)
        if any(cells := [_cell_text(value) for value in row]):
            rows.append((line, cells))
    return rows


def _cell_text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return ExactNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime):  # times filled down by a formula drift by milliseconds
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)
    return "" if value is None else _tidy(str(value))
