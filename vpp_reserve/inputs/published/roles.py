"""Finds which of a file's columns holds which quantity (its role), such as the time or price."""

import re
from collections.abc import Collection
from contextlib import suppress
from itertools import combinations

from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import Fault, InputError, did_you_mean
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.history import band_columns, band_of, open_halves, unnamed_half
from vpp_reserve.inputs.published.kinds import (
    BAND,
    Kind,
    forecast_of,
    holds_numbers,
    is_band,
    is_value,
    needed,
    roles,
)
from vpp_reserve.inputs.published.layouts import EXAMPLE_COLUMNS, LAYOUTS, PAID_PRICE, Layout
from vpp_reserve.inputs.published.options import ImportOptions, OptionFault, option
from vpp_reserve.inputs.tables.columns import Patterns, Places, find_role
from vpp_reserve.inputs.tables.reader import Table, is_blank
from vpp_reserve.warning_codes import Code

# A role is not looked for if the user names a column for its alternative.
_ALTERNATIVE = {"time": "end", "departure": "duration_h"}


class _NoColumnError(ValueError):
    """The header lacks a column that the user has named."""


def header_patterns(kind: Kind, options: ImportOptions) -> list[Patterns]:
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
    kind: Kind, table: Table, layout: Layout, options: ImportOptions, findings: Findings
) -> tuple[dict[str, Places], dict[str, Fault]]:
    """Find each role's column, from `--column` or else from the layout.

    Also returns the faults of the roles that this file lacks, and another file may give.
    """
    places: dict[str, Places] = {}
    faults: dict[str, Fault] = {}
    lacking: dict[str, Fault] = {}
    has_forecasts = kind in ("weather", "history")
    # A band that is named comes first, so that no other role is given its columns.
    for role in dict.fromkeys((*filter(is_band, options.columns), *roles(kind), *layout.columns)):
        try:
            if role in options.columns:
                found = _named(table, options.columns[role], layout.columns.get(role, ()))
            elif options.columns.get(_ALTERNATIVE.get(role, "")):
                found = ()
            elif role == "end" and not layout.has_blocks:
                found = () if "time" in faults else _end_for_start(table, layout, places, options)
            else:
                bands = [at[0] for other, at in places.items() if is_band(other)]
                bands += band_columns(table) if has_forecasts else []
                found = _recognised(table, layout.columns.get(role, ()), role, bands)
                if not found and kind == "history" and is_value(role):
                    found = unnamed_half(table, places, role, layout)
                if found and layout.profile and role == layout.profile:
                    _warn_of_other_forecasts(table, role, found[0], findings)
                if found and layout.has_blocks and is_value(role):
                    _warn_of_other_countries(table, role, found[0], findings)
        except ValueError as error:
            may_lack = isinstance(error, _NoColumnError) and is_value(role)
            fault = OptionFault(str(error), str(table.path), column=role)
            (lacking if may_lack and has_forecasts else faults)[role] = fault
        else:
            places |= {role: found} if found else {}
    if has_forecasts:
        places |= _unnamed_bands(table, layout, places, options, findings)
    if not any(map(is_value, places)):
        faults |= lacking or _irradiance_question(table, layout, options)
    elif "pv" not in (*places, *options.columns) and (title := _irradiance(table, layout)):
        findings.notes.append(
            f"  pv: no column; {option('--column', 'pv', title)} takes irradiance"
        )
    profiles = [role for role in layout.columns if kind == "history" and is_value(role)]
    for group in (*needed(kind), profiles):
        is_expected = any(role in layout.columns for role in group)  # shares need no MW
        if is_expected and not {*map(forecast_of, places), *places, *faults} & {*group}:
            ways = " or ".join(f"--column {role}=THEIRS" for role in group[: 2 if profiles else 1])
            cause = f"no such column; name it with {ways}; the header has {table.listed_titles}"
            faults[group[0]] = OptionFault(cause, str(table.path), column=group[0])
    for role, other in combinations(sorted(places), 2):
        if forecast_of(role) == forecast_of(other) and places[role] == places[other]:
            cause = (
                f"is also the column of {other}, so no error would show; name two columns, "
                f"or leave one out as with --column {other}="
            )
            faults[role] = OptionFault(cause, str(table.path), column=role)
    if faults:
        raise InputError(faults.values())
    if {"departure", "duration_h"} <= places.keys():
        cause = "--column duration_h has no effect, as the departures are given"
        findings.warn(Code.NO_EFFECT, table.fault(cause))
    unsaid = [role for role in profiles if role not in (*places, *options.columns)]
    return places, lacking | open_halves(table, places, unsaid)


def _unnamed_bands(
    table: Table,
    layout: Layout,
    places: dict[str, Places],
    options: ImportOptions,
    findings: Findings,
) -> dict[str, Places]:
    names = [role for role in layout.columns if is_value(role) and role == forecast_of(role)]
    wanted = (name for name in names if all(options.columns.get(name + end) != "" for end in BAND))
    bands = (band_of(table, places, name) for name in wanted)
    found = {role: at for band in bands for role, at in band.items() if role not in options.columns}
    left = [place for place in band_columns(table) if (place,) not in places.values()]
    if names and left and not found and not any(map(is_band, options.columns)):
        name = next((name for name in names if name in places), names[0])
        ways = " ".join(f"--column {name}{end}=THEIRS" for end in BAND)
        findings.notes.append(f"  no band is taken from {table.numbered(left)}; {ways} names one")
    return found


def _end_for_start(
    table: Table, layout: Layout, places: dict[str, Places], options: ImportOptions
) -> Places:
    """Find a column of ends. If there is no start, or only its date, it replaces `time`."""
    start = places.get("time", ())
    if start and start == tuple(table.matching("time")) and (ends := table.matching("end")):
        return (ends[0],)  # our own titles, under which the ends give each row's length
    if start and ("time" in options.columns or any(":" in c for c in table.cells_at(start))):
        return ()
    end = _recognised(table, layout.columns.get("end", ()), "end")
    if not set(start) < set(end):
        return ()
    places.pop("time", None)
    return end


def _irradiance(table: Table, layout: Layout) -> str | None:
    found = next(filter(None, map(table.matching, layout.irradiance)), None)
    return table.header[found[0]] if found else None


def _irradiance_question(table: Table, layout: Layout, options: ImportOptions) -> dict[str, Fault]:
    if "pv" in options.columns or not (title := _irradiance(table, layout)):
        return {}
    cause = (
        "is irradiance, which lacks a plant's tilt and losses; "
        f"give {option('--column', 'pv', title)} to take it for the plant's output all the same"
    )
    return {"pv": OptionFault(cause, str(table.path), column=title)}


def find_column(table: Table, name: str, likely: tuple[str, ...] = ()) -> int:
    """Find a column by its title, by a part that only one title holds, or by position as `#3`.

    Of several titles with that part, one that fits a pattern in `likely` is meant, or else the
    one that has only its unit beside it.
    """
    key = column_key(name)
    if re.fullmatch(r"#\d{1,6}", name) and 0 < int(name[1:]) <= len(table.header):
        return int(name[1:]) - 1
    part = re.escape(key)
    found = (
        table.matching(part)
        or table.matching(f"(.*_)?{part}(_.*)?")
        or table.matching(f"(.*[_/|,;:])?{part}([_/|,;:].*)?")
    )
    for pattern in (*likely[-1:], f".*_{PAID_PRICE}") if len(found) > 1 and likely else ():
        found = [place for place in found if place in table.matching(pattern)] or found
    found = [i for i in found if column_key(_without_unit(table.header[i])) == key] or found
    if len(found) > 1:
        raise ValueError(f"{name} fits several columns; name one, as {table.numbered(found)}")
    if not found:
        hint = did_you_mean(name, table.header) or f"; it has {table.listed_titles}"
        raise _NoColumnError(f"the header has no column {name}{hint}")
    return found[0]


def named_columns(
    table: Table, options: ImportOptions, names: Collection[str], *, is_alone: bool
) -> dict[str, int | None]:
    """Place those of `names` that `--column` gives this file. `assign` explains a None."""
    places: dict[str, int | None] = {}
    for name in filter(options.columns.get, names):
        try:
            places[name] = find_column(table, options.columns[name])
        except ValueError as error:
            if is_alone or not isinstance(error, _NoColumnError):  # else another file may have it
                places[name] = None
    return places


def _without_unit(title: str) -> str:
    return re.split(r"[(\[]", title)[0].strip(" _")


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


def _recognised(
    table: Table, choices: tuple[str, ...], role: str, bands: Collection[int] = ()
) -> Places:
    """Find the layout's column for `role`. A column without values is only the last resort."""
    remedy = f"choose with --column {role}=THEIRS"
    if not holds_numbers(role):
        return find_role(table, choices, remedy)
    empty: Places = ()
    for fitting in map(table.matching, choices):
        places = [i for i in fitting if i not in bands or column_key(table.header[i]) == role]
        filled = [i for i in places if not all(is_blank(row[i]) for row in table.rows)]
        if len(filled) > 1:
            offered = (i for words in EXAMPLE_COLUMNS for i in table.matching(words) if i in filled)
            example = option("--column", role, _name_of(table, next(offered, filled[0])))
            raise ValueError(f"could be any of {table.numbered(filled)}; {remedy}, as {example}")
        if filled:
            return tuple(filled)
        empty = empty or tuple(places[:1])
    return empty


def _name_of(table: Table, place: int) -> str:
    """Return a short name by which `--column` finds this column and no other."""
    for name in (_without_unit(table.header[place]), table.header[place]):
        with suppress(ValueError):
            if name and find_column(table, name) == place:
                return name
    return f"#{place + 1}"


def _warn_of_other_countries(table: Table, role: str, place: int, findings: Findings) -> None:
    paid = table.matching(f".*_{PAID_PRICE}")
    if others := [table.header[i].partition("_")[0] for i in paid if i != place]:
        cause = f"is taken; for another, give --column {role}=NAME with one of {', '.join(others)}"
        findings.warn(Code.LEFT_OUT, table.fault(cause, table.header[place]))


def _warn_of_other_forecasts(table: Table, role: str, place: int, findings: Findings) -> None:
    if others := [table.header[i] for i in table.matching(".*forecast") if i != place]:
        cause = (
            f"is taken, as a bid is made on the day before; for another of its {len(others) + 1} "
            f"forecasts, give --column {role}=NAME with one of {', '.join(others)}"
        )
        findings.warn(Code.NOT_A_FORECAST, table.fault(cause, table.header[place]))
