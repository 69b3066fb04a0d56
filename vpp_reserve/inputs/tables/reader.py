"""The one reader of tables: CSV or workbooks as people save them, and frames. Cells stay text."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from pathlib import Path

from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.tables.csv_text import text_rows
from vpp_reserve.inputs.tables.files import MAX_ROWS, check_extent, decode, read_content
from vpp_reserve.inputs.tables.header import (
    HEADER_WITHIN_ROWS,
    Rows,
    Wanted,
    as_titles,
    count_wanted,
    holds_data,
    holds_time,
    is_comment,
)
from vpp_reserve.inputs.tables.time_cells import joined
from vpp_reserve.inputs.tables.workbook import is_workbook, workbook_rows

_NO_VALUE = {"", "-", "--", "---", "–", "—", "na", "n/a", "n.a.", "n/e", "n.e.", "k.a.", "n.v."}
_NO_VALUE |= {"#n/a", "#nv", "nan", "nat", "<na>", "null", "none", "missing"}
_TOTAL = re.compile(r"((grand|sub) ?)?(totale?s?|sum(me|ma)?|somme|gesamt(summe)?|totaal):?", re.I)

_UNIT = re.compile(r"(^|[_/])([kmg]?(wh?|va|var)|°[cf]|%|eur|chf|[€$£]|min)($|[_/])")

_ONLY_TABLES = "only CSV, .xlsx, .xls and .ods are read, so download or save the table as one"
_NO_TABLE = {  # by how the text starts
    "JSON": r'\{\s*["}]|\[\s*([\[{\]]|"[^"]*"\s*[,\]]|-?\d[\d.]*\s*,)',
    "XML or HTML": r"(?i)<([?!]|(html|table|body|head|meta|style|div)\b|[\w:]+(\s+xmlns|>\s*<))",
    "a weather file of EnergyPlus (EPW)": r'(?s)"?LOCATION"?[,;].*\n"?(DESIGN COND|DATA PERIODS)',
}


@dataclass(frozen=True)
class Table:
    """A file's header and the rows below it, with every cell as text."""

    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]  # where each row stands in the file
    delimiter: str | None  # None for a spreadsheet
    faults: list[Fault]  # of rows that were left out
    above: Rows = field(default_factory=list)  # titles, comments and metadata above the header
    second_table: Fault | None = None  # one of `faults`: another header, at which reading stopped
    units: list[str] = field(default_factory=list)  # the row of units below the header, if any
    below: Rows = field(default_factory=list)  # comments and lines of text at the table's foot

    def fault(self, cause: str, column: str | None = None) -> Fault:
        return Fault(cause, str(self.path), column=column)

    def has(self, name: str) -> bool:
        return column_key(name) in self._places

    def place(self, name: str) -> int:
        """Return the position of the title `name`, whatever its letter case."""
        places = self._places[column_key(name)]
        places = [i for i in places if self.header[i] == name] or places
        if len(places) > 1:
            raise InputError(self.fault("the header has this column twice", name))
        return places[0]

    def column(self, name: str) -> list[str]:
        return self.cells_at([self.place(name)])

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
        columns = ([row[place] for row in self.rows] for place in places)
        return joined([["" if is_blank(cell) else cell for cell in cells] for cells in columns])

    @cached_property
    def preamble(self) -> list[str]:
        """The lines above the header, as text."""
        return [(self.delimiter or ";").join(filter(None, cells)) for _, cells in self.above]

    @cached_property
    def remarks(self) -> dict[int, str]:
        """The start of each line above the header and at the foot, by its number."""
        mark, rows = self.delimiter or ";", self.above + self.below
        return {line: mark.join(filter(None, cells))[:2000] for line, cells in rows}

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
    content = read_content(path)
    wanted = expected if callable(expected) else set(map(column_key, expected)).__contains__
    delimiter: str | None
    if not isinstance(content, bytes):
        # Its text cells are read as in the comma-separated file that it is saved as.
        rows = [(line, list(cells)) for line, cells in enumerate(content, 1) if any(cells)]
        place, delimiter = 0, ","
    elif is_workbook(content):
        (rows, place), delimiter = workbook_rows(content, path, wanted, sheet, max_rows), None
    else:
        rows, place, delimiter = text_rows(_table_text(content, path), path, wanted, max_rows)
    if not rows:
        raise InputError(Fault("is empty; a table needs at least its header", str(path)))
    count = len(rows) - place - 1
    check_extent(count, count * len(rows[place][1]), path, max_rows)
    table = Table(path, as_titles(rows[place][1]), [], [], delimiter, [], rows[:place])
    foot = rows[place + 1 :][-HEADER_WITHIN_ROWS:]
    table.below.extend(row for row in foot if _is_text(row[1]) and row[1] != table.header)
    return _with_rows(table, _without_comments(rows[place + 1 :], table), wanted)


def _is_text(cells: list[str]) -> bool:
    return is_comment(cells[0]) or not any(cells[1:]) or not holds_data(cells)


def _table_text(data: bytes, path: Path) -> str:
    text = decode(data, path, f"; {_ONLY_TABLES}")
    for name, start in _NO_TABLE.items():
        if re.match(start, text[:10_000].lstrip()):
            raise InputError(Fault(f"is {name}; {_ONLY_TABLES}", str(path)))
    return text


def _without_comments(rows: Rows, table: Table) -> Rows:
    """Leave out the comments. A row with values can be a device's, whose id is like #1."""
    plain = (cells for _, cells in rows if not is_comment(cells[0]) and holds_data(cells))
    starts_with_time = holds_time(next(plain, [""])[0])
    kept: Rows = []
    for line, cells in rows:
        is_remark = is_comment(cells[0]) and (
            starts_with_time or any(cells[len(table.header) :]) or not holds_data(cells[1:])
        )
        if is_remark and re.fullmatch(r"#\w+", cells[0]) and any(cells[1:]):
            is_remark = starts_with_time
        if not is_remark:
            kept.append((line, cells))
    return kept


def _with_rows(table: Table, rows: Rows, wanted: Wanted) -> Table:
    header, delimiter, path = table.header, table.delimiter, str(table.path)
    keys = list(map(column_key, header))
    order = None  # of the columns, below a header that repeats ours in another order
    # Under a header that ends in separators, a comma without quotes would shift cells unseen.
    named = max(i for i, title in enumerate(header, 1) if title)
    width = named if delimiter == "," else len(header)
    for place, (line, cells) in enumerate(rows):
        padded = cells + [""] * (len(header) - len(cells))
        if cells == header or not holds_data(cells):
            own = list(map(column_key, padded))
            if sorted(own) == sorted(keys):  # two exports pasted together
                order = None if own == keys else [own.index(key) for key in keys]
                continue
            is_header = count_wanted(cells, wanted) > 1 or (own[0] == keys[0] and wanted(own[0]))
            has_data = any(holds_data(below) for _, below in rows[place + 1 : place + 3])
            if is_header and has_data and table.rows:
                cause = "begins a second table with other columns; give each table its own file"
                fault = Fault(cause, path, line)
                return replace(table, faults=[*table.faults, fault], second_table=fault)
            if any(cells[width:]):  # a sentence with commas, such as a note on the source
                padded = [" ".join(cells), *[""] * (len(header) - 1)]
        if delimiter and any(padded[width:]):
            cause = (
                f"has {len(cells)} cells under a header of {width}; "
                f"a value that holds {delimiter!r} needs quotes"
            )
            table.faults.append(Fault(cause, path, line, cells[0]))
            continue
        table.rows.append([padded[i] for i in order] if order else padded)
        table.lines.append(line)
    return table
