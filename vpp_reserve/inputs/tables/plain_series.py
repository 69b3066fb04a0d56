"""Reads a long series at once, if it is plain: commas, rising ISO times, and numbers or blanks."""

import codecs
import io
import re
from collections.abc import Collection
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from vpp_reserve.arrays import Floats
from vpp_reserve.inputs.tables.files import check_extent, read_content

_CLOCK = re.compile(rb"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?")
_WIDTH = 32  # more than any time that is read here, so that none is cut short


def read_plain_series(
    path: Path, known: Collection[str], zone: ZoneInfo, max_rows: int
) -> tuple[Floats, dict[str, Floats]] | None:
    """Return the times in seconds since 1970 and the columns, whose row i is on line i + 2.

    Returns None for anything else than `time` and `known` titles over plain rows. `read_table`
    then reads it, or says what is wrong.
    """
    if not isinstance(data := read_content(path), bytes) or data.startswith(b"PK"):
        return None
    header, _, body = data.removeprefix(codecs.BOM_UTF8).rstrip().partition(b"\n")
    check_extent(count := body.count(b"\n") + 1, 0, path, max_rows)
    first, *names = header.rstrip().decode(errors="replace").split(",")
    if first != "time" or not {*names} <= {*known} or not (clock := _CLOCK.match(body)):
        return None
    body = body.replace(b"\r\n", b"\n") + b"\n"
    body = body.replace(b",\n", b",nan\n").replace(b",,", b",nan,").replace(b",,", b",nan,")
    try:
        fields = [("time", f"S{_WIDTH}"), *((name, "f8") for name in names)]
        rows = np.loadtxt(io.BytesIO(body), fields, comments=None, delimiter=",", ndmin=1)
        times_s = _seconds(np.ascontiguousarray(rows["time"]), clock.end(), zone)
    except ValueError:
        return None
    steps_s = np.diff(times_s)
    if len(rows) != count or (steps_s <= 0).any() or _has_stray_stamps(steps_s):
        return None
    return times_s, {name: rows[name].copy() for name in names}


def _has_stray_stamps(steps_s: Floats) -> bool:
    """Among rows of minutes, `row_spans` rounds or drops those."""
    return bool(len(steps_s) and np.median(steps_s) >= 270 and (steps_s % 300).any())


def _seconds(cells: NDArray[np.bytes_], width: int, zone: ZoneInfo) -> Floats:
    """Parse times whose offsets all begin at `width`. Raises `ValueError` for any others."""
    parts = cells.view([("clock", f"S{width}"), ("offset", f"S{_WIDTH - width}")])
    marks = cells.view(np.uint8).reshape(-1, _WIDTH)[:, 13:width:3]
    if (marks != ord(":")).any() or (np.strings.str_len(parts["clock"]) < width).any():
        raise ValueError("the times are not all written alike")
    # Through objects, as numpy crashes on a bad date when it casts a long array of text itself.
    clocks, offsets = parts["clock"].astype(object).astype("datetime64[s]"), parts["offset"]
    if (offsets == b"").all():
        import pandas as pd  # slow to import, and times with offsets do not need it

        local = pd.DatetimeIndex(clocks).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        if local.hasnans:
            raise ValueError("a time is open, as the clocks change")
        return np.asarray(local.tz_convert(None), dtype="datetime64[s]").astype(float)
    times_s = clocks.astype(float)
    changes = np.flatnonzero(offsets[1:] != offsets[:-1]) + 1
    for start, end in pairwise([0, *changes.tolist(), len(cells)]):
        # The epoch on a clock that is ahead lies that much before 1970.
        times_s[start:end] += datetime.strptime(
            f"1970 {offsets[start].decode()}", "%Y %z"
        ).timestamp()
    return times_s
