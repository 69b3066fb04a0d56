"""A table of flexibility, as `fcrd flexibility` writes it."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.case.clock import series_seconds
from vpp_reserve.fcrd.clock import on_clock, zone_of_offsets
from vpp_reserve.fcrd.hours import Minutes
from vpp_reserve.fcrd.reading.sessions import clock_of
from vpp_reserve.fcrd.reading.sheet import TIME, Sheet, clock_s
from vpp_reserve.findings import Findings

POWERS = ("up_kw", "down_kw", "energy_kw")
FLEXIBILITY_COLUMNS = {"time": TIME} | {name: (name,) for name in POWERS}

_LAYOUT = "a table of flexibility has time, up_kw, down_kw and energy_kw"
_UTC = ZoneInfo("UTC")


def read_minutes(
    sheets: Sequence[Sheet], zone: ZoneInfo | None, findings: Findings
) -> tuple[Minutes, ZoneInfo | None]:
    """Without a zone, times are on the clock as written, and the zone may stay unknown."""
    for sheet in sheets:
        sheet.require(*FLEXIBILITY_COLUMNS, layout=_LAYOUT)
    flex_kw = np.hstack([sheet.numbers(*POWERS, within=(0, 1e8)) for sheet in sheets])
    times_of = [sheet.times() for sheet in sheets]
    times = [time for own in times_of for time in own]
    places = [(sheet, row) for sheet in sheets for row in range(len(sheet.table.rows))]

    def refuse(place: int, cause: str) -> None:
        sheet, row = places[place]
        findings.faults.append(sheet.fault(row, "time", cause))

    with_offset = [time for time in times if time.tzinfo]
    needs_zone = len(with_offset) < len(times)
    if zone is None and with_offset and (needs_zone or zone_of_offsets(with_offset[::60])):
        zone = clock_of(with_offset, sheets[0].table.path, findings)
    stamps_s = [stamp_s for own in times_of for stamp_s in series_seconds(own, zone or _UTC)]
    for place, stamp_s in enumerate(stamps_s):
        if isinstance(stamp_s, ValueError):
            refuse(place, str(stamp_s))
        elif stamp_s % 60:
            refuse(place, "is not the start of a minute; the table needs one row for each minute")
    findings.raise_abridged()

    utc_min = (np.array(stamps_s, dtype=float) // 60).astype(np.int64)
    unique_min, firsts, alike = np.unique(utc_min, return_index=True, return_inverse=True)
    hint = "" if zone else "; if the clocks went back, give --timezone"
    for place in np.flatnonzero((flex_kw != flex_kw[:, firsts[alike]]).any(axis=0)).tolist():
        refuse(place, f"an earlier row has other values for this time{hint}")
    findings.raise_abridged()
    if zone:
        clock_min = on_clock(unique_min, zone)
    else:
        clock_min = np.array([clock_s(times[first]) // 60 for first in firsts], dtype=np.int64)
    return Minutes(unique_min, clock_min, flex_kw[:, firsts]), zone
