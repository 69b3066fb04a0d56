"""Opening one publisher's file: finding its layout, its columns, their units and its clock."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.case.settings import TableStyle
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published import clocks, shapes
from vpp_reserve.inputs.published.column_units import UnitFinder
from vpp_reserve.inputs.published.history import with_profiles
from vpp_reserve.inputs.published.kinds import (
    CAPACITY,
    PRICES,
    Kind,
    holds_numbers,
    is_band,
    quantity,
)
from vpp_reserve.inputs.published.layouts import Layout
from vpp_reserve.inputs.published.options import ImportOptions, OptionFault
from vpp_reserve.inputs.published.products import product_columns
from vpp_reserve.inputs.published.roles import assign, header_patterns, recognise
from vpp_reserve.inputs.published.row_choice import selected, without_remarks
from vpp_reserve.inputs.published.units import Unit, currencies_in
from vpp_reserve.inputs.tables.cells import CellReader
from vpp_reserve.inputs.tables.columns import TIME_ROLES, Columns, ask_for_clock, header_test
from vpp_reserve.inputs.tables.frames import ExactNumber
from vpp_reserve.inputs.tables.missing import is_mark, marked_missing, missing_cause
from vpp_reserve.inputs.tables.money import bare_amounts, currency_of_marks
from vpp_reserve.inputs.tables.reader import Table, read_table
from vpp_reserve.inputs.tables.time_columns import ROW_END, cut_into_edges, with_neighbours
from vpp_reserve.inputs.tables.times import AmbiguousError, ZoneError
from vpp_reserve.warning_codes import Code

Opened = tuple[Table, Layout]
_Value = TypeVar("_Value")

_UTC = ZoneInfo("UTC")
# In our units. Beyond these, a number such as -999 or 9999 marks a missing value.
_POSSIBLE = {
    "price_per_mwh": (-math.inf, math.inf),
    "price_per_mw_h": (0, math.inf),
    "temperature_c": (-70, 60),  # -99 °F is -73 °C
    "pv": (-0.05, 1.2),  # an inverter draws a little at night
    "energy_kwh": (0, 900),
    "duration_h": (0, math.inf),
}


@dataclass(frozen=True, kw_only=True)
class Source(Columns):
    """The columns of a publisher's file, with their units and time zone."""

    has_given_clock: bool  # by --clock
    layout: Layout
    units: dict[str, Unit]
    zone: ZoneInfo | None  # of times without an offset
    written: dict[str, Floats]  # each column's numbers; NaN for a blank or a faulty cell
    lacking: dict[str, Fault]  # by role; no fault if another file gives that role

    def fault(self, row: int, role: str | None, cause: str | ValueError) -> Fault:
        fault = super().fault(row, role, cause)
        return OptionFault(**vars(fault)) if isinstance(cause, AmbiguousError) else fault

    def time(self, cell: str) -> datetime:
        try:
            return super().time(cell)
        except ZoneError as error:
            if not self.has_given_clock:
                raise AmbiguousError(f"{error.cause}; {ask_for_clock('--clock')}") from None
            return error.time.replace(tzinfo=self.offset)

    def number(self, role: str, row: int) -> float:
        """Return a cell's number in our unit, or NaN if blank. An energy per row stays one."""
        if math.isnan(written := float(self.written[role][row])):
            return self.reader.number_or_nan(self.cells[role][row])  # raises a faulty cell's cause
        value = written * self.units[role].factor + self.units[role].offset
        is_divided_later = role == CAPACITY or self.units[role].by_capacity
        if abs(value) > (1e10 if is_divided_later else 1e7):
            raise ValueError("is too large")
        return value

    @property
    def clock(self) -> ZoneInfo:
        return self.zone or _UTC

    def renamed(self, origins: Mapping[str, str]) -> "Source":
        """Give each new role the column of its origin, which loses its own."""

        def moved(by_role: dict[str, _Value]) -> dict[str, _Value]:
            own = {r: x for r, x in by_role.items() if r in origins or r not in origins.values()}
            return own | {role: by_role[origin] for role, origin in origins.items()}

        return replace(
            self,
            titles=moved(self.titles),
            cells=moved(self.cells),
            units=moved(self.units),
            written=moved(self.written),
        )


def open_source(
    kind: Kind, file: Path | Table, options: ImportOptions, findings: Findings
) -> Source:
    return source_of(kind, *open_table(kind, file, options, findings), options, findings)


def open_table(
    kind: Kind, file: Path | Table, options: ImportOptions, findings: Findings
) -> Opened:
    """Recognise a file's layout, and choose its rows."""
    table, layout = _recognised_table(kind, file, options, findings)
    return selected(table, layout, options, findings), layout


def source_of(
    kind: Kind, table: Table, layout: Layout, options: ImportOptions, findings: Findings
) -> Source:
    """Find the table's columns, and note what each column, unit and clock is taken to be."""
    places, lacking = assign(kind, table, layout, options, findings)
    table = without_remarks(table, places, findings)
    table.require_rows()

    places = with_neighbours(table, places)
    titles = {role: table.title_at(at) for role, at in places.items()}
    cells = {role: table.cells_at(at) for role, at in places.items()}
    clock, why = clocks.find_clock(table, places, cells, layout, options, findings)
    if layout.has_blocks:
        cells |= {r: shapes.block_edges(table, cells[r], r) for r in TIME_ROLES if r in cells}
    stamps_are_ends = cut_into_edges(table, places, cells, findings)
    if options.columns.get("end") == "":
        cells.pop(ROW_END, None)
    day_first = clocks.date_order(table, cells, layout, options, findings)

    values = {role: title for role, title in titles.items() if holds_numbers(role)}
    numbers = [cell for role in values for cell in cells[role]]
    reader = CellReader(
        _decimal_mark(table, numbers, layout, options, findings),
        day_first,
        "give --decimal . or --decimal ,",
        "give --day-first or --month-first",
    )
    units = UnitFinder(table, values, layout, options, findings).units()
    for role in units.keys() & PRICES:
        cells[role], marks = bare_amounts(cells[role])
        units[role] = _in_marked_currency(units[role], marks, table, titles[role], findings)
    for role in sorted(titles, key=lambda role: (role in units, is_band(role))):
        how = f", in {units[role].name} ({units[role].origin})" if role in units else ""
        if role in TIME_ROLES:
            how = f", {why}"
        findings.notes.append(f"  {role}: column {titles[role]!r}{how}")
    if options.zone and clock and str(clock) != str(options.zone):
        findings.notes.append(
            f"  {options.zone} ({options.zone_origin}) is only the clock of the output"
        )
    source = Source(
        table,
        titles,
        cells,
        reader,
        findings,
        tuple(role for role in ("id", "time", "end") if role in cells)[:1],
        clock if isinstance(clock, timezone) else None,
        stamps_are_ends=stamps_are_ends,
        has_given_clock=bool(options.clock),
        layout=layout,
        units=units,
        zone=clock if isinstance(clock, ZoneInfo) else None,
        written={role: _numbers(reader, cells[role]) for role in values},
        lacking=lacking,
    )
    _empty_marked_cells(source, options)
    return source


def lacking_faults(sources: list[Source]) -> Iterator[Fault]:
    """Find the columns that a file lacks, and that no file of other columns makes up for."""
    for source in sources:
        own = source.units.keys() - {CAPACITY}
        given = {role for other in sources if own.isdisjoint(other.units) for role in other.units}
        yield from (fault for role, fault in source.lacking.items() if role not in given)


def _recognised_table(
    kind: Kind, file: Path | Table, options: ImportOptions, findings: Findings
) -> tuple[Table, Layout]:
    ours = {name: (name,) for name in product_columns(kind)}
    is_title = header_test(*header_patterns(kind, options), ours)
    table = file if isinstance(file, Table) else read_table(file, is_title)
    if kind != "sessions":
        shapes.refuse_a_row_for_each_day(table)
    if table.starts_with_units:
        cause = "is read as the units of the header above"
        findings.dropped.append(Fault(cause, str(table.path), table.lines[0]))
        table = table.without_units()
    table = shapes.with_first_title(table)
    layout = recognise(kind, table)
    if layout.conversion:
        raise InputError(
            table.fault(f"holds {layout.name}, which are not read. {layout.conversion}")
        )
    findings.notes.append(f"{table.path}: read as {layout.name}")
    for fault in table.faults:
        if fault is table.second_table and layout.has_more_tables:
            findings.warn(
                Code.LEFT_OUT, replace(fault, cause="begins another table, which is not read")
            )
        else:
            findings.faults.append(fault)
    if layout.has_more_tables and len(table.lines) > 2 and table.lines[1] > table.lines[0] + 2:
        cause = "is the current weather, in a table of its own"  # under the very same header
        findings.dropped.append(Fault(cause, str(table.path), table.lines[0]))
        table = table.only([line > table.lines[0] for line in table.lines])
    if kind == "history":
        layout = with_profiles(layout, table, options)
    return shapes.with_directions(table) if layout.has_blocks else table, layout


def _in_marked_currency(
    unit: Unit, marks: dict[str, int], table: Table, title: str, findings: Findings
) -> Unit:
    """Give a price's unit the currency that its cells are marked with."""
    if marks and unit.name.startswith("hundredths"):
        cause = f"has cells in {next(iter(marks))}, but its unit is {unit.name} ({unit.origin})"
        findings.faults.append(table.fault(f"{cause}; remove the one that is wrong", title))
    stated = None if " or " in unit.currency else unit.currency
    currency = currency_of_marks(marks, table, title, findings, stated)
    return unit.in_currency(currency or currencies_in(" ".join(marks)))


def _decimal_mark(
    table: Table, numbers: list[str], layout: Layout, options: ImportOptions, findings: Findings
) -> str | None:
    text = "".join(cell for cell in numbers if not isinstance(cell, ExactNumber))
    if options.decimal:
        if "." not in text and "," not in text:
            cause = "--decimal has no effect, as none of its numbers leaves the mark open"
            findings.warn(Code.NO_EFFECT, table.fault(cause))
        return options.decimal
    # A spreadsheet may have saved the publisher's file with the other mark.
    usual = layout.decimal if layout.decimal and layout.decimal in text else None
    return CellReader.of(table, numbers, (), TableStyle()).decimal or usual


def _numbers(reader: CellReader, cells: list[str]) -> Floats:
    def number(cell: str) -> float:
        try:
            return reader.number_or_nan(cell)
        except ValueError:
            return math.nan

    return np.array([number(cell) for cell in cells])


def _empty_marked_cells(source: Source, options: ImportOptions) -> None:
    """Treat -999 and its kin as empty cells, in a column that cannot hold them."""
    for role, written in source.written.items():
        if (missing := _marked(role, written, source.units[role], options)).any():
            cause = missing_cause(written[missing])
            source.findings.warn(
                Code.MISSING_VALUES, source.table.fault(cause, source.titles[role])
            )
            written[missing] = math.nan
            for row in np.flatnonzero(missing).tolist():
                source.cells[role][row] = ""


def _marked(role: str, written: Floats, unit: Unit, options: ImportOptions) -> Bools:
    name = quantity(role)
    with np.errstate(over="ignore"):
        values = written * unit.factor + unit.offset
    if name in _POSSIBLE and not unit.by_capacity:
        low, high = _POSSIBLE[name]
    else:  # a power has no fixed limit, so it is judged by the rest of its column
        ordinary = np.abs(written[~is_mark(written) & ~np.isnan(written)])
        high = math.inf if options.keeps_peaks else max(10 * float(ordinary.max(initial=0)), 900)
        low, values = -high, written
    missing = marked_missing(written, (low, high), values)
    if name not in ("price_per_mwh", "temperature_c"):  # the others need not be negative at all
        missing |= marked_missing(written, (0, high), values)
    return missing
