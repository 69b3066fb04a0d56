"""Gives each row of a series its stamp and its length, in a case's tables as in `import`."""

from collections.abc import Callable, Collection
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from vpp_reserve.case.clock import Clock, to_utc
from vpp_reserve.errors import listed
from vpp_reserve.inputs.tables.columns import Columns
from vpp_reserve.inputs.tables.reader import is_blank
from vpp_reserve.inputs.tables.spacing import odd_stamps, row_lengths
from vpp_reserve.inputs.tables.stamps import series_seconds
from vpp_reserve.inputs.tables.time_columns import ONLY_CLOCK, ROW_END
from vpp_reserve.warning_codes import Code

# Takes the length that the spacing gives each stamp, and returns better ones or None.
KnownLengths = Callable[[dict[int, int]], dict[int, int] | None]

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)


class Span(NamedTuple):
    stamp_s: int  # the row's start, or its end if the table's stamps are ends
    length_s: int
    is_stated: bool  # whether the row itself gives both its edges


def row_spans(
    columns: Columns,
    zone: Clock | None,
    names: Collection[str],
    known: KnownLengths,
    *,
    asks: bool = True,
) -> dict[int, Span]:
    """Find the span of each row with a sound time: to its own end, or else by the spacing.

    Times without an offset are in `zone`. A row needs a time only if it has a value under `names`.
    Unless `asks`, a repeated hour that the rows leave open is the first.
    """
    role = "time" if "time" in columns.cells else "end"
    times = columns.times_or_errors(role)
    if zone is None:
        columns.require_offsets(role, times)
    clock = columns.stated_zone or zone or UTC
    stamps_s = {}
    for row, stamp in enumerate(series_seconds(times, clock, asks=asks)):
        if not isinstance(stamp, ValueError):
            stamps_s[row] = round(stamp)
        elif names and all(is_blank(columns.cells[name][row]) for name in names):
            columns.findings.dropped.append(columns.fault(row, role, f"has no value, and {stamp}"))
        else:
            columns.refuse(row, role, stamp)
    stamps_s = _regular(columns, role, stamps_s)
    ordered_s = sorted(set(stamps_s.values()))
    lengths_s = row_lengths(ordered_s, clock, backwards=columns.stamps_are_ends)
    stated_s = _stated_lengths(columns, times, stamps_s, clock) if ROW_END in columns.cells else {}
    if not stated_s:
        lengths_s = known(lengths_s) or lengths_s
    return {
        row: Span(stamp_s, stated_s.get(row) or lengths_s[stamp_s], row in stated_s)
        for row, stamp_s in stamps_s.items()
    }


def stated_end(columns: Columns, row: int, start: datetime) -> datetime:
    """Parse a row's end. What it leaves out, a date or an offset, is that of its `start`."""
    cell = columns.cells[ROW_END][row]
    is_only_clock = bool(ONLY_CLOCK.match(cell))
    end = columns.time(f"{start.date()} {cell}" if is_only_clock else cell)
    if start.tzinfo and not end.tzinfo:
        end = end.replace(tzinfo=start.tzinfo)
    if is_only_clock and end.time() <= start.time() and end.date() == start.date():
        # It is of the next day, unless the clocks have just gone back.
        is_gone_back = start.hour == end.hour and start.hour > 0
        end = end if is_gone_back else end + _DAY
    if end.minute % 5 == 4 and start.minute % 5 == 0:  # as in 08:00 - 08:59
        end += timedelta(seconds=60 - end.second, microseconds=-end.microsecond)
    return end


def _stated_lengths(
    columns: Columns, times: list[datetime | ValueError], stamps_s: dict[int, int], clock: Clock
) -> dict[int, int]:
    """Measure each row that has its own end. Publishers misstate it when the clocks change."""
    next_s = dict(pairwise(sorted(set(stamps_s.values()))))
    lengths_s, overlaps = {}, 0
    for row, start_s in stamps_s.items():
        start = times[row]
        assert isinstance(start, datetime)
        try:
            end = stated_end(columns, row, start)
            if end.tzinfo == start.tzinfo and end - start <= _HOUR:
                length_s = round((end - start).total_seconds())
            else:
                length_s = round(to_utc(end, clock, repeated=False).timestamp()) - start_s
        except ValueError:
            continue
        if start_s + length_s > next_s.get(start_s, start_s + length_s):
            overlaps += 1
        elif length_s > 0:
            lengths_s[row] = length_s
    # Where rows overlap as a rule, the column is the end of something else, such as a tender.
    return lengths_s if overlaps < len(lengths_s) else {}


def _regular(columns: Columns, role: str, stamps_s: dict[int, int]) -> dict[int, int]:
    """Put stamps that are a little off on the regular spacing, and drop those between."""
    if not (odd := odd_stamps(sorted(set(stamps_s.values())))):
        return stamps_s
    findings, lines = columns.findings, columns.table.lines
    found = {row: odd.get(stamp_s, stamp_s) for row, stamp_s in stamps_s.items()}
    regular_s = {row: time_s for row, time_s in found.items() if time_s is not None}
    if moved := [lines[row] for row, time_s in regular_s.items() if time_s != stamps_s[row]]:
        findings.notes.append(
            f"  stamps are rounded to the regular spacing on lines {listed(moved)}"
        )
    if between := [row for row in found if row not in regular_s]:
        cause = "lies between the regular times"
        findings.dropped += [columns.fault(row, role, cause) for row in between]
        shown = listed([lines[row] for row in between])
        cause = f"the rows between its regular times are left out: lines {shown}"
        findings.warn(Code.LEFT_OUT, columns.table.fault(cause, columns.titles[role]))
    return regular_s
