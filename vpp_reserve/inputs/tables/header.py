"""Finds a table's header among title rows, comments and blocks of metadata."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from itertools import islice, takewhile

from vpp_reserve.case.settings import column_key
from vpp_reserve.inputs.tables.writer import unguarded

HEADER_WITHIN_ROWS = 60  # comments do not count
_MOST_COMMENTS = 1000

Line = tuple[int, list[str]]  # a line's number and its cells
Rows = list[Line]
Wanted = Callable[[str], bool]  # tests a column's key
Score = tuple[int, ...]

_NUMBER = re.compile(r"[-+−]?\d[\d\W]*")
_DATE_OR_CLOCK = re.compile(r"\d[./-]\d\d?[./-]\d\d|(?<![\d+-])\d+:\d\d")
_ROWS_SEEN_BELOW = 3


def trimmed(cell: str) -> str:
    # A name with a no-break space must match the same name in another table.
    return unicodedata.normalize("NFC", cell.replace("\xa0", " ").strip().strip("\ufeff\u200b"))


def tidy(cell: str) -> str:
    """Trim a file's cell, and take off what guards it from being run as a formula."""
    return cell.strip() if cell.isascii() and "'" not in cell else unguarded(trimmed(cell))


def is_comment(text: str) -> bool:
    """Whether a line, or a row's first cell, starts as a comment does. #N/A is a missing value."""
    return text.startswith(("#", "//")) and not re.match(r"#N/?[AV]\b", text, re.IGNORECASE)


def holds_time(cell: str) -> bool:
    return bool(_DATE_OR_CLOCK.search(cell[:200]))


def holds_data(cells: list[str]) -> bool:
    """Whether any cell is a number or a time."""
    return any(map(_NUMBER.fullmatch, reversed(cells))) or any(map(holds_time, cells))


def as_titles(cells: list[str]) -> list[str]:
    """Take the mark off a header that is written as a comment, as NumPy writes it."""
    return [cells[0].lstrip("#/ ") or cells[0], *cells[1:]] if is_comment(cells[0]) else cells


def count_wanted(cells: list[str], wanted: Wanted) -> int:
    return sum(map(wanted, set(map(column_key, cells))))


def top(rows: Iterable[Line]) -> Rows:
    """Take the rows that could be the header, and the few below that show whether one is."""
    taken: Rows = []
    plain = 0
    for row in islice(rows, HEADER_WITHIN_ROWS + _MOST_COMMENTS):
        taken.append(row)
        plain += not is_comment(row[1][0])
        if plain == HEADER_WITHIN_ROWS + _ROWS_SEEN_BELOW:
            break
    return taken


def find_header(rows: Rows, wanted: Wanted) -> tuple[Score, int]:
    """Find the likeliest header: its score, which is higher for a better one, and its position."""
    first = [cells for _, cells in top(rows)]
    plain = [place for place, cells in enumerate(first) if not is_comment(cells[0])]
    last = plain[HEADER_WITHIN_ROWS - 1] if len(plain) >= HEADER_WITHIN_ROWS else len(first)
    best: Score = ()
    best_place, seen = 0, set()
    for place, cells in enumerate(first[: last + 1]):
        later = (first[i] for i in plain if i > place and first[i] != cells)
        below = list(islice(later, _ROWS_SEEN_BELOW))
        titles = as_titles(cells)
        if titles != cells and below and not holds_data(below[0]):
            continue  # a comment can be the header only if the data follow it
        if (keys := frozenset(map(column_key, titles))) in seen:
            continue  # the header of a second export, pasted below the first
        seen.add(keys)
        count, fits = count_wanted(titles, wanted), _fits(titles, below)
        data = list(takewhile(holds_data, below)) if count > 1 else []
        # One wanted word is also found in a title such as "Prices in 2024", so the shape decides.
        score = (count * (count > 1), fits, count, len(data), sum(map(bool, titles)))
        if score > best:
            best, best_place = score, place
        if fits and sum(any(map(holds_time, row)) for row in data) == _ROWS_SEEN_BELOW:
            break  # the table has begun, so a later header is another table's
    return best, best_place


def _fits(titles: list[str], below: list[list[str]]) -> bool:
    """Whether the cells are words, and about as many as in a row of data below them."""
    named = sum(map(bool, titles))
    if named < 2 or holds_data(titles):
        return False
    sizes = [(len(cells), sum(map(bool, cells))) for cells in below if holds_data(cells)]
    return any(
        named == filled or (width == len(titles) and named >= filled - 1) for width, filled in sizes
    )
