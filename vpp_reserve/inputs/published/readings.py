"""Reads the rows of one file of a series: when each starts, how long it holds, and its values."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import InputError
from vpp_reserve.inputs.published.kinds import CAPACITY, CAPACITY_PRICE
from vpp_reserve.inputs.published.known_lengths import known_lengths
from vpp_reserve.inputs.published.options import ImportOptions, OptionFault
from vpp_reserve.inputs.published.source import Source
from vpp_reserve.inputs.published.units import FROM_OPTION
from vpp_reserve.inputs.tables.spans import Span, row_spans
from vpp_reserve.warning_codes import Code


@dataclass(frozen=True)
class Reading:
    start_s: int
    length_s: int
    values: tuple[float, ...]
    source: Source
    row: int
    is_stated: bool  # whether the file gives both the start and the end


def read_rows(source: Source, names: tuple[str, ...], options: ImportOptions) -> Iterator[Reading]:
    """Yield a reading for each row, or two if some of its columns look back from the stamp."""
    findings, given = source.findings, [name for name in names if name in source.cells]
    spans = row_spans(source, source.zone, given, partial(known_lengths, source, options))
    lengths_s = {span.length_s for span in spans.values()}
    _check_ends(source, spans, options)
    _check_price_per_row(source, lengths_s)
    if not options.row_s and any(unit.per_row for unit in source.units.values()):
        _check_lone_hours(source, spans)
    # Satellites pass at a fixed minute, and that reading stands for its hour.
    snap = source.layout.stamped_within_hour and lengths_s == {3600}
    if snap and (late_s := {span.stamp_s % 3600 for span in spans.values()} - {0}):
        findings.notes.append(f"  a stamp at minute {min(late_s) // 60} stands for its whole hour")
    looks_back = _looking_back(source, names)
    for row, (stamp_s, length_s, is_stated) in spans.items():
        values = [_value(source, name, row, length_s) for name in names]
        if all(map(math.isnan, values)):
            findings.dropped.append(source.fault(row, None, "has no value"))
        for back in sorted(set(looks_back), reverse=True):
            own = tuple(
                v if b == back else math.nan for v, b in zip(values, looks_back, strict=True)
            )
            if not all(map(math.isnan, own)):
                start_s = stamp_s - length_s * back - stamp_s % 3600 * snap
                yield Reading(start_s, length_s, own, source, row, is_stated)


def _looking_back(source: Source, names: tuple[str, ...]) -> list[bool]:
    """Tell for each column whether its values are of the interval before their stamp."""
    if source.stamps_are_ends:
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


def _check_ends(source: Source, spans: dict[int, Span], options: ImportOptions) -> None:
    are_stated = any(span.is_stated for span in spans.values())
    if {"time", "end"} <= source.titles.keys() and not are_stated:
        cause = "has no effect, as it holds no time after its row's start"
        source.findings.warn(Code.NO_EFFECT, source.table.fault(cause, source.titles["end"]))
    if options.row_s and are_stated and not options.appends:  # it can change a table's spacing
        cause = "--row-min has no effect, as its rows give their ends"
        source.findings.warn(Code.NO_EFFECT, source.table.fault(cause))


def _check_lone_hours(source: Source, spans: dict[int, Span]) -> None:
    """Ask about a row that could be an hour or a quarter before a gap, as its value is per row."""
    stamps_s = sorted({span.stamp_s for span in spans.values()}, reverse=source.stamps_are_ends)
    lone_s = {a for a, b in pairwise(stamps_s) if abs(b - a) == 3600 and a % 3600 == 0}
    for row, (stamp_s, length_s, is_stated) in spans.items():
        if stamp_s in lone_s and length_s < 3600 and not is_stated:
            cause = (
                f"could hold for an hour, or for {length_s / 60:g} min beside a gap, and its value "
                f"is per row; give --row-min {length_s / 60:g} if it is a gap, and else put the "
                "hours into a file of their own and import it with --row-min 60"
            )
            raise InputError(OptionFault(**vars(source.fault(row, None, cause))))


def _check_price_per_row(source: Source, lengths_s: set[int]) -> None:
    """Some publishers write EUR/MW for a price per row, and others for a price per hour."""
    is_price = CAPACITY_PRICE in source.layout.columns and source.units
    if not is_price or source.layout.has_blocks:
        return
    [(name, unit)] = source.units.items()
    if lengths_s - {3600} and unit.origin != FROM_OPTION and (unit.per_row or unit.is_assumed):
        per_row = f"--unit {name}={unit.money}/{'kW' if 'kW' in unit.name else 'MW'}"
        cause = (
            "could be a price per hour or per row, and its rows are not hours; "
            f"give {per_row}/h, or {per_row} if per row"
        )
        title = source.titles[name]
        raise InputError(OptionFault(cause, str(source.table.path), column=title))
