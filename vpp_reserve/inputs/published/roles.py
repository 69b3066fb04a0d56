"""Finds which of a file's columns holds which quantity (its role), such as the time or price."""

import re

from vpp_reserve.errors import InputError, did_you_mean
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.layouts import LAYOUTS, VALUES, Layout, roles
from vpp_reserve.inputs.published.options import Kind, OptionFault, Options
from vpp_reserve.inputs.tables.columns import TIME_ROLES, Patterns, Places, find_role
from vpp_reserve.inputs.tables.reader import Table, column_key, is_blank
from vpp_reserve.inputs.tables.times import ABBREVIATIONS

# At least one role of each group is needed.
_NEEDED: dict[Kind, tuple[tuple[str, ...], ...]] = {
    "prices": (("time", "end"), ("price_per_mwh",)),
    "weather": (("time", "end"), ("temperature_c", "pv")),
    "activation": (("time", "end"), ("up_mw",), ("down_mw",)),
    "sessions": (("arrival",), ("departure", "duration_h"), ("energy_kwh",)),
}
# A role is not looked for if the user names a column for its alternative.
_ALTERNATIVE = {"time": "end", "departure": "duration_h"}


def header_patterns(kind: Kind, options: Options) -> list[Patterns]:
    """List what the header may hold: any layout's columns, and those that the options name."""
    named = filter(None, (*options.columns.values(), *options.where))
    parts = (part for theirs in named for part in (theirs, *theirs.split("+")) if part)
    given = {part: (re.escape(column_key(part)),) for part in parts}
    return [*(layout.columns for layout in LAYOUTS[kind]), given]


def recognise(kind: Kind, table: Table) -> Layout:
    """Pick the first layout whose signature the header has. The last one fits any table."""
    return next(
        layout
        for layout in LAYOUTS[kind]
        if all(table.matching(pattern) for pattern in layout.signature)
    )


def assign(
    kind: Kind, table: Table, layout: Layout, options: Options, findings: Findings
) -> dict[str, Places]:
    """Find each role's column, from `--column` or else from the layout."""
    places: dict[str, Places] = {}
    faults, failed = [], set()
    for role in roles(kind):
        try:
            if role in options.columns:
                found = _named(table, options.columns[role])
            elif options.columns.get(_ALTERNATIVE.get(role, "")):
                found = ()
            else:
                found = _recognised(table, layout, role, role in VALUES[kind])
                if role == "price_per_mwh" and found:
                    _warn_of_other_bidding_zones(table, found[0], layout, findings)
        except ValueError as error:
            faults.append(OptionFault(str(error), str(table.path), column=role))
            failed.add(role)
        else:
            places |= {role: found} if found else {}
    for group in _NEEDED[kind]:
        if not any(role in places or role in failed for role in group):
            cause = f"name it with --column {group[0]}=THEIRS; the header has {table.listed_titles}"
            faults.append(OptionFault(f"no such column; {cause}", str(table.path), column=group[0]))
    if faults:
        raise InputError(faults)
    return _with_zone_column(table, places)


def _with_zone_column(table: Table, places: dict[str, Places]) -> dict[str, Places]:
    """Join a column that says `UTC` or `CEST` in every row to the columns of times."""
    for place in table.matching("zeitzone|time_?zone|tz"):
        if {row[place].upper() for row in table.rows} <= {"UTC", "GMT", *ABBREVIATIONS}:
            for role in places.keys() & TIME_ROLES:
                cells = (row[places[role][-1]] for row in table.rows)
                has_own = any(re.search(r":\d\d(\.\d+)? ?(Z|[+-]\d\d:?\d\d)$", c) for c in cells)
                if place not in places[role] and not has_own:
                    places[role] += (place,)
    return places


def find_column(table: Table, name: str) -> int:
    """Find a column by its title, by a part that only one title holds, or by position as `#3`."""
    key = column_key(name)
    if re.fullmatch(r"#\d{1,6}", name) and 0 < int(name[1:]) <= len(table.header):
        return int(name[1:]) - 1
    found = table.matching(re.escape(key)) or table.matching(f"(.*_)?{re.escape(key)}(_.*)?")
    if len(found) > 1:
        raise ValueError(f"{name} fits several columns; name one, as {table.numbered(found)}")
    if not found:
        hint = did_you_mean(name, table.header) or f"; it has {table.listed_titles}"
        raise ValueError(f"the header has no column {name}{hint}")
    return found[0]


def _named(table: Table, theirs: str) -> Places:
    if not theirs:
        return ()
    try:
        return (find_column(table, theirs),)
    except ValueError:
        parts = [part.strip() for part in theirs.split("+")]
        if len(parts) == 1 or not all(parts):
            raise
        return tuple(find_column(table, part) for part in parts)


def _recognised(table: Table, layout: Layout, role: str, is_value: bool) -> Places:
    """Find the layout's column for `role`. A column without values is only the last resort."""
    empty: Places = ()
    for choice in layout.columns.get(role, ()):
        places = table.matching(choice)
        if is_value and all(is_blank(row[place]) for place in places for row in table.rows):
            empty = empty or tuple(places[:1])
        elif found := find_role(table, [choice], f"choose with --column {role}=THEIRS"):
            return found
    return empty


def _warn_of_other_bidding_zones(
    table: Table, place: int, layout: Layout, findings: Findings
) -> None:
    zones = table.matching(layout.columns["price_per_mwh"][-1])
    others = [table.header[i].partition("[")[0].strip() for i in zones if i != place]
    if others and not all(is_blank(row[place]) for row in table.rows):
        cause = (
            f"was taken from {len(others) + 1} columns of prices; for another, give "
            f"--column price_per_mwh=NAME with one of {', '.join(others)}"
        )
        findings.warnings.append(table.fault(cause, table.header[place]))
