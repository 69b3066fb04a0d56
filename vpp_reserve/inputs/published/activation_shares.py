"""Opens files of activation as shares of a bid or frequency, where that is asked for or plain."""

import re
from dataclasses import replace

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import InputError, listed
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.kinds import VALUES
from vpp_reserve.inputs.published.layouts import LAYOUTS, Layout
from vpp_reserve.inputs.published.options import ImportOptions
from vpp_reserve.inputs.published.products import SHARE_COLUMNS, reserve_in
from vpp_reserve.inputs.published.readings import Reading
from vpp_reserve.inputs.published.roles import named_columns
from vpp_reserve.inputs.published.source import Opened, Source, source_of
from vpp_reserve.inputs.published.units import Unit
from vpp_reserve.inputs.shares import (
    FROM_HZ,
    HZ,
    NOMINAL_HZ,
    SHARES,
    impossible,
    share_at,
    shares_of,
)
from vpp_reserve.inputs.tables.reader import Table
from vpp_reserve.warning_codes import Code

_POWERS = VALUES["activation"]
_FREQUENCY = r"hz|f_m?hz|(grid_|netz)?(freq(uency|uenz)?|frekvens|fréquence)(_.*)?"
_SIGNED = r"((set_?point|saldo|activation)_)?mw|set_?point"
_ONE_WAY = r"(share_)?{}(_share|_%)?"


def share_sources(files: list[Opened], options: ImportOptions, findings: Findings) -> list[Source]:
    """Return each file's shares or frequency, or else its `up_mw` and `down_mw`."""
    asked = [*shares_of(options.products), *filter(options.columns.get, SHARE_COLUMNS)]
    in_shares = asked or options.procured_mw or any(_is_plain(*file, options) for file in files)
    sources = []
    for table, layout in files:
        with findings.collecting():
            if in_shares:
                sources.append(_source(table, layout, options, findings, is_alone=len(files) == 1))
            else:
                sources.append(source_of("activation", table, layout, options, findings))
    names = [name for source in sources for name in source.units]
    absent = [name for name in asked if name not in names and name != HZ]
    if absent and not findings.faults:
        raise InputError(f"the files do not give {listed(absent)}, only {listed(names)}")
    if options.procured_mw and not any(u.per_peak for s in sources for u in s.units.values()):
        findings.warn(Code.NO_EFFECT, "--procured-mw has no effect, as no column holds a power")
    return sources


def _is_plain(table: Table, layout: Layout, options: ImportOptions) -> bool:
    """Unasked, a file is read as shares or frequency only if it has no columns of MW."""
    if options.columns.keys() & _POWERS or _has_powers(table, layout):
        return False
    others = (_SIGNED, _ONE_WAY.format("(up|down)"))  # `_source` says what these need
    return bool(_titled(table, layout)) or any(map(table.matching, others))


def _has_powers(table: Table, layout: Layout) -> bool:
    return any(table.matching(pattern) for role in _POWERS for pattern in layout.columns[role])


def _titled(table: Table, layout: Layout) -> dict[str, tuple[str, ...]]:
    """Give a pattern for each of our columns that a title names."""
    found: dict[str, list[str]] = {HZ: [_FREQUENCY]} if table.matching(_FREQUENCY) else {}
    for title in table.header if layout is LAYOUTS["activation"][-1] else ():
        if (name := reserve_in(title)) in SHARES:
            found.setdefault(str(name), []).append(re.escape(column_key(title)))
    return {name: (name, "|".join(patterns)) for name, patterns in found.items()}


def _source(
    table: Table, layout: Layout, options: ImportOptions, findings: Findings, *, is_alone: bool
) -> Source:
    wanted = shares_of(options.products)
    named = named_columns(table, options, SHARE_COLUMNS, is_alone=is_alone)
    found = _titled(table, layout) | dict.fromkeys(named, ())
    found = {n: at for n, at in found.items() if n in (*wanted, *named, HZ) or not wanted}
    columns = {r: x for r, x in options.columns.items() if r in ("time", "end", *named) or not x}
    units = dict(options.units)
    has_mw = options.procured_mw and (table.matching(_SIGNED) or _has_powers(table, layout))
    if not found or options.columns.keys() & _POWERS or (has_mw and found.keys() == {HZ}):
        for name in _of_one_reserve(table, wanted, options):
            way = name.rpartition("_")[2]
            found[name] = (*layout.columns[f"{way}_mw"], _ONE_WAY.format(way), _SIGNED)
            for given, own in ((options.columns, columns), (options.units, units)):
                if f"{way}_mw" in given:
                    own[name] = given[f"{way}_mw"]
    if wanted and not {*wanted} & {*FROM_HZ} - {*found}:
        found.pop(HZ, None)
    stamps = {role: at for role, at in layout.columns.items() if role not in _POWERS}
    own_options = replace(
        options,
        columns={role: theirs for role, theirs in columns.items() if role not in _POWERS},
        units={role: text for role, text in units.items() if role not in _POWERS},
    )
    layout = replace(layout, columns=stamps | found)
    source = source_of("activation", table, layout, own_options, findings)
    if not source.units:
        cause = (
            "has no activation; name its columns, as with --column hz=THEIRS or "
            f"--column afrr_up=THEIRS; the header has {table.listed_titles}"
        )
        raise InputError(table.fault(cause))
    source = replace(source, units={name: _unit(source, name, options) for name in source.units})
    # Beside a table's columns of shares, which win over it, a new column hz would be lost.
    kept = () if HZ in options.profiles else options.profiles
    called = [name for name in wanted or kept if name in FROM_HZ and name not in source.units]
    return source.renamed(dict.fromkeys(called, HZ)) if HZ in source.units else source


def _of_one_reserve(table: Table, wanted: list[str], options: ImportOptions) -> list[str]:
    """Name the shares of a file that has only up and down. A country's MW are those of aFRR."""
    if len({name.rpartition("_")[0] for name in wanted}) == 1:
        return wanted
    if options.procured_mw:
        return [name for name in wanted or SHARES if name.startswith("afrr")]
    cause = (
        "does not say which reserve it is of; for shares of a bid name one, as with --products "
        "fcr, and for a country's MW of aFRR give --procured-mw. For up_mw and down_mw, name "
        f"their columns with --column; the header has {table.listed_titles}"
    )
    raise InputError(table.fault(cause))


def _unit(source: Source, name: str, options: ImportOptions) -> Unit:
    """Make a power a share of what is procured, and a deviation in mHz a frequency."""
    unit, title = source.units[name], source.titles[name]
    sizes = np.abs(source.written[name][np.isfinite(source.written[name])])
    if name == HZ:
        if unit.factor == 1 or not len(sizes) or np.median(sizes) * unit.factor > 1:
            return unit
        source.findings.notes.append(f"  {HZ} is the deviation from {NOMINAL_HZ} Hz in the file")
        return replace(unit, offset=NOMINAL_HZ)
    # Under our own title, numbers up to 1 are shares already.
    is_ours = column_key(title) == name and sizes.max(initial=0) <= 1
    if not unit.written_kw and not (unit.is_assumed and options.procured_mw and not is_ours):
        return unit
    if not options.procured_mw:
        cause = f"is in {unit.name}; give the MW that the country procures with --procured-mw"
        raise InputError(source.table.fault(cause, title))
    source.findings.notes.append(f"  {name} is a share of {options.procured_mw:g} MW")
    factor = unit.factor * (unit.written_kw or 1000) / 1000 / options.procured_mw
    return replace(unit, factor=factor, per_peak=True, written_kw=None)


def as_shares(readings: list[Reading], names: tuple[str, ...], source: Source) -> list[Reading]:
    """Bring the values to shares from 0 to 1, and refuse those that cannot be."""
    values = np.array([reading.values for reading in readings]).reshape(-1, len(names))
    rows = [reading.row for reading in readings]
    for name, unit in source.units.items():
        own = values[:, names.index(name)]
        own[np.isnan(source.written[name][rows])] = np.nan  # it has its fault already
        is_hz = unit.name.endswith("Hz")
        if not is_hz:
            own[:] = _one_way(own, name, source)
        if unit.per_peak and (above := int((own > 1).sum())):
            cause = f"is above --procured-mw in {above:,} rows, where the whole bid is called"
            source.findings.warn(
                Code.DOUBTFUL_VALUE, source.table.fault(cause, source.titles[name])
            )
            own[:] = own.clip(max=1)
        for is_wrong, cause in impossible(HZ if is_hz else name, own):
            for place in np.flatnonzero(is_wrong).tolist():
                source.refuse(rows[place], name, cause)
        own[:] = share_at(name, own) if is_hz and name != HZ else own.round(9) + 0
    return [replace(r, values=tuple(v)) for r, v in zip(readings, values.tolist(), strict=True)]


def _one_way(values: Floats, name: str, source: Source) -> Floats:
    """Make a direction positive, whichever sign the publisher gives to down."""
    title, is_down = source.titles[name], name.endswith("down")
    if re.fullmatch(_SIGNED, column_key(title)) or list(source.titles.values()).count(title) > 1:
        source.findings.notes.append(
            f"  {name} is the {'negative' if is_down else 'positive'} part"
        )
        return np.maximum(-values if is_down else values, 0)
    if is_down and (values < 0).sum() > (values > 0).sum():
        source.findings.notes.append(f"  {name} is negative in the file, and is written positive")
        return -values
    return values
