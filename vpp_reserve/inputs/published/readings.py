"""Reads the rows of one file of a series: when each starts, how long it holds, and its values."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from vpp_reserve.errors import InputError, listed
from vpp_reserve.inputs.published.kinds import CAPACITY, CAPACITY_PRICE
from vpp_reserve.inputs.published.known_lengths import known_lengths
from vpp_reserve.inputs.published.options import OptionFault, Options
from vpp_reserve.inputs.published.source import Source
from vpp_reserve.inputs.published.spacing import odd_stamps, row_lengths
from vpp_reserve.inputs.published.units import FROM_OPTION
from vpp_reserve.inputs.tables.reader import column_key, is_blank
from vpp_reserve.inputs.tables.stamps import series_seconds

JOIN_HINT = "if another column has the time of day, give --column time=DATE+TIME"


@dataclass(frozen=True)
class Reading:
    start_s: int
    length_s: int
    values: tuple[float, ...]
    source: Source
    row: int


def read_rows(source: Source, names: tuple[str, ...], options: Options) -> Iterator[Reading]:
    """Yield a reading for each row, or two if some of its columns look back from the stamp."""
    role, findings = "time" if "time" in source.cells else "end", source.findings
    stamps_s = _regular(source, role, _stamps(source, role, names))
    lengths_s = _lengths(source, role, stamps_s, options)
    # Satellites pass at a fixed minute, and that reading stands for its hour.
    snap = source.layout.stamped_within_hour and set(lengths_s.values()) == {3600}
    if snap and (late_s := {stamp_s % 3600 for stamp_s in stamps_s.values()} - {0}):
        findings.notes.append(f"  a stamp at minute {min(late_s) // 60} stands for its whole hour")
    _check_price_per_row(source, set(lengths_s.values()))
    looks_back = _looking_back(source, role, names)
    for row, stamp_s in stamps_s.items():
        length_s = lengths_s[stamp_s]
        values = [_value(source, name, row, length_s) for name in names]
        if all(map(math.isnan, values)):
            findings.dropped.append(source.fault(row, None, "has no value"))
        for back in sorted(set(looks_back), reverse=True):
            own = tuple(
                v if b == back else math.nan for v, b in zip(values, looks_back, strict=True)
            )
            if not all(map(math.isnan, own)):
                start_s = stamp_s - length_s * back - stamp_s % 3600 * snap
                yield Reading(start_s, length_s, own, source, row)


def _looking_back(source: Source, role: str, names: tuple[str, ...]) -> list[bool]:
    """Tell for each column whether its values are of the interval before their stamp."""
    if role == "end":
        source.findings.notes.append("  each row starts one spacing before its stamp")
        return [True] * len(names)
    keys = [column_key(source.titles.get(name, "")) for name in names]
    found = [bool(key and re.fullmatch(source.layout.looks_back, key)) for key in keys]
    for name in (name for name, back in zip(names, found, strict=True) if back):
        source.findings.notes.append(f"  {name} is the mean of the interval before its stamp")
    return found


def _value(source: Source, name: str, row: int, length_s: int) -> float:
    if name not in source.units:
        return math.nan
    unit, role = source.units[name], name
    try:
        value = source.number(name, row) * (3600 / length_s if unit.per_row else 1)
        if unit.by_capacity and not math.isnan(value):
            role = CAPACITY
            if (capacity := source.number(CAPACITY, row)) <= 0:
                raise ValueError("must be above 0")
            value /= capacity
    except ValueError as error:
        source.refuse(row, role, error)
        return 0.0  # NaN would have the row listed as dropped too
    return value


def _stamps(source: Source, role: str, names: tuple[str, ...]) -> dict[int, int]:
    times = source.times_or_errors(role)
    if source.zone is None:
        source.require_offsets(role, times)
    stamps_s = {}
    for row, stamp in enumerate(series_seconds(times, source.clock)):
        if not isinstance(stamp, ValueError):
            stamps_s[row] = round(stamp)
        elif all(is_blank(source.cells[name][row]) for name in names if name in source.cells):
            source.findings.dropped.append(source.fault(row, role, f"has no value, and {stamp}"))
        else:
            source.refuse(row, role, stamp)
    return stamps_s


def _regular(source: Source, role: str, stamps_s: dict[int, int]) -> dict[int, int]:
    """Put stamps that are a little off on the regular spacing, and drop those between."""
    if not (odd := odd_stamps(sorted(set(stamps_s.values())))):
        return stamps_s
    findings, lines = source.findings, source.table.lines
    found = {row: odd.get(stamp_s, stamp_s) for row, stamp_s in stamps_s.items()}
    regular_s = {row: time_s for row, time_s in found.items() if time_s is not None}
    if moved := [lines[row] for row, time_s in regular_s.items() if time_s != stamps_s[row]]:
        findings.notes.append(
            f"  stamps are rounded to the regular spacing on lines {listed(moved)}"
        )
    if between := [row for row in found if row not in regular_s]:
        cause = "lies between the regular times"
        findings.dropped += [source.fault(row, role, cause) for row in between]
        shown = listed([lines[row] for row in between])
        cause = f"the rows between its regular times are left out: lines {shown}"
        findings.warnings.append(source.table.fault(cause, source.titles[role]))
    return regular_s


def _lengths(
    source: Source, role: str, stamps_s: dict[int, int], options: Options
) -> dict[int, int]:
    """Find how long the row of each stamp holds: to its own end, or else by the spacing."""
    ordered_s = sorted(set(stamps_s.values()))
    lengths_s = row_lengths(ordered_s, source.clock, backwards=role == "end")
    ends_s = {}
    if role == "time" and "end" in source.cells:
        ends = series_seconds(source.times_or_errors("end"), source.clock, any_order=True)
        next_s = dict(pairwise(ordered_s))
        for row, start_s in stamps_s.items():
            # Publishers misstate the end of the hour in which the clocks change.
            if not isinstance(end_s := ends[row], ValueError) and end_s > start_s:
                ends_s[start_s] = round(min(end_s, next_s.get(start_s, end_s)))
        if not ends_s:
            cause = "has no effect, as it holds no time after its row's start"
            source.findings.warnings.append(source.table.fault(cause, source.titles["end"]))
    if not ends_s and (known_s := known_lengths(source, lengths_s, options)):
        return known_s
    if len(ordered_s) == 1 and not ends_s and not source.findings.faults:
        cause = "has only one time, so nothing tells how long a row holds"
        cause += f"; {JOIN_HINT}" * (len(stamps_s) > 1)
        raise InputError(source.table.fault(cause, source.titles[role]))
    return lengths_s | {start_s: end_s - start_s for start_s, end_s in ends_s.items()}


def _check_price_per_row(source: Source, lengths_s: set[int]) -> None:
    """Some publishers write EUR/MW for a price per row, and others for a price per hour."""
    unit = source.units.get(CAPACITY_PRICE)
    if not unit or source.layout.has_blocks or lengths_s <= {3600} or unit.origin == FROM_OPTION:
        return
    if unit.per_row or unit.is_assumed:
        cause = (
            "could be a price per hour or per row, and its rows are not hours; "
            f"give --unit {CAPACITY_PRICE}=EUR/MW/h, or --unit {CAPACITY_PRICE}=EUR/MW if per row"
        )
        title = source.titles[CAPACITY_PRICE]
        raise InputError(OptionFault(cause, str(source.table.path), column=title))
