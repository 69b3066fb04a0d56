"""Settles a file's clock and the order of its dates, from the file, its layout and the options."""

import re
from collections.abc import Iterable
from datetime import timezone
from zoneinfo import ZoneInfo

from vpp_reserve.case.clock import Clock
from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.layouts import Layout
from vpp_reserve.inputs.published.options import ImportOptions, OptionFault
from vpp_reserve.inputs.tables.columns import TIME_ROLES, Places, ask_for_clock
from vpp_reserve.inputs.tables.reader import Table
from vpp_reserve.inputs.tables.time_columns import ROW_END, have_offsets, own_clock
from vpp_reserve.inputs.tables.times import day_comes_first
from vpp_reserve.warning_codes import Code

_DOTTED_DATE = re.compile(r"(?<![\d.:])(\d\d?)\.(\d\d?)\.(\d{4}|\d\d)(?![\d.])")
_OPEN_DATE = re.compile(r"(?<![\d./:-])(\d\d?)([/-])(\d\d?)\2\d\d")


def date_order(
    table: Table,
    cells: dict[str, list[str]],
    layout: Layout,
    options: ImportOptions,
    findings: Findings,
) -> bool | None:
    """Whether the day comes first: by the option, else by the dates, else by the layout."""
    roles = [role for role in (*TIME_ROLES, ROW_END) if role in cells]

    def dates() -> Iterable[str]:
        return (cell for role in roles for cell in cells[role])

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
            findings.warn(Code.NO_EFFECT, table.fault(cause))
    return options.day_first


def find_clock(
    table: Table,
    places: dict[str, Places],
    cells: dict[str, list[str]],
    layout: Layout,
    options: ImportOptions,
    findings: Findings,
) -> tuple[Clock | None, str]:
    """Find the clock of times without an offset, and words that say why it is that one."""
    role = next(role for role in TIME_ROLES if role in places)
    title = table.title_at(places[role])
    stated = own_clock(table, places, cells, "choose one, as with --where '{}={}'")
    publishers = (
        ZoneInfo(layout.clock) if layout.clock and "local" not in column_key(title) else None
    )
    own = stated.given(options.zone) if stated else None
    if stated and not own and not options.clock:
        cause = f"its time zone ({stated.origin}) is not one that we know; "
        cause += ask_for_clock("--clock")
        if stated.is_standard:
            cause = f"its times are standard time ({stated.origin}); give its offset from UTC, "
            cause += "as --clock UTC+1 for central Europe"
        raise InputError(OptionFault(cause, str(table.path), column=title))
    if options.clock and have_offsets(cells[role], known=True):
        findings.warn(
            Code.NO_EFFECT, table.fault("--clock has no effect, as its times have offsets")
        )
    elif options.clock and own and str(own) != str(options.clock):
        cause = f"is read in {options.clock}, as --clock says, although the file says {own}"
        findings.warn(Code.CLOCK, table.fault(cause, title))
    usual = ZoneInfo(layout.usual_zone) if layout.usual_zone else None
    for clock, why in (
        (options.clock, "from --clock"),
        (own, stated.origin if stated else ""),
        (publishers, "the publisher's"),
        (options.zone, options.zone_origin),
        (usual, "usual for this layout; --timezone changes it"),
    ):
        if isinstance(clock, timezone):
            return clock, f"in {clock} ({why})"
        if clock:
            return clock, f"on the clock of {clock} ({why}) unless it has an offset"
    return None, "with its own offsets"
