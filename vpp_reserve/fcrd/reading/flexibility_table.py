"""Reads a table of flexibility, as `fcrd flexibility` writes it."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.fcrd.clock import clock_s, on_clock, usual_zone, zone_from_offsets
from vpp_reserve.fcrd.hours import Minutes
from vpp_reserve.fcrd.reading.patterns import TIME
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.tables.columns import Columns
from vpp_reserve.inputs.tables.stamps import series_seconds

POWERS = ("up_kw", "down_kw", "energy_kw")
FLEXIBILITY_COLUMNS = {"time": TIME} | {name: (name,) for name in POWERS}

_LAYOUT = "a table of flexibility has time, up_kw, down_kw and energy_kw"
_UTC = ZoneInfo("UTC")


def read_minutes(
    files: Sequence[Columns], zone: ZoneInfo | None, findings: Findings
) -> tuple[Minutes, ZoneInfo | None]:
    """Join the files' minutes, and return their time zone. If it is None, times are as written."""
    for file in files:
        file.require(*FLEXIBILITY_COLUMNS, layout=_LAYOUT)
    flex_kw = np.hstack([file.numbers(*POWERS, within=(0, 1e8)) for file in files])
    times_of = [file.times(zone) for file in files]
    times = [time for own in times_of for time in own]
    places = [(file, row) for file in files for row in range(len(file.table.rows))]

    def refuse(place: int, cause: str) -> None:
        file, row = places[place]
        file.refuse(row, "time", cause)

    with_offset = [time for time in times if time.tzinfo]
    needs_zone = len(with_offset) < len(times)
    if zone is None and with_offset and (needs_zone or usual_zone(with_offset[::60])):
        zone = zone_from_offsets(with_offset, files[0].table.path, findings)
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
