"""One file, opened: its layout, the columns that we use, their units and its clock."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

from vpp_reserve.case.settings import TableStyle
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.columns import Places, assign, find_column, header_test, recognise
from vpp_reserve.inputs.published.layouts import TIMES, VALUES, Layout
from vpp_reserve.inputs.published.options import Kind, Options
from vpp_reserve.inputs.published.units import EXAMPLES, OURS, Unit, unit_in
from vpp_reserve.inputs.tables.cells import CellReader, is_blank
from vpp_reserve.inputs.tables.reader import Table, column_key, is_total_label, read_table
from vpp_reserve.inputs.tables.times import ABBREVIATIONS

_UTC = ZoneInfo("UTC")
_INTERVAL = re.compile(r" [-–] |–| to | bis |(?<=[\dZ])/(?=\d{4}-)")


@dataclass(frozen=True)
class Source:
    table: Table
    layout: Layout
    titles: dict[str, str]  # by role
    cells: dict[str, list[str]]  # by role; of an interval, its start
    units: dict[str, Unit]
    reader: CellReader
    zone: ZoneInfo | None  # of times without an offset
    offset: timezone | None  # a fixed one that the header gives them

    def fault(self, row: int, role: str | None, cause: str) -> Fault:
        key = next((key for key in ("id", "time", "end") if key in self.cells), None)
        name = self.cells[key][row] if key and key != role else None
        title, value = (self.titles[role], self.cells[role][row]) if role else (None, None)
        line = self.table.lines[row]
        return Fault(cause, str(self.table.path), line, name or None, title, value or None)

    def time(self, role: str, row: int) -> datetime:
        time = self.reader.time(self.cells[role][row])
        if time.tzinfo is None and self.offset:
            return time.replace(tzinfo=self.offset)
        if time.tzinfo is None and self.zone is None:
            cause = (
                "its times have no offset; say whose clock they follow, as --timezone Europe/Oslo"
            )
            raise InputError(Fault(cause, str(self.table.path), column=self.titles[role]))
        return time

    def number(self, role: str, row: int) -> float:
        """In our unit, but for `per_row`. NaN if there is no value."""
        cell, unit = self.cells[role][row], self.units[role]
        if is_blank(cell):
            return float("nan")
        value = self.reader.number(cell) * unit.factor + unit.offset
        if abs(value) > 1e7:
            raise ValueError("is too large")
        return value

    @property
    def clock(self) -> ZoneInfo:
        return self.zone or _UTC


def open_source(kind: Kind, path: Path, options: Options, findings: Findings) -> Source:
    table = read_table(path, header_test(kind, options))
    findings.faults.extend(table.faults)
    table = _with_units_row(table, findings)
    layout = recognise(kind, table)
    findings.notes.append(f"{path}: read as {layout.name}")
    table = _selected(table, options, findings)
    places = assign(kind, table, layout, options, findings)
    table = _without_remarks(table, kind, places, findings)
    if not table.rows:
        raise InputError(Fault("has no rows of data below its header", str(path)))

    titles = {role: " + ".join(table.header[i] for i in at) for role, at in places.items()}
    cells = {role: _joined(table, at) for role, at in places.items()}
    times = [role for role in TIMES if role in places]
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
    return Source(table, layout, titles, cells, units, reader, zone, offset)


def _keeping(table: Table, rows: list[int]) -> Table:
    return replace(table, rows=[table.rows[i] for i in rows], lines=[table.lines[i] for i in rows])


def _with_units_row(table: Table, findings: Findings) -> Table:
    if not table.starts_with_units:
        return table
    cause = "is read as the units of the header above"
    findings.dropped.append(Fault(cause, str(table.path), table.lines[0]))
    return table.without_units()


def _selected(table: Table, options: Options, findings: Findings) -> Table:
    for name, wanted in options.where.items():
        try:
            place = find_column(table, name)
        except ValueError as error:
            raise InputError(Fault(f"--where: {error}", str(table.path))) from None
        rows = [i for i, row in enumerate(table.rows) if row[place].casefold() == wanted.casefold()]
        if not rows:
            held = ", ".join(map(repr, list(dict.fromkeys(row[place] for row in table.rows))[:20]))
            cause = f"--where: no row has this value; the column holds {held}"
            raise InputError(Fault(cause, str(table.path), column=name, value=wanted))
        findings.notes.append(f"  {len(rows):,} of {len(table.rows):,} rows have {name} = {wanted}")
        table = _keeping(table, rows)
    return table


def _without_remarks(
    table: Table, kind: Kind, places: dict[str, Places], findings: Findings
) -> Table:
    """Lines of text and of totals: those that have no time, and no number unless labelled."""
    times = [i for role in TIMES for i in places.get(role, ())]
    values = [i for role in VALUES[kind] for i in places.get(role, ())]
    kept = []
    for i, row in enumerate(table.rows):
        if any(re.match(r"\d|\w+\.? \d\d?,? \d{4}", row[place]) for place in times):
            kept.append(i)
        elif any(map(is_total_label, row)):
            findings.dropped.append(Fault("is a row of totals", str(table.path), table.lines[i]))
        elif any(re.fullmatch(r"\W*\d[\d.,'’\s]*([eE][+-]?\d+)?", row[place]) for place in values):
            kept.append(i)
        else:
            cause = "holds neither a time nor a value"
            findings.dropped.append(Fault(cause, str(table.path), table.lines[i]))
    return _keeping(table, kept)


def _joined(table: Table, places: Places) -> list[str]:
    if len(places) == 1:
        return [row[places[0]] for row in table.rows]
    joined = []
    for row in table.rows:
        # A spreadsheet's date comes with the time of midnight.
        parts = [row[i] for i in places]
        if ":" in parts[1]:
            parts[0] = parts[0].removesuffix(" 00:00:00")
        joined.append("" if any(map(is_blank, parts)) else " ".join(parts))
    return joined


def _interval_edges(cells: list[str], edge: int) -> list[str]:
    # 08:00-09:00 is an interval, not an offset, if the ending changes more than clocks do.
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
    """The zone or fixed offset of times that have no offset, and how we know."""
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
        (options.zone and options.zone.key, "from --timezone"),
        (layout.usual_zone, "usual for this layout; --timezone changes it"),
    ):
        if zone:
            return ZoneInfo(zone), None, f"on the clock of {zone} ({why}) unless it has an offset"
    return None, None, "with its own offsets"


def _unit(
    role: str, title: str, table: Table, layout: Layout, options: Options
) -> tuple[Unit, str]:
    below = dict(zip(table.header, table.units, strict=False)).get(title, "")
    above = [line for line in table.titles if re.match(r"(einheit|unit)s?\b", line, re.I)]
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
        raise InputError(Fault(cause, str(table.path), column=title)) from None


def _per_peak(unit: Unit, table: Table, options: Options) -> Unit:
    stated = [re.search(r"\(kWp\):\s*(\d{1,9}(\.\d+)?)$", line) for line in table.titles]
    peak_kw = options.peak_kw or next((float(match[1]) for match in stated if match), 0)
    if not peak_kw:
        raise ValueError(f"is in {unit.name}, so give the plant's peak power with --peak-kw")
    return replace(unit, name=f"{unit.name} of {peak_kw:g} kWp", factor=unit.factor / peak_kw)
