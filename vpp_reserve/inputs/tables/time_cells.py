"""Makes one time of a row's cells: joins a date and a time of day, and cuts intervals."""

import re

INTERVAL = re.compile(r"\s[-–]\s|–|\s(?:to|bis)\s|(?<=[\dZ])/(?=\d{4}-)")

_MIDNIGHT = re.compile(r"[ T,]+(0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM) ?(Z|UTC|[+-][\d:]{4,5})?$")
# Spreadsheets and databases put a time of day on the first day of their calendar.
_DUMMY_DAY = re.compile(
    r"^(1899-12-3[01]|19(00|04|70)-01-01|3[01][./]12[./]1899|12/3[01]/1899)[ T]"
)
_WHOLE_DATE = re.compile(r"\d{4}[./-]\d\d?[./-]\d\d?[ T]|\d\d?[./-]\d\d?[./-]\d{4},? ")
# What follows a time of day: a word, an offset after UTC, or anything in brackets.
_ZONE = r"(?:\s(?![AP]M\b|Uhr\b)[A-Z][A-Za-z/_]+(?:[+-][\d:]+)?|\s?[(\[][^()\[\]]+[)\]])"
_ENDS_IN_ZONE = re.compile(rf"{_ZONE}$")
_ENDS_IN_OFFSET = re.compile(r"\d:\d\d(\.\d+)? ?(Z|[+-]\d\d(:?\d\d)?)$")
_HOURS = re.compile(rf"(.*\d\d,?\s)(\d\d?[AB]?)\s?[-–]\s?(\d\d?[AB]?)(?:\s?(?:h|Uhr))?({_ZONE})?")
_CLOCKS = re.compile(
    rf"(.*?(\d\d?)[AB]?[:hu](\d\d)(?::00)?)-((\d\d?)[AB]?[:hu](\d\d))(?::00)?({_ZONE})?"
)
_ROWS_SAMPLED = 200


def joined(columns: list[list[str]]) -> list[str]:
    """Join the columns of one time, from the largest part down. An empty part leaves it empty."""
    if (
        len(columns) > 2
        and _are_whole(columns[0], "[12]\\d{3}")
        and all(map(_are_whole, columns[1:3]))
    ):
        columns = [_glued("{}-{:0>2}-{:0>2}", columns[:3]), *columns[3:]]
    if len(columns) > 2 and all(map(_are_whole, columns[1:3])):
        columns = [columns[0], _glued("{}:{:0>2}", columns[1:3]), *columns[3:]]
    if len(columns) == 1:
        return columns[0]
    dates, clocks, *rest = columns
    # Hours that start at 1 may be numbered, and so begin an hour earlier; they stay as they are.
    if _are_whole(clocks, r"\d\d?[ABab]?") and {"0", "00"} & set(clocks):
        clocks = _glued("{}:00", [clocks])
    elif _are_ranges(clocks):
        clocks = [clock.replace("-", " - ") for clock in clocks]
    cells = [_on_day(date, clock) for date, clock in zip(dates, clocks, strict=True)]
    return _glued(" ".join(["{}"] * (len(rest) + 1)), [cells, *rest])


def _are_whole(cells: list[str], pattern: str = r"\d\d?") -> bool:
    return all(re.fullmatch(pattern, cell) for cell in cells if cell)


def _are_ranges(clocks: list[str]) -> bool:
    """Tell a column of 08:00-12:00 from one with an offset, which many of its times share."""
    if not _are_whole(clocks, r"\d\d:\d\d-\d\d:\d\d"):
        return False
    edges = {(clock[:5], clock[6:].replace("00:00", "24:00")) for clock in clocks if clock}
    return len({end for start, end in edges if start < end}) == len(edges)


def _glued(form: str, columns: list[list[str]]) -> list[str]:
    return [form.format(*parts) if all(parts) else "" for parts in zip(*columns, strict=True)]


def _on_day(date: str, clock: str) -> str:
    if not date or not clock:
        return ""
    clock = _DUMMY_DAY.sub("", clock)
    if _WHOLE_DATE.match(clock):
        return clock
    if clock == "1 day, 0:00:00":  # a spreadsheet's 24:00
        clock = "24:00"
    return f"{_MIDNIGHT.sub('', date) if clock[0].isdigit() else date} {clock}"


def interval_edges(cells: list[str]) -> tuple[list[str], list[str]] | None:
    """Cut cells such as 08:00 - 09:00 or 08 - 09 into starts and ends. None if they are stamps."""
    sample = cells[:: len(cells) // _ROWS_SAMPLED + 1]
    if _are_clock_ranges(sample):
        matches = zip(cells, map(_CLOCKS.fullmatch, cells), strict=True)
        edges = [(m[1] + (m[7] or ""), m[4]) if m else (cell, "") for cell, m in matches]
    elif any(_edges(cell)[1] for cell in sample):
        edges = list(map(_edges, cells))
    else:
        return None
    return [start for start, _ in edges], [end for _, end in edges]


def _are_clock_ranges(cells: list[str]) -> bool:
    """Tell 08:00-09:00 from a time with an offset, which stays the same from row to row."""
    ends, lengths_min = set(), set()
    for match in filter(None, map(_CLOCKS.fullmatch, cells)):
        start_min, end_min = (60 * int(match[i]) + int(match[i + 1]) for i in (2, 5))
        ends.add(end_min)
        lengths_min.add((end_min - start_min) % 1440)
    return len(ends) > 2 or (len(ends) == 2 and len(lengths_min) == 1 and max(lengths_min) <= 60)


def _edges(cell: str) -> tuple[str, str]:
    match = _HOURS.fullmatch(cell) if cell.count(":") < 2 else None
    if match and ":" not in match[1] and len(match[1]) > 8:
        return f"{match[1]}{match[2]}:00{match[4] or ''}", f"{match[3]}:00"
    start, *others = map(str.strip, INTERVAL.split(cell))
    if not others:
        return cell, ""
    if (
        len(start) < 12
        and re.fullmatch(r"[\d./-]{8,}", start)
        and re.match(r"\d\d?:\d\d", others[0])
    ):
        return _edges(" ".join([start, " - ".join(others)]))  # a dash between date and time
    # A zone written once, at the end, is that of the start too.
    end = others[-1]
    zone = _ENDS_IN_ZONE.search(end)
    if zone and not _ENDS_IN_ZONE.search(start) and not _ENDS_IN_OFFSET.search(start):
        return start + zone[0], end
    return start, end
