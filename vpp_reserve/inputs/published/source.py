"""Opening one publisher's file: finding its layout, its columns, their units and its clock."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

from vpp_reserve.case.settings import TableStyle
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.layouts import VALUES, Layout
from vpp_reserve.inputs.published.options import Kind, OptionFault, Options
from vpp_reserve.inputs.published.roles import assign, find_column, header_patterns, recognise
from vpp_reserve.inputs.published.units import EXAMPLES, OURS, Unit, unit_in
from vpp_reserve.inputs.tables.cells import CellReader
from vpp_reserve.inputs.tables.columns import TIME_ROLES, Columns, Places, header_test
from vpp_reserve.inputs.tables.reader import Table, column_key, is_total_label, read_table
from vpp_reserve.inputs.tables.times import ABBREVIATIONS, AmbiguousError

_UTC = ZoneInfo("UTC")
_LIKE_A_NUMBER = re.compile(r"\W*\d[\d.,'’\s]*([eE][+-]?\d+)?")
_INTERVAL = re.compile(r" [-–] |–| to | bis |(?<=[\dZ])/(?=\d{4}-)")


@dataclass(frozen=True, kw_only=True)
class Source(Columns):
    """The columns of a publisher's file, with their units and time zone."""

    layout: Layout
    units: dict[str, Unit]
    zone: ZoneInfo | None  # of times without an offset

    def fault(self, row: int, role: str | None, cause: str | ValueError) -> Fault:
        fault = super().fault(row, role, cause)
        return OptionFault(**vars(fault)) if isinstance(cause, AmbiguousError) else fault

    def number(self, role: str, cell: str) -> float:
        """Parse a number into our unit, or NaN if blank. An energy per row stays an energy."""
        value = self.reader.number_or_nan(cell) * self.units[role].factor + self.units[role].offset
        if abs(value) > 1e7:
            raise ValueError("is too large")
        return value

    @property
    def clock(self) -> ZoneInfo:
        return self.zone or _UTC


def open_source(kind: Kind, file: Path | Table, options: Options, findings: Findings) -> Source:
    """Recognise a file's layout, and note what each column, unit and clock is taken to be."""
    is_title = header_test(*header_patterns(kind, options))
    table = file if isinstance(file, Table) else read_table(file, is_title)
    findings.faults.extend(table.faults)
    if table.starts_with_units:
        cause = "is read as the units of the header above"
        findings.dropped.append(Fault(cause, str(table.path), table.lines[0]))
        table = table.without_units()
    layout = recognise(kind, table)
    findings.notes.append(f"{table.path}: read as {layout.name}")
    table = _selected(table, options, findings)
    places = assign(kind, table, layout, options, findings)
    table = _without_remarks(table, kind, places, findings)
    table.require_rows()

    titles = {role: table.title_at(at) for role, at in places.items()}
    cells = {role: table.cells_at(at) for role, at in places.items()}
    times = [role for role in TIME_ROLES if role in places]
    dates = [part for role in times for cell in cells[role] for part in _INTERVAL.split(cell)]
    for role in {"time", "end"} & places.keys():
        cells[role] = _interval_edges(cells[role], 0 if role == "time" else -1)
    values = [role for role in VALUES[kind] if role in places]
    day_first = layout.day_first if options.day_first is None else options.day_first
    numbers = (cell for role in values for cell in cells[role])
    reader = CellReader.of(table, numbers, dates, TableStyle(day_first=day_first))
    reader = CellReader(
        options.decimal or reader.decimal or layout.decimal,
        reader.day_first,
        "give --decimal . or --decimal ,",
        "give --day-first or --month-first",
    )
    zone, offset, clock = _clock(titles[times[0]], layout, options)
    units = {}
    for role in places:
        note = f"  {role}: column {titles[role]!r}"
        if role in values:
            units[role], why = _unit(role, titles[role], table, layout, options)
            note += f", in {units[role].name} ({why})"
        findings.notes.append(note + f", {clock}" * (role in times))
    labels = tuple(role for role in ("id", "time", "end") if role in cells)[:1]
    return Source(
        table,
        titles,
        cells,
        reader,
        findings,
        labels,
        offset,
        layout=layout,
        units=units,
        zone=zone,
    )


def _selected(table: Table, options: Options, findings: Findings) -> Table:
    for name, wanted in options.where.items():
        try:
            place = find_column(table, name)
        except ValueError as error:
            raise InputError(table.fault(f"--where: {error}")) from None
        keep = [row[place].casefold() == wanted.casefold() for row in table.rows]
        if not any(keep):
            seen = ", ".join(map(repr, list(dict.fromkeys(row[place] for row in table.rows))[:20]))
            cause = f"--where: no row has this value; the column holds {seen}"
            raise InputError(Fault(cause, str(table.path), column=name, value=wanted))
        findings.notes.append(f"  {sum(keep):,} of {len(keep):,} rows have {name} = {wanted}")
        table = table.only(keep)
    return table


def _without_remarks(
    table: Table, kind: Kind, places: dict[str, Places], findings: Findings
) -> Table:
    """Drop rows of totals, and lines of text such as a legend below the data."""
    times = [i for role in TIME_ROLES for i in places.get(role, ())]
    values = [i for role in VALUES[kind] for i in places.get(role, ())]
    causes: list[str | None] = []
    for row in table.rows:
        if any(re.match(r"\d|\w+\.? \d\d?,? \d{4}", row[place]) for place in times):
            causes.append(None)
        elif any(map(is_total_label, row)):
            causes.append("is a row of totals")
        else:
            has_value = any(_LIKE_A_NUMBER.fullmatch(row[place]) for place in values)
            causes.append(None if has_value else "holds neither a time nor a value")
    lines = zip(causes, table.lines, strict=True)
    findings.dropped += [Fault(cause, str(table.path), line) for cause, line in lines if cause]
    return table.only([not cause for cause in causes])


def _interval_edges(cells: list[str], edge: int) -> list[str]:
    """Cut each cell that holds an interval down to its start (`edge` 0) or its end (-1)."""
    # "-09:00" in 08:00-09:00 could be an offset, but a file has at most two different offsets.
    endings = [re.search(r"(?<=\d:\d\d)-\d\d:\d\d$", cell) for cell in cells]
    if edge == 0 and len({match[0] for match in endings if match}) > 2:
        return [c[: match.start()] if match else c for c, match in zip(cells, endings, strict=True)]
    edges = []
    for cell in cells:
        parts = [part.strip() for part in _INTERVAL.split(cell)]
        # A zone written once, at the end, is that of the start too.
        zone = parts[-1].rpartition(" ")[2]
        is_shared = zone in ("UTC", "GMT", *ABBREVIATIONS) and parts[edge][-1:].isdigit()
        edges.append(f"{parts[edge]} {zone}" if is_shared else parts[edge])
    return edges


def _clock(
    title: str, layout: Layout, options: Options
) -> tuple[ZoneInfo | None, timezone | None, str]:
    """Find the zone or fixed offset of times without their own, and words that say why."""
    key = column_key(title)
    if match := re.search(r"(?:utc|gmt)_?(?:([+-])(0?\d|1[0-4])(?::?([0-5]\d))?)?(?![a-z\d])", key):
        size = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
        offset = timezone(-size if match[1] == "-" else size)
        return None, offset, f"in {offset} (from the header)"
    words = re.split(r"[_/]", key.upper())
    if name := next((ABBREVIATIONS[word][0] for word in words if word in ABBREVIATIONS), None):
        return ZoneInfo(name), None, f"on the clock of {name} (from the header)"
    for zone, why in (
        (layout.clock, "the publisher's"),
        (options.zone and options.zone.key, options.zone_origin),
        (layout.usual_zone, "usual for this layout; --timezone changes it"),
    ):
        if zone:
            return ZoneInfo(zone), None, f"on the clock of {zone} ({why}) unless it has an offset"
    return None, None, "with its own offsets"


def _unit(
    role: str, title: str, table: Table, layout: Layout, options: Options
) -> tuple[Unit, str]:
    below = dict(zip(table.header, table.units, strict=False)).get(title, "")
    above = [line for line in table.preamble if re.match(r"(einheit|unit)s?\b", line, re.I)]
    clues = [
        (options.units.get(role, ""), "from --unit"),
        (below, "from the row below the header"),
        (title, "from the header"),
        *((line, "from a line above the header") for line in above),
        (layout.units.get(role, ""), "usual for this layout"),
        (OURS[role], f"assumed, as the file names no unit; --unit {role}=UNIT changes it"),
    ]
    try:
        unit, why = next((u, why) for text, why in clues if (u := unit_in(role, text)))
        return (_per_peak(unit, table, options) if unit.per_peak else unit), why
    except ValueError as error:
        cause = f"{error}; --unit {role}=UNIT takes {EXAMPLES[role]}"
        raise InputError(OptionFault(cause, str(table.path), column=title)) from None


def _per_peak(unit: Unit, table: Table, options: Options) -> Unit:
    stated = [re.search(r"\(kWp\):\s*(\d{1,9}(\.\d+)?)$", line) for line in table.preamble]
    peak_kw = options.peak_kw or next((float(match[1]) for match in stated if match), 0)
    if not peak_kw:
        raise ValueError(f"is in {unit.name}, so give the plant's peak power with --peak-kw")
    return replace(unit, name=f"{unit.name} of {peak_kw:g} kWp", factor=unit.factor / peak_kw)
