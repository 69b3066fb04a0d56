"""Reads prices, weather or activation, and joins the files into one evenly spaced series."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from itertools import pairwise
from pathlib import Path
from statistics import mode

import numpy as np

from vpp_reserve.case.clock import Clock
from vpp_reserve.errors import Fault, InputError, listed
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.activation_shares import as_shares, share_sources
from vpp_reserve.inputs.published.kinds import (
    ACTUAL,
    BAND,
    CAPACITY,
    VALUES,
    Kind,
    forecast_of,
    is_band,
)
from vpp_reserve.inputs.published.known_lengths import JOIN_HINT
from vpp_reserve.inputs.published.options import ImportOptions, OptionFault
from vpp_reserve.inputs.published.product_prices import price_sources
from vpp_reserve.inputs.published.products import product_columns
from vpp_reserve.inputs.published.readings import Reading, read_rows
from vpp_reserve.inputs.published.row_choice import check_one_series
from vpp_reserve.inputs.published.slices import summed
from vpp_reserve.inputs.published.source import Source, lacking_faults, open_source, open_table
from vpp_reserve.inputs.published.unit_questions import doubt_units
from vpp_reserve.inputs.published.units import Unit, one_currency
from vpp_reserve.inputs.tables.files import MAX_ROWS
from vpp_reserve.inputs.tables.reader import Table
from vpp_reserve.warning_codes import Code


@dataclass(frozen=True)
class Series:
    """Evenly spaced rows, keyed by their start in seconds since 1970. NaN is a missing value."""

    kind: Kind
    names: tuple[str, ...]
    rows: dict[int, tuple[float, ...]]  # in order of time
    spacing_s: int
    zone: Clock
    currency: str | None
    units: dict[str, Unit]  # of the first file that has the column
    typical_year_clock: tzinfo | None  # the file's clock, if its months are of different years
    lengths_s: dict[int, int]  # of the files' own rows by their start; of several, the shortest
    guessed_s: dict[int, int]  # likewise of the rows that state no end; of several, the longest


def read_series(
    kind: Kind, paths: Sequence[Path], options: ImportOptions, findings: Findings
) -> Series:
    """Read the files and join them into one series. Raises the faults of all files together."""
    sources, readings, typical_year_clock = _sources(kind, paths, options, findings), [], None
    forecasts_first = sorted(sources, key=lambda s: all(r.endswith(ACTUAL) for r in s.units))
    found = (role for source in forecasts_first for role in source.units if role != CAPACITY)
    names = tuple(dict.fromkeys((*VALUES[kind], *sorted(found, key=is_band))))
    products = tuple(name for name in product_columns(kind) if name in names)
    names = products or names
    with findings.collecting():
        for alike in [[s for s in sources if name in s.units] for name in products] or [sources]:
            check_one_series(kind, list(map(_rows_with_values, alike)))
        for source in sources:
            with findings.collecting():
                own = list(read_rows(source, names, options))
                if kind == "activation":
                    own = (
                        as_shares(own, names, source)
                        if products
                        else _as_activation(own, source, findings)
                    )
                readings += own
                if kind == "weather" and _is_typical_year(own):
                    typical_year_clock = source.offset or source.clock
    currency = one_currency((u.currency for s in sources for u in s.units.values()), findings)
    findings.faults += _mixed_scales(sources)
    findings.raise_abridged()
    if not readings:
        raise InputError(Fault("no row has a value", ", ".join(map(str, paths))))
    if products:
        _once_for_each_row(readings, findings)
    doubt_units(sources, options, findings)
    # Blocks of hours differ in length when the clocks change, so they are always cut into hours.
    rows, spacing_s = _join(readings, 3600 if kind == "capacity-prices" else 0, findings)
    findings.raise_abridged()
    units = {role: unit for source in sources[::-1] for role, unit in source.units.items()}
    zone = options.zone or sources[0].clock
    readings.sort(key=lambda reading: reading.length_s)
    lengths_s = {r.start_s: r.length_s for r in reversed(readings)}
    guessed_s = {r.start_s: r.length_s for r in readings if not r.is_stated}
    return Series(
        kind,
        names,
        rows,
        spacing_s,
        zone,
        currency,
        units,
        typical_year_clock,
        lengths_s,
        guessed_s,
    )


def _sources(
    kind: Kind, paths: Sequence[Path], options: ImportOptions, findings: Findings
) -> list[Source]:
    """Open the files. Whether they are read by product depends on all of them."""
    files, sources = [], []
    by_product = share_sources if kind == "activation" else price_sources
    for path in paths:
        with findings.collecting():
            if kind == "capacity-prices" or options.takes_shares:
                files.append(open_table(kind, path, options, findings))
            else:
                sources.append(_with_low_p10(summed(open_source(kind, path, options, findings))))
    if len(sources) == len(paths):
        findings.faults += lacking_faults(sources)
    return by_product(files, options, findings) if files else sources


def _once_for_each_row(readings: list[Reading], findings: Findings) -> None:
    """A row is read once for each of its products, and is dropped only if it gives none."""
    used = {(str(r.source.table.path), r.source.table.lines[r.row]) for r in readings}
    dropped = dict.fromkeys(findings.dropped)
    findings.dropped[:] = [fault for fault in dropped if (fault.file, fault.line) not in used]
    findings.warnings[:] = dict.fromkeys(findings.warnings)


def _with_low_p10(source: Source) -> Source:
    """Swap a band whose P90 is its low end, as in a study of solar yield."""
    swaps: dict[str, str] = {}
    for name in dict.fromkeys(map(forecast_of, source.units)):
        low, high = (name + end for end in BAND)
        if not {low, high} <= source.units.keys():
            continue
        with np.errstate(all="ignore"):
            p10, p90 = (
                source.written[r] * source.units[r].factor + source.units[r].offset
                for r in (low, high)
            )
        # A few stray rows do not change what the vendor means; `band_doubts` names them.
        if (p10 > p90).sum() > (p10 < p90).sum():
            swaps |= {low: high, high: low}
            cause = (
                f"lies above {source.titles[high]}, as where a P90 is the value that is exceeded "
                f"with 90%; the two are swapped, so that {low} is the low end"
            )
            source.findings.warn(Code.DOUBTFUL_VALUE, source.table.fault(cause, source.titles[low]))
    return source.renamed(swaps)


def _rows_with_values(source: Source) -> Table:
    numbers = np.array([values for role, values in source.written.items() if role != CAPACITY])
    return source.table.only(list(np.isfinite(numbers).any(axis=0)))


def _mixed_scales(sources: list[Source]) -> Iterator[Fault]:
    """Refuse a profile that would be a share in one column or file, and a power in another."""
    scales: dict[str, set[int | None]] = {}
    for source in sources:
        for role, unit in source.units.items():
            scales.setdefault(forecast_of(role), set()).add(unit.written_kw)
    cause = "its columns are not all in one unit; give --unit and --peak-kw to make shares of them"
    return (Fault(cause, column=name) for name, found in scales.items() if len(found) > 1)


def _is_typical_year(readings: list[Reading]) -> bool:
    """Whether one month runs on into the next month of another year, and no month comes twice."""
    if not readings:
        return False
    clock = readings[0].source.offset or readings[0].source.clock
    times = [datetime.fromtimestamp(reading.start_s, clock) for reading in readings]
    months = {(time.year, time.month) for time in times}
    return len(months) == len({month for _, month in months}) and any(
        a.year != b.year and b.month == a.month + 1 and a.day >= 28 and b.day == 1
        for a, b in pairwise(times)
    )


def _as_activation(readings: list[Reading], source: Source, findings: Findings) -> list[Reading]:
    """Make both directions positive, whichever sign the publisher gives to down."""
    if source.titles["up_mw"] == source.titles["down_mw"]:
        findings.notes.append("  one column holds both: up where positive, down where negative")
        return [replace(r, values=(max(r.values[0], 0), max(-r.values[1], 0))) for r in readings]
    sign = 1
    if sum(r.values[1] < 0 for r in readings) > sum(r.values[1] > 0 for r in readings):
        findings.notes.append("  down_mw is negative in the file, and is written positive")
        sign = -1
    readings = [replace(r, values=(r.values[0], sign * r.values[1])) for r in readings]
    for reading in readings:
        for name, value in zip(VALUES["activation"], reading.values, strict=True):
            if value < 0:
                cause = "has the wrong sign: up is positive, and down has one sign throughout"
                source.refuse(reading.row, name, cause)
    return readings


def _join(
    readings: list[Reading], longest_s: int, findings: Findings
) -> tuple[dict[int, tuple[float, ...]], int]:
    """Join the readings on their common spacing, which divides `longest_s` unless that is 0."""
    lengths_s = {reading.length_s for reading in readings}
    spacing_s = math.gcd(
        longest_s, *lengths_s, *(r.start_s - readings[0].start_s for r in readings)
    )
    if spacing_s < min(*lengths_s, 60) or sum(r.length_s for r in readings) > MAX_ROWS * spacing_s:
        raise InputError(_spacing_fault(readings, spacing_s))
    if lengths_s != {spacing_s}:
        findings.notes.append(f"Longer rows are repeated every {spacing_s / 60:g} min")
    rows: dict[int, tuple[float, ...]] = {}
    first: dict[int, Reading] = {}
    clashes = []
    for reading in readings:
        is_new, clash = False, None
        for time_s in range(reading.start_s, reading.start_s + reading.length_s, spacing_s):
            earlier = first.setdefault(time_s, reading)
            if earlier is reading:
                rows[time_s], is_new = reading.values, True
                continue
            pairs = list(zip(rows[time_s], reading.values, strict=True))
            if any(abs(old - new) > 1e-9 for old, new in pairs):
                clash = earlier
            is_new |= any(math.isnan(old) and not math.isnan(new) for old, new in pairs)
            rows[time_s] = tuple(new if math.isnan(old) else old for old, new in pairs)
        if clash:
            clashes.append((reading, clash))
        elif not is_new:
            cause = f"repeats a time and its values from {earlier.source.table.path.name}"
            findings.dropped.append(reading.source.fault(reading.row, None, cause))
    if clashes:
        findings.faults.append(_clash_fault(*clashes[0], len(clashes)))
    return dict(sorted(rows.items())), spacing_s


def _spacing_fault(readings: list[Reading], spacing_s: int) -> Fault:
    usual_s = mode(reading.length_s for reading in readings)
    phase_s = mode(reading.start_s % usual_s for reading in readings)
    odd = [reading for reading in readings if reading.start_s % usual_s != phase_s]
    if not odd:
        cause = f"rows of {spacing_s:,} s would be more than the limit of {MAX_ROWS:,}"
        return readings[0].source.table.fault(cause)
    table = odd[0].source.table
    lines = listed([table.lines[r.row] for r in odd if r.source is odd[0].source])
    cause = f"the times are not evenly spaced, as on lines {lines}; resample them to one spacing"
    return odd[0].source.fault(odd[0].row, None, cause)


def _clash_fault(reading: Reading, earlier: Reading, count: int) -> Fault:
    table, other = reading.source.table, earlier.source.table
    cause = (
        f"has another value for the time of line {other.lines[earlier.row]} of {other.path.name}"
    )
    if count > 1:
        cause += f" (the first of {count:,} such rows)"
    cells = zip(table.header, table.rows[reading.row], other.rows[earlier.row], strict=False)
    used = reading.source.titles.values()
    labels = [(t, b) for t, a, b in cells if a != b and t not in used and b[:1].isalpha()]
    if labels and table.header == other.header:
        cause += f"; choose rows as with --where '{labels[0][0]}={labels[0][1]}'"
    elif reading.length_s >= 23 * 3600 and table is other:
        cause += f"; {JOIN_HINT}"
    else:
        cause += "; check --timezone, or remove one of them"
    return OptionFault(**vars(reading.source.fault(reading.row, None, cause)))
