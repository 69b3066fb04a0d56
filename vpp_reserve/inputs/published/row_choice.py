"""Chooses a file's rows: those that `--where` asks for, without remarks, and of one auction."""

import re

from vpp_reserve.errors import Fault, InputError, listed
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.kinds import Kind, holds_numbers
from vpp_reserve.inputs.published.layouts import CURRENCY_TITLES, LIKE_A_NUMBER, Layout
from vpp_reserve.inputs.published.options import ImportOptions, OptionFault
from vpp_reserve.inputs.published.roles import find_column
from vpp_reserve.inputs.tables.columns import TIME_ROLES, Places
from vpp_reserve.inputs.tables.reader import Table, is_blank, is_total_label

_STATISTIC = re.compile(
    r"((min|max)(imum)?|average|avg|mean|mittel(wert)?|durchschnitt)[.:]?", re.I
)
# Rows that differ in one of these columns are of different auctions, or different products.
_MARKET = (
    "sequence",
    "auction(_?(type|name))?",
    "tender(_number)?",
    "product_type|type_of_reserves?|reserve_type|datenkategorie",
)
_AUCTIONS: dict[Kind, tuple[str, ...]] = {
    "prices": _MARKET,
    "activation": _MARKET,
    "capacity-prices": (*_MARKET, "direction|richtung"),
}
_AREA = (
    "(price|market|delivery)?_?area(_?(code|name))?|(bidding|price)_?zone|map_?code|region|country"
    "|(markt|preis)gebiet|gebotszone|location_id"
)
_ZONE_IN_TITLE = r"\b(?:BZN|CTA|CTY)\|([\w-]+)"  # as ENTSO-E writes it
_MOST_AUCTIONS = 6  # a column with more names holds each day's own auction


def selected(table: Table, layout: Layout, options: ImportOptions, findings: Findings) -> Table:
    """Keep the rows that `--where` asks for, and else those that are usual for the layout."""
    chosen = set()
    for name, wanted in options.where.items():
        try:
            chosen.add(place := find_column(table, name))
        except ValueError as error:
            raise InputError(table.fault(f"--where: {error}")) from None
        if not any(keep := _having(table, place, wanted)):
            seen = ", ".join(map(repr, list(dict.fromkeys(row[place] for row in table.rows))[:20]))
            cause = f"--where: no row has this value; the column holds {seen}"
            raise InputError(Fault(cause, str(table.path), column=name, value=wanted))
        findings.notes.append(f"  {sum(keep):,} of {len(keep):,} rows have {name} = {wanted}")
        table = table.only(keep)
    for pattern, usual in layout.usual_rows.items():
        for place in set(table.matching(pattern)) - chosen:
            if any(keep := _having(table, place, usual)) and not all(keep):
                findings.notes.append(
                    f"  {sum(keep):,} of {len(keep):,} rows have {table.header[place]} = {usual} "
                    "and are taken; --where chooses others"
                )
                table = table.only(keep)
    return table


def _having(table: Table, place: int, value: str) -> list[bool]:
    return [row[place].casefold() == value.casefold() for row in table.rows]


def without_remarks(table: Table, places: dict[str, Places], findings: Findings) -> Table:
    """Drop rows of totals, and lines of text such as a legend below the data."""
    times = [i for role in TIME_ROLES for i in places.get(role, ())]
    values = [i for role, at in places.items() if holds_numbers(role) for i in at]
    causes: list[str | None] = []
    for row in table.rows:
        if any(_is_like_a_time(row[place]) for place in times):
            causes.append(None)
        elif any(is_total_label(cell) or _STATISTIC.fullmatch(cell) for cell in row):
            causes.append("is a row of totals")
        else:
            has_value = any(LIKE_A_NUMBER.fullmatch(row[place]) for place in values)
            causes.append(None if has_value else "holds neither a time nor a value")
    lines = zip(causes, table.lines, strict=True)
    findings.dropped += [Fault(cause, str(table.path), line) for cause, line in lines if cause]
    return table.only([not cause for cause in causes])


def _is_like_a_time(cell: str) -> bool:
    return bool(re.match(r"\d|(\w+[.,]* ){1,2}\d\d?[.,]? (\w+\.? )?\d{4}", cell))


def check_one_series(kind: Kind, tables: list[Table]) -> None:
    """Refuse rows of several auctions, areas or currencies, even where no time clashes."""
    zones = [set(re.findall(_ZONE_IN_TITLE, ",".join(table.header))) for table in tables]
    if len(named := [one for one in zones if one]) > 1 and not set.intersection(*named):
        names = listed(sorted(set.union(*named)))
        raise InputError(f"the files are of different zones ({names}); import those of one zone")
    rows = sum(len(table.rows) for table in tables)
    auctions = dict.fromkeys(_AUCTIONS.get(kind, ()), "auctions or products")
    currencies = {CURRENCY_TITLES: "currencies"} if kind.endswith("prices") else {}
    for pattern, what in (auctions | {_AREA: "areas"} | currencies).items():
        found: dict[str, tuple[Table, int, str]] = {}
        for table in tables:
            for place in table.matching(pattern)[:1]:
                for cell in dict.fromkeys(row[place] for row in table.rows):
                    if not is_blank(cell) and cell.casefold() != "without sequence":
                        found.setdefault(cell.casefold(), (table, place, cell))
        counts_rows = all(map(str.isdigit, found)) and len(found) == rows
        if len(found) < 2 or counts_rows or (pattern in auctions and len(found) > _MOST_AUCTIONS):
            continue
        (_, _, first), (table, place, _), *_ = found.values()
        title, names = table.header[place], listed([cell for _, _, cell in found.values()])
        cause = (
            f"the rows are of different {what} ({names}); choose as with --where '{title}={first}'"
        )
        if kind == "capacity-prices" and re.search("direction|product|reserve", pattern):
            cause += ", or give each product a column, as with --products afrr_up,afrr_down"
        raise InputError(OptionFault(cause, str(table.path), column=title))
