"""Reads prices, weather or activation, and joins the files into one evenly spaced series."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.layouts import VALUES
from vpp_reserve.inputs.published.options import Kind, OptionFault, Options
from vpp_reserve.inputs.published.source import Source, open_source
from vpp_reserve.inputs.published.units import one_currency
from vpp_reserve.inputs.tables.reader import MAX_ROWS, is_blank
from vpp_reserve.inputs.tables.stamps import series_seconds

_STEADY_ROWS = 6  # this many equal steps in a row count as a new spacing, and not as gaps


@dataclass(frozen=True)
class Series:
    """Evenly spaced rows, keyed by their start in seconds since 1970. NaN is a missing value."""

    names: tuple[str, ...]
    rows: dict[int, tuple[float, ...]]  # in order of time
    spacing_s: int
    zone: ZoneInfo
    currency: str | None


@dataclass(frozen=True)
class _Reading:
    start_s: int
    length_s: int
    values: tuple[float, ...]
    source: Source
    row: int


def read_series(kind: Kind, paths: Sequence[Path], options: Options, findings: Findings) -> Series:
    """Read the files and join them into one series. Raises the faults of all files together."""
    names, sources, readings = VALUES[kind], [], []
    for path in paths:
        with findings.collecting():
            sources.append(source := open_source(kind, path, options, findings))
            own = list(_readings(source, names))
            readings += _as_activation(own, source, findings) if kind == "activation" else own
    currency = one_currency((s.units[names[0]].name for s in sources if kind == "prices"), findings)
    findings.raise_abridged()
    if not readings:
        raise InputError(Fault("no row has a value", ", ".join(map(str, paths))))
    rows, spacing_s = _join(readings, findings)
    findings.raise_abridged()
    zone = options.zone or sources[0].clock
    return Series(names, rows, spacing_s, zone, currency)


def _readings(source: Source, names: tuple[str, ...]) -> Iterator[_Reading]:
    role, findings = "time" if "time" in source.cells else "end", source.findings
    stamps_s = _stamps(source, role, names, findings)
    lengths_s = _lengths(sorted(set(stamps_s.values())), backwards=role == "end")
    # Satellites pass at a fixed minute, and that reading stands for its hour.
    snap = source.layout.stamped_within_hour and set(lengths_s.values()) == {3600}
    if snap and (late_s := {stamp_s % 3600 for stamp_s in stamps_s.values()} - {0}):
        findings.notes.append(f"  a stamp at minute {min(late_s) // 60} stands for its whole hour")
    if role == "end":
        findings.notes.append("  each row starts one spacing before its stamp")
    for row, stamp_s in stamps_s.items():
        length_s, values = lengths_s[stamp_s], []
        for name in names:
            value = math.nan
            if name in source.cells:  # a faulty cell gives 0, or its row would be dropped too
                value = source.value(row, name, partial(source.number, name)) or 0.0
            per_row = name in source.units and source.units[name].per_row
            values.append(value * 3600 / length_s if per_row else value)
        if all(map(math.isnan, values)):
            findings.dropped.append(source.fault(row, None, "has no value"))
        else:
            start_s = stamp_s - length_s * (role == "end") - stamp_s % 3600 * snap
            yield _Reading(start_s, length_s, tuple(values), source, row)


def _stamps(
    source: Source, role: str, names: tuple[str, ...], findings: Findings
) -> dict[int, int]:
    times = source.times_or_errors(role)
    if source.zone is None:
        source.require_offsets(role, times)
    stamps_s = {}
    for row, stamp in enumerate(series_seconds(times, source.clock)):
        if not isinstance(stamp, ValueError):
            stamps_s[row] = round(stamp)
        elif all(is_blank(source.cells[name][row]) for name in names if name in source.cells):
            findings.dropped.append(source.fault(row, role, f"has no value, and {stamp}"))
        else:
            source.refuse(row, role, stamp)
    if len(set(stamps_s.values())) == 1 and not findings.faults:
        cause = "has only one time, so nothing tells how long a row holds"
        raise InputError(source.table.fault(cause, source.titles[role]))
    return stamps_s


def _lengths(stamps_s: list[int], *, backwards: bool) -> dict[int, int]:
    """Find how long each row holds. A file's spacing can change, as from hours to quarters."""
    stamps_s = stamps_s[::-1] if backwards else stamps_s
    distances_s = [abs(b - a) for a, b in pairwise(stamps_s)]
    runs = [(distance_s, len(list(run))) for distance_s, run in groupby(distances_s)]
    counts = Counter(distances_s)
    usual_s = max(sorted(counts), key=counts.__getitem__, default=3600)
    steady = [count >= _STEADY_ROWS and d_s <= max(usual_s, 3600) for d_s, count in runs]
    spacing_s = runs[steady.index(True)][0] if any(steady) else usual_s
    lengths_s = []
    for (distance_s, count), is_steady in zip(runs, steady, strict=True):
        spacing_s = distance_s if is_steady else spacing_s
        lengths_s += [min(distance_s, spacing_s)] * count
    last_s = lengths_s[-1] if lengths_s else spacing_s
    return dict(zip(stamps_s, [*lengths_s, last_s], strict=False))


def _as_activation(readings: list[_Reading], source: Source, findings: Findings) -> list[_Reading]:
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


def _join(readings: list[_Reading], findings: Findings) -> tuple[dict[int, tuple[float, ...]], int]:
    lengths_s = {reading.length_s for reading in readings}
    spacing_s = math.gcd(*lengths_s, *(r.start_s - readings[0].start_s for r in readings))
    if spacing_s < min(*lengths_s, 60) or sum(r.length_s for r in readings) > MAX_ROWS * spacing_s:
        usual_s = Counter(reading.length_s for reading in readings).most_common(1)[0][0]
        odd = next(
            (r for r in readings if (r.start_s - readings[0].start_s) % usual_s), readings[0]
        )
        cause = f"the times fit no common spacing within the limit of {MAX_ROWS:,} rows"
        raise InputError(odd.source.fault(odd.row, None, cause))
    if lengths_s != {spacing_s}:
        findings.notes.append(f"Longer rows are repeated every {spacing_s / 60:g} min")
    rows: dict[int, tuple[float, ...]] = {}
    first: dict[int, _Reading] = {}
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


def _clash_fault(reading: _Reading, earlier: _Reading, count: int) -> Fault:
    table, other = reading.source.table, earlier.source.table
    cause = (
        f"has another value for the time of line {other.lines[earlier.row]} of {other.path.name}"
        + f" (the first of {count:,} such rows)" * (count > 1)
    )
    cells = zip(table.header, table.rows[reading.row], other.rows[earlier.row], strict=False)
    used = reading.source.titles.values()
    labels = [(t, b) for t, a, b in cells if a != b and t not in used and b[:1].isalpha()]
    if labels and table.header == other.header:
        cause += f"; choose rows as with --where '{labels[0][0]}={labels[0][1]}'"
    else:
        cause += "; check --timezone, or remove one of them"
    return OptionFault(**vars(reading.source.fault(reading.row, None, cause)))


def with_year_moved(
    series: Series, source_year: int, target_year: int, findings: Findings
) -> Series:
    """Move one year's rows to another year. The time in UTC is kept, so daylight stays right."""
    rows, years, of_year = {}, set(), 0
    for time_s, values in series.rows.items():
        time = datetime.fromtimestamp(time_s, UTC)
        years.add(year := time.astimezone(series.zone).year)
        if year == source_year:
            of_year += 1
            try:
                moved = time.replace(year=time.year + target_year - source_year)
            except ValueError:
                cause = f"{target_year} has no 29 February"
                findings.dropped.append(Fault(cause, row=time.isoformat()))
            else:
                rows[round(moved.timestamp())] = values
    if not rows:
        span = f"{min(years)} to {max(years)}"
        raise InputError(f"--move-year: no row is of {source_year}; the rows are of {span}")
    findings.notes.append(f"Kept the {of_year:,} of {len(series.rows):,} rows of {source_year}")
    if source_year != target_year:
        cause = f"this is the weather of {source_year} under dates of {target_year}, not a forecast"
        findings.warnings.append(Fault(cause))
    return replace(series, rows=rows)
