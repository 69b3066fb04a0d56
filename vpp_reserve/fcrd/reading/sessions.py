"""Reading charging sessions, and the power that their chargers are rated for."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from vpp_reserve.fcrd.clock import zone_from_offsets
from vpp_reserve.fcrd.reading.patterns import CHARGER
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.options import ImportOptions, advising
from vpp_reserve.inputs.published.sessions import Export, read_sessions
from vpp_reserve.inputs.tables.columns import Columns
from vpp_reserve.inputs.tables.reader import Table

RATINGS_KW = (0.1, 1000)

_RATING = ("charge_kw", "(rated_power|max_power|rating)_kw")
_RATINGS_COLUMNS = {
    "charger": CHARGER,
    "charge_kw": (*_RATING, "(charging_power|rated_power|max_power|rating)(_kw)?|power_kw"),
}
_ADVICE = "those options belong to `vpp-reserve import sessions`, whose output can be read here"


def read_export(
    tables: Sequence[Table], zone: ZoneInfo | None, findings: Findings
) -> tuple[Export, list[float]]:
    """Read a back office's exports, and each session's rating in kW, or NaN where it has none."""
    ratings_kw = []
    for table in tables:
        with findings.collecting():  # `read_sessions` raises these faults with its own
            ratings_kw.append(_ratings_by_line(table, findings))
    with advising(_ADVICE):
        export = read_sessions(tables, ImportOptions(zone), findings)
    if zone is None and str(export.zone) == "UTC":
        zone = zone_from_offsets(list(_offset_times(export)), tables[0].path, findings)
        export = replace(export, zone=zone)
    return export, [ratings_kw[s.file].get(s.line, math.nan) for s in export.sessions]


def read_ratings(path: Path, findings: Findings) -> dict[str, float]:
    """Read each charger's rating in kW. A charger whose cell is empty is left out."""
    columns = Columns.by_pattern(path, _RATINGS_COLUMNS, findings, numbers=["charge_kw"])
    columns.require(*_RATINGS_COLUMNS, layout="a table of ratings has charger and charge_kw")
    ratings_kw: dict[str, float] = {}
    for row, value_kw in enumerate(_ratings_kw(columns)):
        if math.isnan(value_kw):
            continue
        if not (charger := columns.cells["charger"][row]):
            columns.refuse(row, "charger", "a value is required")
        elif ratings_kw.setdefault(charger, value_kw) != value_kw:
            cause = f"has the rating {ratings_kw[charger]:g} in an earlier row"
            columns.refuse(row, "charger", cause)
    return ratings_kw


def _ratings_by_line(table: Table, findings: Findings) -> dict[int, float]:
    table = table.without_units() if table.starts_with_units else table  # an export may have them
    columns = Columns.by_pattern(table, {"charge_kw": _RATING}, findings, numbers=["charge_kw"])
    if not columns.cells:
        return {}
    findings.notes.append(f"{table.path}: ratings from the column {columns.titles['charge_kw']!r}")
    return dict(zip(columns.table.lines, _ratings_kw(columns), strict=True))


def _ratings_kw(columns: Columns) -> list[float]:
    hint = " kW; leave it empty if it is not known"
    return list(columns.numbers("charge_kw", within=RATINGS_KW, hint=hint, blanks=True)[0])


def _offset_times(export: Export) -> Iterator[datetime]:
    """Yield a sample of the arrivals whose cell states an offset."""
    for source in export.sources:
        cells = source.cells["arrival"]
        for cell in cells[:: len(cells) // 2000 + 1]:
            with suppress(ValueError):  # an empty cell, whose row was left out
                if (time := source.reader.time(cell)).tzinfo:
                    yield time
