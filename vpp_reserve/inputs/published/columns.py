"""Which of a file's columns plays which role."""

import re
from collections.abc import Callable
from functools import cache

from vpp_reserve.errors import Fault, InputError, did_you_mean
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.layouts import LAYOUTS, TIMES, VALUES, Layout, roles
from vpp_reserve.inputs.published.options import Kind, Options
from vpp_reserve.inputs.tables.cells import is_blank
from vpp_reserve.inputs.tables.reader import Table, column_key
from vpp_reserve.inputs.tables.times import ABBREVIATIONS

Places = tuple[int, ...]  # one column, or several to be joined

# At least one role of each group is needed.
_NEEDED: dict[Kind, tuple[tuple[str, ...], ...]] = {
    "prices": (("time", "end"), ("price_per_mwh",)),
    "weather": (("time", "end"), ("temperature_c", "pv")),
    "activation": (("time", "end"), ("up_mw",), ("down_mw",)),
    "sessions": (("arrival",), ("departure", "duration_h"), ("energy_kwh",)),
}
_INSTEAD = {"time": "end", "departure": "duration_h"}


def header_test(kind: Kind, options: Options) -> Callable[[str], bool]:
    """Whether a key could be one of the header that we look for."""
    patterns = [
        part
        for layout in LAYOUTS[kind]
        for choices in layout.columns.values()
        for choice in choices
        for part in choice.split(" + ")
    ]
    for theirs in filter(None, (*options.columns.values(), *options.where)):
        patterns += [re.escape(column_key(part)) for part in (theirs, *theirs.split("+")) if part]
    pattern = re.compile("|".join(f"(?:{part})" for part in patterns))
    return cache(lambda key: 0 < len(key) < 200 and bool(pattern.fullmatch(key)))


def recognise(kind: Kind, table: Table) -> Layout:
    """The last layout of each kind has no signature, so one always fits."""
    return next(
        layout
        for layout in LAYOUTS[kind]
        if all(_matching(table, pattern) for pattern in layout.signature)
    )


def assign(
    kind: Kind, table: Table, layout: Layout, options: Options, findings: Findings
) -> dict[str, Places]:
    places: dict[str, Places] = {}
    faults, failed = [], set()
    for role in roles(kind):
        try:
            if role in options.columns:
                found = _named(table, options.columns[role])
            elif options.columns.get(_INSTEAD.get(role, "")):
                found = ()
            else:
                found = _recognised(table, layout, role, role in VALUES[kind], findings)
        except ValueError as error:
            faults.append(Fault(str(error), str(table.path), column=role))
            failed.add(role)
        else:
            places |= {role: found} if found else {}
    for group in _NEEDED[kind]:
        if not any(role in places or role in failed for role in group):
            cause = f"name it with --column {group[0]}=THEIRS; the header has {_listed(table)}"
            faults.append(Fault(f"no such column; {cause}", str(table.path), column=group[0]))
    if faults:
        raise InputError(faults)
    return _with_zone_column(table, places)


def _with_zone_column(table: Table, places: dict[str, Places]) -> dict[str, Places]:
    """A column that says `UTC` or `CEST` in every row belongs to the times beside it."""
    for place in _matching(table, "zeitzone|time_?zone|tz"):
        if {row[place].upper() for row in table.rows} <= {"UTC", "GMT", *ABBREVIATIONS}:
            for role in places.keys() & TIMES:
                cells = (row[places[role][-1]] for row in table.rows)
                has_own = any(re.search(r":\d\d(\.\d+)? ?(Z|[+-]\d\d:?\d\d)$", c) for c in cells)
                if place not in places[role] and not has_own:
                    places[role] += (place,)
    return places


def find_column(table: Table, name: str) -> int:
    """By its title, by a part that only one title holds, or by position as `#3`."""
    key = column_key(name)
    if re.fullmatch(r"#\d{1,6}", name) and 0 < int(name[1:]) <= len(table.header):
        return int(name[1:]) - 1
    found = _matching(table, re.escape(key)) or _matching(table, f"(.*_)?{re.escape(key)}(_.*)?")
    if len(found) > 1:
        raise ValueError(f"{name} fits several columns; name one, as {_numbered(table, found)}")
    if not found:
        hint = did_you_mean(name, table.header) or f"; it has {_listed(table)}"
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


def _recognised(
    table: Table, layout: Layout, role: str, is_value: bool, findings: Findings
) -> Places:
    def filled(place: int) -> bool:
        return not all(is_blank(row[place]) for row in table.rows)

    empty: Places = ()
    for choice in layout.columns.get(role, ()):
        parts = [_matching(table, pattern) for pattern in choice.split(" + ")]
        if not all(parts):
            continue
        if is_value and not any(map(filled, parts[0])):
            empty = empty or (parts[0][0],)
            continue
        if several := next((found for found in parts if len(found) > 1), None):
            raise ValueError(
                f"could be any of {_numbered(table, several)}; choose with --column {role}=THEIRS"
            )
        if role == "price_per_mwh":
            _warn_of_other_zones(table, parts[0][0], layout, findings)
        return tuple(found[0] for found in parts)
    return empty


def _warn_of_other_zones(table: Table, place: int, layout: Layout, findings: Findings) -> None:
    zones = _matching(table, layout.columns["price_per_mwh"][-1])
    if others := [table.header[i].partition("[")[0].strip() for i in zones if i != place]:
        cause = (
            f"was taken from {len(others) + 1} columns of prices; for another, give "
            f"--column price_per_mwh=NAME with one of {', '.join(others)}"
        )
        findings.warnings.append(Fault(cause, str(table.path), column=table.header[place]))


def _matching(table: Table, pattern: str) -> list[int]:
    keys = map(column_key, table.header)
    return [place for place, key in enumerate(keys) if key and re.fullmatch(pattern, key[:200])]


def _numbered(table: Table, places: list[int]) -> str:
    return ", ".join(f"#{place + 1} {table.header[place]!r}" for place in places[:30])


def _listed(table: Table) -> str:
    return ", ".join(repr(title[:80]) for title in table.header[:30] if title)
