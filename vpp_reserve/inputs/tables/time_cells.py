"""Makes one time of a row's cells: joins a date and a time of day, and cuts intervals."""

import re

from vpp_reserve.inputs.tables.times import ABBREVIATIONS

INTERVAL = re.compile(r"\s[-–]\s|–|\s(?:to|bis)\s|(?<=[\dZ])/(?=\d{4}-)")

_MIDNIGHT = re.compile(r"[ T,]+(0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM) ?(Z|UTC|[+-][\d:]{4,5})?$")
# Spreadsheets and databases put a time of day on the first day of their calendar.
_DUMMY_DAY = re.compile(
    r"^(1899-12-3[01]|19(00|04|70)-01-01|3[01][./]12[./]1899|12/3[01]/1899)[ T]"
)
_WHOLE_DATE = re.compile(r"\d{4}[./-]\d\d?[./-]\d\d?[ T]|\d\d?[./-]\d\d?[./-]\d{4},? ")
_ZONE = rf"(?:UTC|GMT|{'|'.join(ABBREVIATIONS)})(?:[+-][\d:]+)?"
_HOURS = re.compile(rf"(.*\d\d,?\s)(\d\d?)\s?[-–]\s?(\d\d?)(?:\s?(?:h|Uhr))?(\s{_ZONE})?")
_CLOCKS = re.compile(rf"(.*?(\d\d?):(\d\d)(?::00)?)-(\d\d?):(\d\d)(?::00)?(\s{_ZONE})?")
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
    if _are_whole(clocks) and {"0", "00"} & set(clocks):
        clocks = _glued("{}:00", [clocks])
    cells = [_on_day(date, clock) for date, clock in zip(dates, clocks, strict=True)]
    return _glued(" ".join(["{}"] * (len(rest) + 1)), [cells, *rest])


def _are_whole(cells: list[str], pattern: str = r"\d\d?") -> bool:
    return all(re.fullmatch(pattern, cell) for cell in cells if cell)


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


def interval_starts(cells: list[str]) -> list[str]:
    """Cut each cell that holds an interval, as 08:00 - 09:00 or 08 - 09, down to its start."""
    sample = cells[:: len(cells) // _ROWS_SAMPLED + 1]
    if _are_clock_ranges(sample):
        matches = map(_CLOCKS.fullmatch, cells)
        return [m[1] + (m[6] or "") if m else c for c, m in zip(cells, matches, strict=True)]
    return list(map(_start, cells)) if any(_start(cell) != cell for cell in sample) else cells


def _are_clock_ranges(cells: list[str]) -> bool:
    """Tell 08:00-09:00 from a time with an offset, which stays the same from row to row."""
    ends, lengths_min = set(), set()
    for match in filter(None, map(_CLOCKS.fullmatch, cells)):
        start_min, end_min = (60 * int(match[i]) + int(match[i + 1]) for i in (2, 4))
        ends.add(end_min)
        lengths_min.add((end_min - start_min) % 1440)
    return len(ends) > 2 or (len(ends) == 2 and len(lengths_min) == 1 and max(lengths_min) <= 60)


def _start(cell: str) -> str:
    if (match := _HOURS.fullmatch(cell)) and ":" not in match[1] and len(match[1]) > 8:
        return f"{match[1]}{match[2]}:00{match[4] or ''}"
    start, *others = (part.strip() for part in INTERVAL.split(cell))
    if not others:
        return cell
    if re.match(r"\d\d?:\d\d", others[0]) and re.fullmatch(r"[\d./-]{8,11}", start):
        return _start(" ".join([start, " - ".join(others)]))  # a dash between date and time
    # A zone written once, at the end, is that of the start too.
    zone = others[-1].rpartition(" ")[2]
    return f"{start} {zone}" if re.fullmatch(_ZONE, zone) and start[-1:].isdigit() else start
