"""Splits CSV text into rows of cells, with the separator that gives the best header."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.tables.files import check_extent
from vpp_reserve.inputs.tables.header import (
    HEADER_WITHIN_ROWS,
    MOST_COMMENTS,
    Line,
    Rows,
    Wanted,
    find_header,
    is_comment,
    tidy,
)

_DELIMITERS = ",;\t|"
_MOST_LINES_IN_A_HEADER = 50  # a title in quotes can hold line breaks


def text_rows(text: str, path: Path, wanted: Wanted, max_rows: int) -> tuple[Rows, int, str]:
    """Return the text's rows, the position of the header among them, and the separator."""
    lines = io.StringIO(text[:1_000_000], newline=None).readlines()
    tops = {mark: list(_top_rows(lines, mark)) for mark in _DELIMITERS}
    found = {mark: find_header(top, wanted) for mark, top in tops.items()}

    def rank(mark: str) -> tuple[object, ...]:
        score, place = found[mark]
        # Commas also stand in sentences and numbers, so another mark that does as well is meant.
        return score, bool(score) and mark != "," and len(tops[mark][place][1]) > 1

    delimiter = max(_DELIMITERS, key=rank)
    check_extent(max(text.count("\n"), text.count("\r")) - 1, text.count(delimiter), path)
    place = found[delimiter][1]
    top = tops[delimiter][: place + 1]
    body = _body(text, delimiter, top[-1][0] if top else 0, path, max_rows)
    return top + body, place, delimiter


def _top_rows(lines: list[str], delimiter: str) -> Iterator[Line]:
    """Yield the rows that could be the header. Above it, a stray quote harms only its own line."""
    done = plain = comments = 0
    while done < len(lines) and plain < HEADER_WITHIN_ROWS + 3 and comments < MOST_COMMENTS:
        line = lines[done]
        span = 1 if is_comment(line.lstrip()) else _MOST_LINES_IN_A_HEADER
        own = lines[done : done + span]
        reader = csv.reader(own, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            cells, done = next(reader), done + reader.line_num
        except csv.Error:
            cells, done = _split_alone(line, delimiter), done + 1
        if cells := _filled(cells):
            comments += is_comment(cells[0])
            plain += not is_comment(cells[0])
            yield done, cells


def _body(text: str, delimiter: str, after_line: int, path: Path, max_rows: int) -> Rows:
    rows: Rows = []
    # Padding after a closing quote is harmless; a quote that never closes swallows rows.
    for is_padded in (False, True):
        source = re.sub(r'" ++(?=[,;\t|\r\n]|$)', '"', text) if is_padded else text
        rows.clear()
        try:
            rows.extend(islice(_split(source, delimiter, after_line), max_rows + 1))
        except csv.Error as error:
            cause = f"is not valid CSV; check its quotes ({error})"
        else:
            return rows
    raise InputError(Fault(cause, str(path), (rows[-1][0] if rows else after_line) + 1))


def _split(text: str, delimiter: str, after_line: int) -> Iterator[Line]:
    row_end = 0  # the line on which the last row ended

    def lines() -> Iterator[str]:
        for count, line in enumerate(islice(io.StringIO(text, newline=None), after_line, None)):
            if count == row_end and '"' in line and is_comment(line.lstrip()):
                # A comment's quotes need not pair up, so it is quoted anew.
                cells = (cell.replace('"', '""') for cell in _split_alone(line, delimiter))
                yield delimiter.join(f'"{cell}"' for cell in cells)
            else:
                yield line

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
    for cells in reader:
        row_end = reader.line_num
        if filled := _filled(cells):
            yield after_line + row_end, filled


def _split_alone(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a cell beyond the module's limit
        return [line[:1000]]


def _filled(cells: list[str]) -> list[str]:
    """Tidy the cells. An empty row, or the fence of a Markdown block, gives none."""
    cells = [tidy(cell) for cell in cells]
    return cells if any(cells) and not (len(cells) == 1 and cells[0].startswith("```")) else []
