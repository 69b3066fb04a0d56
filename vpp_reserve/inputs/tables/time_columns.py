"""Finds the columns that make up a table's times, their clock, and which edge of a row they mark.

Every table is read by these rules: a case's own, the awards, and a publisher's file.
"""

import re
from datetime import timezone
from itertools import islice

from vpp_reserve.case.clock import parse_offset
from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import InputError, listed
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.tables.reader import Table, is_blank
from vpp_reserve.inputs.tables.statements import (
    END_WORDS,
    LOCAL,
    START_WORDS,
    ZONE_WORDS,
    StatedClock,
    clock_in,
    clock_said,
    stated_clock,
    why_stamps_are_ends,
)
from vpp_reserve.inputs.tables.time_cells import interval_edges
from vpp_reserve.inputs.tables.times import ABBREVIATIONS
from vpp_reserve.warning_codes import Code

Places = tuple[int, ...]  # the position of one column, or of several to be joined

TIME_ROLES = ("time", "end", "arrival", "departure")
ROW_END = "<end>"  # the cells in which a table that gives each row's start gives its end too

ONLY_CLOCK = re.compile(r"\d\d?[AB]?([:hu]\d\d|\.\d\d(?![.\d])|\s?[-–]\s?\d\d?[AB]?$| ?[AP]M$)")
HAS_CLOCK = re.compile(r"(?<![\d+])\d\d?[AB]?[:hu]\d\d|\d[T ]\d\d?[.:]\d\d|T\d\d:|^\d{10,14}$")
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?$")
_OFFSET = r"(Z|[+-]\d\d(:?\d\d)?|[(\[]?(UTC|GMT)\b.*)"
_OWN_OFFSET = re.compile(rf":\d\d(\.\d+)? ?{_OFFSET}([ (\[]\D*)?$|^1[0-8]\d{{8}}(\d{{3}})?$")
_OWN_ABBREVIATION = re.compile(r":\d\d(\.\d+)? ?[(\[]?(?![AP]M)[A-Z]{3,5}[)\]]?$")
_ZONE_IN_CELL = re.compile(r" ?[(\[]?\b([A-Za-z]{3,}(?:/[A-Za-z_-]{3,}){1,2})[)\]]?$")
_CLOCK_RANGE = re.compile(r"\d\d?:\d\d-\d\d?:\d\d")
_TIME_OF_DAY = r"time(_of_day)?|(uhr)?zeit(_von)?|hours?|stunde|heure|tijd|tid|from|von|start_?time"
_END = (
    rf"((period|interval+|delivery|hour|valid|datum|date|uhrzeit|zeit|time|mtu)_?)?({END_WORDS})"
    r"(_?(date_?time|time|date|zeit))?(_(?!k?wh?\b|mwh?\b).*)?"
)
_DATE = "(delivery_?)?(date|day)|datum|dato|tag"
_ROWS_SAMPLED = 200


def with_neighbours(table: Table, places: dict[str, Places]) -> dict[str, Places]:
    """Join to each time the column with its date or time of day, and one that says `UTC`."""
    places = dict(places)
    for role in [role for role in TIME_ROLES if role in places]:
        places[role] = _with_other_half(table, places[role], role)
        place = _zone_column(table, places[role], role)
        if place is not None and any(map(_is_offset, {row[place] for row in table.rows})):
            places[role] += (place,)
    return places


def _with_other_half(table: Table, own: Places, role: str) -> Places:
    if len(own) > 1 or not (cells := _sample(table, own[0])):
        return own
    if role == "time" and any(map(ONLY_CLOCK.match, cells)):
        dates = table.matching(f"{_DATE}|start_?(date|day)")
        return (dates[0], *own) if len(dates) == 1 else own
    if any(HAS_CLOCK.search(_MIDNIGHT.sub("", cell)) for cell in cells):
        return own
    start = f"({_TIME_OF_DAY})(_(de_)?({START_WORDS}))?(_(utc|gmt|tu|ces?t|mes?z|local).*)?"
    found = table.matching(start if role == "time" else f"{role}_?time")
    if role == "time" and own[0] in table.matching(_DATE):  # a day has no other edge than these
        found += table.matching(f"{_END}|({_TIME_OF_DAY})_(de_)?({END_WORDS})(_.*)?")
    for place in found:
        if place != own[0] and any(map(ONLY_CLOCK.match, _sample(table, place))):
            return (*own, place)
    numbered = table.matching("hour|stunde|heure") if role == "time" else []
    return (*own, *(place for place in numbered[:1] if place not in own))


def _sample(table: Table, place: int) -> list[str]:
    cells = (row[place] for row in table.rows if not is_blank(row[place]))
    return list(islice(cells, _ROWS_SAMPLED))


def _is_offset(cell: str) -> bool:
    return cell.upper() in ("UTC", "GMT", *ABBREVIATIONS) or bool(parse_offset(cell))


def zone_columns(table: Table) -> list[int]:
    return table.matching(f"({ZONE_WORDS})(_(von|from|start|{END_WORDS}))?")


def _zone_column(table: Table, own: Places, role: str) -> int | None:
    """Find the column that names the zone of these times, unless they name it themselves."""
    found = zone_columns(table)
    if not found or set(found) & set(own) or not _sample(table, found[0]):
        return None
    cells = _sample(table, own[-1])
    starts = (interval_edges(cells) or [cells])[0]
    if any(have_offsets([cell]) and not _CLOCK_RANGE.fullmatch(cell) for cell in starts):
        return None
    return found[-1 if role in ("end", "departure") else 0]


def have_offsets(cells: list[str], *, known: bool = False) -> bool:
    """Whether each time names its own offset or, unless it must be `known`, an abbreviation."""
    return all(
        _OWN_OFFSET.search(cell) or (not known and _OWN_ABBREVIATION.search(cell))
        for cell in cells
        if not is_blank(cell)
    )


def own_clock(
    table: Table,
    places: dict[str, Places],
    cells: dict[str, list[str]],
    remedy: str = "keep the rows of one, or write offsets",
) -> StatedClock | None:
    """Find what the file says of the times that have no offset.

    A zone's name in each cell is taken out of `cells`. `remedy` is for a column of several zones,
    and is formatted with its title and one of them.
    """
    roles = [role for role in TIME_ROLES if role in places]
    titles = [table.title_at(places[role]) for role in roles]
    if len(set(filter(None, map(clock_in, titles)))) > 1:
        raise InputError(table.fault("are on different clocks; keep to one", " and ".join(titles)))
    stated = (
        _in_cells(cells, roles)
        or _in_rows(table, places[roles[0]], roles[0], remedy)
        or stated_clock(table, titles[0])
        or clock_said(titles[-1], "from the header")
    )
    if stated and not stated.clock:
        edges = (interval_edges(cells[role]) or [cells[role]] for role in roles)
        return None if all(have_offsets(starts) for starts, *_ in edges) else stated
    return stated


def _in_cells(cells: dict[str, list[str]], roles: list[str]) -> StatedClock | None:
    """Read a zone such as (CET/CEST) or Europe/Oslo that ends the cells."""
    match = _ZONE_IN_CELL.search(next(filter(None, cells[roles[0]]), ""))
    if not match or have_offsets([match.string]):
        return None
    for role in roles:
        cells[role] = [cell.replace(match[0], "") for cell in cells[role]]
    return StatedClock(clock_in(match[1]), "from its cells")


def _in_rows(table: Table, own: Places, role: str, remedy: str) -> StatedClock | None:
    """Read a column of zones' names, such as Europe/Oslo."""
    if (place := _zone_column(table, own, role)) is None:
        return None
    names = sorted({row[place] for row in table.rows if not is_blank(row[place])})
    title = table.header[place]
    if len(set(map(clock_in, names))) > 1:
        cause = f"holds {listed(names)}; {remedy.format(title, names[0])}"
        raise InputError(table.fault(cause, title))
    origin = f"from the column {title!r}"
    unknown = None if LOCAL.search(names[0]) else StatedClock(None, origin)
    return clock_said(names[0], origin) or unknown


def cut_into_edges(
    table: Table, places: dict[str, Places], cells: dict[str, list[str]], findings: Findings
) -> bool:
    """Leave one time in each cell, and put the rows' ends under `ROW_END` if the table has them.

    Return whether the stamps mark the ends of their rows.
    """
    if "end" in places and (edges := interval_edges(cells["end"])):
        cells["end"] = edges[1]
    if "time" not in places:
        return "end" in places
    if edges := interval_edges(cells["time"]):
        cells["time"], cells[ROW_END] = edges
    if "end" in places:
        cells[ROW_END] = cells["end"]
    if ROW_END in cells:
        return False
    title = table.title_at(places["time"])
    if ends := _ends_beside(table, places["time"]):
        cells[ROW_END] = ends
    elif why := why_stamps_are_ends(table, title, cells["time"]):
        cause = f"is read as the end of each row, and not as its start, since {why}"
        findings.warn(Code.CLOCK, table.fault(cause, title))
        return True
    return False


def _ends_beside(table: Table, start: Places) -> list[str] | None:
    """Find a column of times whose title says that they end the rows."""
    title = table.title_at(start)
    if any(re.fullmatch(_END, column_key(table.header[place])) for place in start):
        return None
    found = [p for p in table.matching(_END) if any(map(HAS_CLOCK.search, _sample(table, p)))]
    # Of a date and a time of day, the time of day tells more.
    for place in sorted(found, key=lambda place: not ONLY_CLOCK.match(_sample(table, place)[0])):
        ends, clock = table.cells_at([place]), clock_in(table.header[place])
        if clock in (None, clock_in(title)) or have_offsets(ends):
            return ends
        if isinstance(clock, timezone):
            return [f"{end} {clock}" if end else "" for end in ends]
    return None
