"""Finds the clock of a file's times, whether they mark starts or ends, and their dates' order."""

import re
from collections.abc import Iterable
from datetime import timezone
from zoneinfo import ZoneInfo

from vpp_reserve.case.clock import parse_offset
from vpp_reserve.errors import InputError, listed
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.layouts import Layout
from vpp_reserve.inputs.published.options import OptionFault, Options
from vpp_reserve.inputs.tables.columns import TIME_ROLES, Places
from vpp_reserve.inputs.tables.reader import Table, column_key, is_blank
from vpp_reserve.inputs.tables.statements import (
    END_WORDS,
    ZONE_WORDS,
    Clock,
    StatedClock,
    clock_in,
    stated_clock,
    why_stamps_are_ends,
)
from vpp_reserve.inputs.tables.time_cells import INTERVAL, interval_starts
from vpp_reserve.inputs.tables.times import ABBREVIATIONS, day_comes_first

_OWN_ZONE = re.compile(r":\d\d(\.\d+)? ?(Z|[+-]\d\d(:?\d\d)?|(?![AP]M)[A-Z]{3,4}\b.*)$|^\d{10,13}$")
_CLOCK_RANGE = re.compile(r"\d\d?:\d\d-\d\d?:\d\d")
_DOTTED_DATE = re.compile(r"(?<![\d.:])(\d\d?)\.(\d\d?)\.(\d{4}|\d\d)(?![\d.])")
_OPEN_DATE = re.compile(r"(?<![\d./:-])(\d\d?)([/-])(\d\d?)\2\d\d")


def with_zone_column(table: Table, places: dict[str, Places]) -> dict[str, Places]:
    """Join a column that says `UTC`, `CEST` or `+02:00` to the columns of times."""
    places = dict(places)
    for role in places.keys() & TIME_ROLES:
        place = _zone_column(table, places[role], role)
        if place is not None and any(map(_is_offset, {row[place] for row in table.rows})):
            places[role] += (place,)
    return places


def _is_offset(cell: str) -> bool:
    return cell.upper() in ("UTC", "GMT", *ABBREVIATIONS) or bool(parse_offset(cell))


def _zone_column(table: Table, own: Places, role: str) -> int | None:
    """Find the column that names the zone of these times, unless they name it themselves."""
    found = table.matching(f"({ZONE_WORDS})(_(von|from|start|{END_WORDS}))?")
    if not found or set(found) & set(own) or all(is_blank(row[found[0]]) for row in table.rows):
        return None
    cells = interval_starts([row[own[-1]] for row in table.rows[:200]])
    if any(_OWN_ZONE.search(cell) and not _CLOCK_RANGE.fullmatch(cell) for cell in cells):
        return None
    return found[-1 if role in ("end", "departure") else 0]


def stamps(
    table: Table, cells: dict[str, list[str]], titles: dict[str, str], findings: Findings
) -> None:
    """Cut intervals down to one time. Stamps that say they are ends get the role `end`."""
    if "end" in cells:
        cells["end"] = [_end(cell) for cell in cells["end"]]
    if "time" not in cells:
        return
    whole, cells["time"] = cells["time"], interval_starts(cells["time"])
    if whole != cells["time"] or "end" in cells:
        return
    if why := why_stamps_are_ends(table, titles["time"], whole):
        cells["end"], titles["end"] = cells.pop("time"), titles.pop("time")
        cause = f"is read as the end of each row, and not as its start, since {why}"
        findings.warnings.append(table.fault(cause, titles["end"]))


def _end(cell: str) -> str:
    return INTERVAL.split(cell)[-1].strip()


def date_order(
    table: Table, cells: dict[str, list[str]], layout: Layout, options: Options, findings: Findings
) -> bool | None:
    """Whether the day comes first: by the option, else by the dates, else by the layout."""
    roles = [role for role in TIME_ROLES if role in cells]

    def dates() -> Iterable[str]:
        return (part for role in roles for cell in cells[role] for part in INTERVAL.split(cell))

    shown = day_comes_first(dates())
    if options.day_first is None:
        return layout.day_first if shown is None else shown
    if not options.day_first and not shown:  # the parser takes dots to mean that the day is first
        for role in roles:
            cells[role] = [_DOTTED_DATE.sub(r"\1/\2/\3", cell) for cell in cells[role]]
    if not any(int(m[1]) != int(m[3]) for m in map(_OPEN_DATE.search, dates()) if m):
        is_agreed = options.day_first and any(map(_DOTTED_DATE.search, dates()))
        option = "--day-first" if options.day_first else "--month-first"
        if not is_agreed:
            cause = f"{option} has no effect, as its dates can be read in only one way"
            findings.warnings.append(table.fault(cause))
    return options.day_first


def find_clock(
    table: Table, places: dict[str, Places], layout: Layout, options: Options, findings: Findings
) -> tuple[Clock | None, str]:
    """Find the clock of times without an offset, and words that say why it is that one."""
    roles = [role for role in TIME_ROLES if role in places]
    titles = [table.title_at(places[role]) for role in roles]
    if len(set(filter(None, map(clock_in, titles)))) > 1:
        raise InputError(table.fault("are on different clocks; keep to one", " and ".join(titles)))
    stated = _in_rows(table, places[roles[0]], roles[0]) or stated_clock(table, titles[0])
    if stated and not stated.clock:
        cause = f"its time zone ({stated.origin}) is not one that we know, and is not used"
        findings.warnings.append(table.fault(cause, titles[0]))
    elif not stated and len(titles) > 1 and (clock := clock_in(titles[1])):
        stated = StatedClock(clock, "from the header")
    publishers = None if "local" in column_key(titles[0]) else layout.clock
    usual = layout.usual_zone
    for clock, why in (
        (stated.clock, stated.origin) if stated else (None, ""),
        (ZoneInfo(publishers) if publishers else None, "the publisher's"),
        (options.zone, options.zone_origin),
        (ZoneInfo(usual) if usual else None, "usual for this layout; --timezone changes it"),
    ):
        if isinstance(clock, timezone):
            return clock, f"in {clock} ({why})"
        if clock:
            return clock, f"on the clock of {clock} ({why}) unless it has an offset"
    return None, "with its own offsets"


def _in_rows(table: Table, own: Places, role: str) -> StatedClock | None:
    """Read a column of zones' names, such as Europe/Oslo."""
    if (place := _zone_column(table, own, role)) is None:
        return None
    names = sorted({row[place] for row in table.rows if not is_blank(row[place])})
    clocks = set(map(clock_in, names))
    if len(clocks) > 1:
        title = table.header[place]
        cause = f"holds {listed(names)}; choose one, as with --where '{title}={names[0]}'"
        raise InputError(OptionFault(cause, str(table.path), column=title))
    return StatedClock(clocks.pop(), f"from the column {table.header[place]!r}") if names else None
