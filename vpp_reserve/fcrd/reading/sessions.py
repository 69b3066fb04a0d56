"""A charging export as sessions, each with the rating that the export gives it."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from vpp_reserve.case.settings import TableStyle
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.fcrd.clock import zone_of_offsets
from vpp_reserve.fcrd.reading.ratings import RATING, RATING_HINT, RATINGS_KW
from vpp_reserve.fcrd.reading.sheet import Sheet, titles_in
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.columns import assign, recognise
from vpp_reserve.inputs.published.options import Options
from vpp_reserve.inputs.published.sessions import Session, read_sessions
from vpp_reserve.inputs.tables.cells import CellReader
from vpp_reserve.inputs.tables.reader import Table

_IMPORT_OPTION = re.compile("--(column|unit|decimal|day-first)")
_OFFSETS_TRIED = 2000


@dataclass
class Extras:
    """What the exports hold beyond that which `read_sessions` returns."""

    ratings_kw: dict[str, float] = field(default_factory=dict)  # by the session's id
    offset_times: list[datetime] = field(default_factory=list)

    def add(self, table: Table, number: int, findings: Findings) -> None:
        """`number` counts the files from 1, as the ids of sessions without one do."""
        try:
            places = assign("sessions", table, recognise("sessions", table), Options(), Findings())
        except InputError as error:
            raise InputError(_with_advice(error.faults)) from None
        table = table.without_units() if table.starts_with_units else table
        self.offset_times += _offset_times(table, places["arrival"])
        if titles := titles_in(table, {"charge_kw": RATING}):
            sheet = Sheet.of(replace(table, faults=[]), {"charge_kw": RATING}, findings)
            found = sheet.numbers("charge_kw", within=RATINGS_KW, hint=RATING_HINT, blanks=True)
            findings.notes.append(f"{table.path}: ratings from the column {titles['charge_kw']!r}")
            for row, line, kw in zip(sheet.table.rows, sheet.table.lines, found[0], strict=True):
                name = row[places["id"][0]] if "id" in places else ""
                if not math.isnan(kw):
                    self.ratings_kw.setdefault(name or f"s{number}-{line}", kw)


def read_export(
    paths: Sequence[Path], zone: ZoneInfo | None, extras: Extras, findings: Findings
) -> tuple[list[Session], ZoneInfo]:
    """The sessions, and the clock that their hours follow."""
    try:
        sessions, found = read_sessions(paths, Options(zone), findings)
    except InputError as error:
        raise InputError(_with_advice(error.faults)) from None
    if zone is None and found.key == "UTC":
        found = clock_of(extras.offset_times, paths[0], findings)
    return sessions, found


def clock_of(offset_times: Sequence[datetime], path: Path, findings: Findings) -> ZoneInfo:
    """The clock of a file whose times have offsets, if the user names none."""
    zone = zone_of_offsets(offset_times[:: len(offset_times) // _OFFSETS_TRIED + 1])
    if zone is None:
        cause = "its offsets do not tell the local clock; give it, as --timezone Europe/Oslo"
        raise InputError(Fault(cause, str(path)))
    if zone.key == "UTC":
        cause = "hours and days are those of UTC; drivers follow a local clock, so give --timezone"
        findings.warnings.append(Fault(cause, str(path)))
    else:
        findings.notes.append(f"The offsets are those of {zone.key}; --timezone sets another clock")
    return zone


def _offset_times(table: Table, places: tuple[int, ...]) -> Iterator[datetime]:
    cells = [" ".join(row[i] for i in places) for row in table.rows]
    reader = CellReader.of(table, (), cells, TableStyle())
    for cell in cells[:: len(cells) // _OFFSETS_TRIED + 1]:
        with suppress(ValueError):  # `read_sessions` reports it
            if (time := reader.time(cell)).tzinfo and 1900 <= time.year <= 2200:
                yield time


def _with_advice(faults: Sequence[Fault]) -> list[Fault]:
    if not any(_IMPORT_OPTION.search(fault.cause) for fault in faults):
        return list(faults)
    advice = "those options belong to `vpp-reserve import sessions`, whose output can be read here"
    return [*faults, Fault(advice)]
