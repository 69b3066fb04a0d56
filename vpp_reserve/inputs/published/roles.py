"""Finds which of a file's columns holds which quantity (its role), such as the time or price."""

import re

from vpp_reserve.errors import InputError, did_you_mean
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.kinds import (
    CAPACITY,
    CAPACITY_PRICE,
    Kind,
    holds_numbers,
    partner,
    roles,
)
from vpp_reserve.inputs.published.layouts import LAYOUTS, Layout
from vpp_reserve.inputs.published.options import OptionFault, Options
from vpp_reserve.inputs.tables.columns import Patterns, Places, find_role
from vpp_reserve.inputs.tables.reader import Table, column_key, is_blank

# At least one role of each group is needed.
_NEEDED: dict[Kind, tuple[tuple[str, ...], ...]] = {
    "prices": (("time", "end"), ("price_per_mwh",)),
    "weather": (("time", "end"), ("temperature_c", "pv", "temperature_c_actual", "pv_actual")),
    "activation": (("time", "end"), ("up_mw",), ("down_mw",)),
    "sessions": (("arrival",), ("departure", "duration_h"), ("energy_kwh",)),
    "capacity-prices": (("time", "end"), (CAPACITY_PRICE,)),
    "history": (("time", "end"),),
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
    above = "\n".join(line[:2000] for line in table.preamble)
    return next(
        layout
        for layout in LAYOUTS[kind]
        if all(table.matching(pattern) for pattern in layout.signature)
        and re.search(layout.mentions, above, re.IGNORECASE)
    )


def assign(
    kind: Kind, table: Table, layout: Layout, options: Options, findings: Findings
) -> dict[str, Places]:
    """Find each role's column, from `--column` or else from the layout."""
    places: dict[str, Places] = {}
    faults, failed = [], set()
    for role in dict.fromkeys((*roles(kind), *layout.columns)):
        try:
            if role in options.columns:
                found = _named(table, options.columns[role], layout.columns.get(role, ()))
            elif options.columns.get(_ALTERNATIVE.get(role, "")):
                found = ()
            elif role == "end" and not layout.has_blocks:
                found = () if "time" in failed else _end_for_start(table, layout, places, options)
            else:
                found = _recognised(table, layout, role, holds_numbers(role))
                if holds_numbers(role) and found:
                    _warn_of_other_columns(table, role, found[0], layout, findings)
        except ValueError as error:
            faults.append(OptionFault(str(error), str(table.path), column=role))
            failed.add(role)
        else:
            places |= {role: found} if found else {}
    if not faults and "pv" not in places and "pv" not in options.columns:
        places |= _irradiance(table, layout, places, findings)
    for group in _needed(kind, layout, options):
        if not any(role in places or role in failed for role in group):
            cause = f"name it with --column {group[0]}=THEIRS; the header has {table.listed_titles}"
            faults.append(OptionFault(f"no such column; {cause}", str(table.path), column=group[0]))
    for role, at in places.items():
        if role < partner(role) and at == places.get(partner(role)):
            cause = (
                f"is also the column of {partner(role)}, so no error would show; name two columns"
            )
            faults.append(OptionFault(cause, str(table.path), column=role))
    if faults:
        raise InputError(faults)
    if {"departure", "duration_h"} <= places.keys():
        cause = "--column duration_h has no effect, as the departures are given"
        findings.warnings.append(table.fault(cause))
    return places


def _needed(kind: Kind, layout: Layout, options: Options) -> list[tuple[str, ...]]:
    """A history needs both columns of each profile, unless `--column` leaves one out."""
    own = [role for role in layout.columns if kind == "history" and role not in roles(kind)]
    wanted = [role for role in own if options.columns.get(role) != ""]
    return [*_NEEDED[kind], *((role,) for role in wanted or own)]


def _end_for_start(
    table: Table, layout: Layout, places: dict[str, Places], options: Options
) -> Places:
    """Find a column of ends, if there is no start or only its date. It then replaces `time`."""
    start = places.get("time", ())
    if start and ("time" in options.columns or any(":" in c for c in table.cells_at(start))):
        return ()
    end = _recognised(table, layout, "end", is_value=False)
    if not set(start) < set(end):
        return ()
    places.pop("time", None)
    return end


def _irradiance(
    table: Table, layout: Layout, places: dict[str, Places], findings: Findings
) -> dict[str, Places]:
    """Take irradiance for `pv` if the file has nothing else to give, and otherwise offer it."""
    found = next(filter(None, map(table.matching, layout.irradiance)), None)
    if not found:
        return {}
    title = table.header[found[0]]
    if any(map(holds_numbers, places)):
        findings.notes.append(f"  pv: no column; --column 'pv={title}' takes irradiance for it")
        return {}
    cause = "is taken for pv, but is irradiance: a plant's tilt and losses are not in it"
    findings.warnings.append(table.fault(cause, title))
    return {"pv": (found[0],)}


def find_column(table: Table, name: str, likely: tuple[str, ...] = ()) -> int:
    """Find a column by its title, by a part that only one title holds, or by position as `#3`.

    Of several titles with that part, one that fits a pattern in `likely` is meant.
    """
    key = column_key(name)
    if re.fullmatch(r"#\d{1,6}", name) and 0 < int(name[1:]) <= len(table.header):
        return int(name[1:]) - 1
    found = table.matching(re.escape(key)) or table.matching(f"(.*_)?{re.escape(key)}(_.*)?")
    if len(found) > 1 and likely:
        found = [place for place in found if place in table.matching(likely[-1])] or found
    if len(found) > 1:
        raise ValueError(f"{name} fits several columns; name one, as {table.numbered(found)}")
    if not found:
        hint = did_you_mean(name, table.header) or f"; it has {table.listed_titles}"
        raise ValueError(f"the header has no column {name}{hint}")
    return found[0]


def _named(table: Table, theirs: str, likely: tuple[str, ...]) -> Places:
    if not theirs:
        return ()
    try:
        return (find_column(table, theirs, likely),)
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


def _warn_of_other_columns(
    table: Table, role: str, place: int, layout: Layout, findings: Findings
) -> None:
    """Warn if one of several bidding zones' prices, or of several forecasts, was taken."""
    is_price = role in ("price_per_mwh", CAPACITY_PRICE)
    if not is_price and not (layout.profile and role != CAPACITY):
        return
    alike = table.matching(layout.columns[role][-1])
    others = [table.header[i].partition("[")[0].strip(" _") for i in alike if i != place]
    if others and not all(is_blank(row[place]) for row in table.rows):
        cause = (
            f"was taken from {len(others) + 1} columns of {'prices' if is_price else 'forecasts'}; "
            f"for another, give --column {role}=NAME with one of {', '.join(others)}"
        )
        findings.warnings.append(table.fault(cause, table.header[place]))
