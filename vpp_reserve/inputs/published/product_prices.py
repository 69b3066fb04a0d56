"""Opens files of capacity prices as a column for each product, where that is asked for or plain."""

import re
from dataclasses import replace

from vpp_reserve.case.markets import PRODUCTS
from vpp_reserve.case.products import region_clash
from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import Fault, InputError, listed
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.kinds import ACTUAL, CAPACITY_PRICE, forecast_of, partner
from vpp_reserve.inputs.published.layouts import Layout
from vpp_reserve.inputs.published.options import ImportOptions
from vpp_reserve.inputs.published.products import PRICE_COLUMNS, reserve_in
from vpp_reserve.inputs.published.roles import named_columns
from vpp_reserve.inputs.published.source import Opened, Source, source_of
from vpp_reserve.inputs.tables.reader import Table
from vpp_reserve.warning_codes import Code

_LABELS = "product(_?(name|type))?|produkt|type_of_reserves?|reserve_?type|direction|richtung"
_MEAN = r".*(mean|average|avg|mittel|durchschnitt).*"
_ANY_NAME = ", ".join(PRODUCTS)


def price_sources(files: list[Opened], options: ImportOptions, findings: Findings) -> list[Source]:
    """Return a source for each file and product, or each file's one `price_per_mw_h`."""
    sources: list[Source] = []
    if not _is_by_product(files, options):
        for table, layout in files:
            with findings.collecting():
                sources.append(source_of("capacity-prices", table, layout, options, findings))
        findings.notes.append(
            f"  `plan` reads a column for each product, not {CAPACITY_PRICE}; --products names them"
        )
        return sources
    for table, layout in files:
        with findings.collecting():
            parts = _by_rows(table, layout, options, findings)
            parts = parts or _by_columns(table, layout, options, is_alone=len(files) == 1)
            for name in _wanted(table, list(parts), options):
                sources.append(_source(name, *parts[name], options, findings))
    names = [name for source in sources for name in source.units]
    held = {*map(forecast_of, names), *options.profiles}
    if clash := region_clash(filter(held.__contains__, PRODUCTS)):
        findings.faults.append(Fault(f"the table {clash}, so give each region its own table"))
    if not findings.faults and (absent := [n for n in _asked(options) if n not in names]):
        raise InputError(f"the files have no prices of {listed(absent)}, only of {listed(names)}")
    if CAPACITY_PRICE in options.profiles:
        cause = f"the table keeps its {CAPACITY_PRICE}, but a backtest will now plan its products"
        findings.warn(Code.NO_EFFECT, cause)
    return sources


def _asked(options: ImportOptions) -> list[str]:
    named = (name for name, theirs in options.columns.items() if theirs and name in PRICE_COLUMNS)
    return list(dict.fromkeys((*options.products, *named)))


def _is_by_product(files: list[Opened], options: ImportOptions) -> bool:
    """Unasked, files are read by product only if they cannot make one column."""
    if _asked(options):
        return True
    if CAPACITY_PRICE in options.profiles:
        return False
    if set(PRODUCTS) & set(options.profiles):
        return True
    if CAPACITY_PRICE in options.columns:
        return False
    in_rows = {product for table, _ in files for product in _row_products(table) if product}
    return len(in_rows) > 1 or any(
        _titled_products(table)
        and all(len(table.matching(price)) != 1 for price in layout.columns[CAPACITY_PRICE])
        for table, layout in files
    )


def _row_products(table: Table) -> list[str | None]:
    places = table.matching(_LABELS)
    labels = [" ".join(row[place] for place in places) for row in table.rows]
    found = {label: reserve_in(label) for label in set(labels)}
    return [found[label] if found[label] in PRODUCTS else None for label in labels]


def _titled_products(table: Table) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    actuals = table.matching("(.*_)?actual(_.*)?")
    for place, title in enumerate(table.header):
        if (product := reserve_in(title)) in PRODUCTS:
            places.setdefault(f"{product}{ACTUAL * (place in actuals)}", []).append(place)
    return places


def _by_rows(
    table: Table, layout: Layout, options: ImportOptions, findings: Findings
) -> dict[str, Opened]:
    """Split a file whose rows name their product."""
    in_rows, asked, parts = _row_products(table), _asked(options), {}
    if 0 < (others := in_rows.count(None)) < len(in_rows):
        cause = f"{others:,} rows are of other products than {_ANY_NAME}, and are left out"
        findings.warn(Code.LEFT_OUT, table.fault(cause))
    # Results that are asked for as what came must not replace another product's forecast.
    end = ACTUAL if asked and all(name.endswith(ACTUAL) for name in asked) else ""
    for product in filter(in_rows.__contains__, PRODUCTS):
        for name in [name for name in asked if forecast_of(name) == product] or [product + end]:
            parts[name] = table.only([one == product for one in in_rows]), layout
    return parts


def _by_columns(
    table: Table, layout: Layout, options: ImportOptions, *, is_alone: bool
) -> dict[str, Opened]:
    """Find each product's column, by its title or by `--column`."""
    titled, asked = _titled_products(table), _asked(options)
    named = named_columns(table, options, PRICE_COLUMNS, is_alone=is_alone)
    for name in asked:
        if name not in (*titled, *options.columns) and forecast_of(name) in titled.keys() - asked:
            titled[name] = titled.pop(forecast_of(name))
    found = {name: at for name, at in titled.items() if not {*at} <= {*named.values()}}
    found |= {name: [] for name in named}
    if not titled and len(asked) == 1:
        found = {asked[0]: []}
    return {name: (table, _with_titles(layout, table, name, at)) for name, at in found.items()}


def _wanted(table: Table, found: list[str], options: ImportOptions) -> list[str]:
    if not found:
        cause = (
            "does not say which product its prices are of; name one with --products, or each "
            f"with --column PRODUCT=THEIRS, of {_ANY_NAME}; the header has {table.listed_titles}"
        )
        raise InputError(table.fault(cause))
    wanted = [name for name in found if name in _asked(options) or not options.products]
    if not (wanted := [name for name in wanted if options.columns.get(name) != ""]):
        cause = f"has only prices of {listed(found)}, which the options leave out"
        raise InputError(table.fault(cause))
    return wanted


def _with_titles(layout: Layout, table: Table, name: str, places: list[int]) -> Layout:
    """Of a product's columns, take the one with our title, or else the mean accepted price."""
    if not places:
        return layout
    own = "|".join(re.escape(column_key(table.header[place])) for place in places)
    means = [f"(?={_MEAN})({own})"] if name.startswith("afrr") else []
    prices = (f"(?={price})({own})" for price in layout.columns[CAPACITY_PRICE][-1:])
    return replace(layout, columns={**layout.columns, CAPACITY_PRICE: (name, *means, *prices, own)})


def _source(
    name: str, table: Table, layout: Layout, options: ImportOptions, findings: Findings
) -> Source:
    columns = {role: theirs for role, theirs in options.columns.items() if role in ("time", "end")}
    # A country that is named for one product holds for the others, so that none are mixed.
    alike = [name, CAPACITY_PRICE, *(_asked(options) if layout.has_blocks else [])]
    if theirs := next(filter(None, map(options.columns.get, alike)), None):
        columns[CAPACITY_PRICE] = theirs
    unit = next(filter(None, map(options.units.get, (name, partner(name), CAPACITY_PRICE))), None)
    own = replace(options, columns=columns, units={CAPACITY_PRICE: unit} if unit else {})

    def renamed(text: str) -> str:
        return re.sub(rf"(?<!['\w]){CAPACITY_PRICE}(?=[=:])", name, text)

    found = Findings()
    try:
        source = source_of("capacity-prices", table, layout, own, found)
    except InputError as error:
        raise InputError(
            replace(
                f, cause=renamed(f.cause), column=name if f.column == CAPACITY_PRICE else f.column
            )
            for f in error.faults
        ) from None
    findings.notes += [note for note in map(renamed, found.notes) if note not in findings.notes]
    findings.faults += found.faults
    for warning in found.warnings:
        findings.warn(warning.kind, replace(warning.fault, cause=renamed(warning.fault.cause)))
    findings.dropped += found.dropped
    return replace(source.renamed({name: CAPACITY_PRICE}), findings=findings)
