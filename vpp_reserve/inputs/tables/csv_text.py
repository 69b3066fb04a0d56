"""Splits CSV text into rows with the csv module. The separator is that of the best header."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.tables.files import check_extent
from vpp_reserve.inputs.tables.header import Line, Rows, Wanted, find_header, is_comment, tidy, top

_DELIMITERS = ",;\t|"
_MOST_LINES_IN_A_ROW = 100  # a cell in quotes can hold line breaks


def text_rows(text: str, path: Path, wanted: Wanted, max_rows: int) -> tuple[Rows, int, str]:
    """Return the text's rows, the position of the header among them, and the separator."""
    first_lines = io.StringIO(text[:1_000_000], newline=None).readlines()
    tops = {mark: top(_rows(first_lines, mark)) for mark in _DELIMITERS}
    found = {mark: find_header(rows, wanted) for mark, rows in tops.items()}

    def rank(mark: str) -> tuple[object, ...]:
        score, place = found[mark]
        # Commas also stand in sentences and numbers, so another mark that does as well is meant.
        return score, bool(score) and mark != "," and len(tops[mark][place][1]) > 1

    delimiter = max(_DELIMITERS, key=rank)
    check_extent(max(text.count("\n"), text.count("\r")) - 1, text.count(delimiter), path)
    place = found[delimiter][1]
    head = tops[delimiter][: place + 1]
    lines = io.StringIO(f"{text}\n", newline=None).readlines()
    body = _rows(lines, delimiter, head[-1][0] if head else 0, path)
    return [*head, *islice(body, max_rows + 1)], place, delimiter


def _rows(
    lines: list[str], delimiter: str, done: int = 0, path: Path | None = None
) -> Iterator[Line]:
    """Yield the rows after `done` lines. Given the `path`, a quote that stays open is its fault.

    Titles and comments are prose, in which a stray quote must not swallow the lines below.
    """
    # Only a quote that is open at its line's end is read strictly, and then without its padding.
    padding = re.compile(f'" +(?=[{delimiter}\n])')
    lenient = csv.reader((), delimiter=delimiter, skipinitialspace=True).dialect
    strict = csv.reader((), lenient, strict=True).dialect
    while done < len(lines):
        line = lines[done]
        try:
            cells, count = next(csv.reader([line], lenient)), 1
            if cells and cells[-1].endswith("\n") and not is_comment(line.lstrip()):
                below = lines[done : done + _MOST_LINES_IN_A_ROW]
                reader = csv.reader((padding.sub('"', own) for own in below), strict)
                cells, count = next(reader), reader.line_num
        except csv.Error as error:
            if path:
                cause = f"is not valid CSV; check its quotes ({error})"
                raise InputError(Fault(cause, str(path), done + 1)) from None
            cells, count = line[:1000].split(delimiter), 1
        cells, done = list(map(tidy, cells)), done + count
        is_markdown_fence = len(cells) == 1 and cells[0].startswith("```")
        if any(cells) and not is_markdown_fence:
            yield done, cells
