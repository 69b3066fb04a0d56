"""`import_table` turns publishers' files into one clean CSV table."""

import logging
import math
import os
import re
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.atomic import beside, followed, keep_copy, remove_drafts, write_file
from vpp_reserve.case.clock import Clock, find_zone, local_text, parse_offset
from vpp_reserve.case.forecast import TEMPERATURE
from vpp_reserve.case.markets import PRODUCTS
from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import Fault, InputError, did_you_mean
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.appending import KeptSeries, add_series
from vpp_reserve.inputs.published.appending_sessions import add_sessions
from vpp_reserve.inputs.published.bands import band_doubts
from vpp_reserve.inputs.published.kept_table import KeptTable, read_kept
from vpp_reserve.inputs.published.kinds import (
    ACTUAL,
    PROFILE,
    VALUES,
    Kind,
    forecast_of,
    holds_numbers,
    is_band,
    quantity,
    roles,
)
from vpp_reserve.inputs.published.options import ImportOptions, Pairs, parse_pairs
from vpp_reserve.inputs.published.products import (
    PRICE_COLUMNS,
    product_columns,
    quantity_in,
)
from vpp_reserve.inputs.published.series import Series, read_series
from vpp_reserve.inputs.published.sessions import COLUMNS, Export, read_sessions, session_cells
from vpp_reserve.inputs.published.table_units import (
    joined_units,
    record_units,
    stated_units,
    with_known_prices,
)
from vpp_reserve.inputs.published.unit_questions import doubt_units
from vpp_reserve.inputs.published.units import EXAMPLES, unit_in
from vpp_reserve.inputs.published.years import with_year_moved
from vpp_reserve.inputs.tables.files import FilePath, Files, as_paths
from vpp_reserve.inputs.tables.writer import csv_bytes, obstacle_to_csv
from vpp_reserve.locks import locked
from vpp_reserve.warning_codes import Code, Warnings

_log = logging.getLogger(__name__)

_LOCK_WAIT_S = 120


@dataclass(frozen=True)
class Imported:
    """What `import_table` wrote, and how it read the files."""

    path: Path
    rows: int
    notes: tuple[str, ...]  # what each column, unit and clock was taken to be
    dropped: tuple[Fault, ...]  # one for each row that was left out
    warnings: Warnings


@dataclass(frozen=True)
class _Output:
    data: bytes
    rows: int
    units: dict[str, str]
    findings: Findings
    start_s: float = -math.inf  # rows of the earlier table that lie before this are lost


def import_table(
    kind: Kind,
    files: Files,
    out: FilePath,
    *,
    timezone: str | None = None,
    clock: str | None = None,
    columns: Pairs = (),
    units: Pairs = (),
    where: Pairs = (),
    decimal: Literal[".", ","] | None = None,
    day_first: bool | None = None,
    peak_kw: float | None = None,
    move_year: tuple[int, int] | int | None = None,
    row_min: float | None = None,
    force: bool = False,
    append: bool = False,
    old_peak_kw: float | None = None,
    products: str | Iterable[str] = (),
    procured_mw: float | None = None,
) -> Imported:
    """Write `files` of one `kind`, such as prices or sessions, as the one CSV file `out`.

    `columns`, `units` and `where` are like `{"time": "Datum+Uhrzeit"}` or `["pv=W/kWp"]`.
    `move_year` gives one year of weather the dates of another: (from, to), or only the new year
    for a typical year. `row_min` says how long each row holds. `append` changes only those cells
    of `out` that the files state, and takes another `peak_kw` than before only if `old_peak_kw`
    names the earlier one. `products`, such as `["fcr", "afrr_up"]`, asks for a column for each.
    `procured_mw` makes shares of a bid of a country's activated MW.
    Raises one `InputError` with every fault found, and then writes nothing.
    """
    if kind not in VALUES:
        raise InputError(f"cannot import {kind}; the kinds are {', '.join(VALUES)}")
    paths = as_paths(files)
    target, findings = Path(out), Findings()
    options = ImportOptions(
        None if timezone is None else _zone("--timezone", timezone, findings),
        parse_pairs("--column", columns, findings),
        parse_pairs("--unit", units, findings),
        parse_pairs("--where", where, findings),
        decimal,
        day_first,
        peak_kw,
        clock=None if clock is None else _zone("--clock", clock, findings),
        row_s=None if row_min is None else _row_s(row_min, findings),
        years=(None, move_year) if isinstance(move_year, int) else move_year,
        old_peak_kw=old_peak_kw,
        products=_names([products] if isinstance(products, str) else products),
        procured_mw=procured_mw,
        takes_shares=kind == "activation",
    )
    findings.faults += map(Fault, _option_problems(kind, options))
    if not paths:
        findings.faults.append(Fault("name at least one file to import"))
    if obstacle := _obstacle(target, paths, may_replace=force or append):
        findings.faults.append(Fault(f"--out {target}: {obstacle}"))
    if old_peak_kw is not None and not (append and peak_kw):
        findings.faults.append(Fault("--old-peak-kw needs --append and --peak-kw"))
    if force and append:
        findings.faults.append(Fault("--force and --append exclude each other"))
    findings.raise_abridged()

    # A new table is made before it is locked, so that bad input leaves no file behind.
    new = None if append and target.exists() else _new_table(kind, paths, options, target)
    with _only_writer(target) if append or target.exists() else nullcontext():
        if new is None or (append and target.exists()):  # another process may have started it
            new = _extended_table(kind, paths, options, read_kept(target))
        else:
            if target.exists() and _begins_earlier(target, kind, new.start_s):
                why = "may hold a past that these files lack (--append would add to it)"
                keep_copy(target, why)
            record_units(target, {})  # a kill must not leave the old units with the new table
        if target.exists() and target.stat().st_nlink > 1:
            cause = "has hard links, which keep the old table; a symbolic link would follow"
            new.findings.warn(Code.HARD_LINK, Fault(cause, str(target)))
        write_file(target, new.data)
        record_units(target, new.units)
    found = new.findings
    warnings = tuple(found.warnings)
    for warning in warnings:
        _log.warning("%s", warning)
    return Imported(target, new.rows, tuple(found.notes), tuple(found.dropped), warnings)


def _new_table(kind: Kind, paths: list[Path], options: ImportOptions, target: Path) -> _Output:
    findings = Findings()
    if kind == "sessions":
        export = _sessions(paths, options, findings)
        rows = [session_cells(session, export.zone) for session in export.sessions]
        start_s = export.sessions[0].arrival.timestamp()
        return _Output(csv_bytes(COLUMNS, rows), len(rows), {}, findings, start_s)
    series = _series(kind, paths, options, findings)
    rows = [
        [datetime.fromtimestamp(t, series.zone), *(None if math.isnan(v) else v for v in values)]
        for t, values in series.rows.items()
    ]
    header = ("time", *series.names)
    findings.warn(Code.DOUBTFUL_VALUE, *band_doubts(target, header, rows, series))
    data = csv_bytes(header, rows)
    return _Output(data, len(rows), stated_units(series), findings, min(series.rows))


def _extended_table(
    kind: Kind, paths: list[Path], options: ImportOptions, table: KeptTable
) -> _Output:
    findings, units = Findings(), {}
    if kind == "sessions":
        add_sessions(table, _sessions(paths, options, findings), findings)
    else:
        kept = KeptSeries(table)
        profiles = (forecast_of(column_key(title)) for title in table.header if title)
        options = replace(
            with_known_prices(options, kept),
            appends=True,
            profiles=tuple(filter(holds_numbers, profiles)),
            # Blocks of hours are written hour by hour, so their table does not tell their length.
            table_row_s=None if kind == "capacity-prices" or kept.is_sparse else kept.spacing_s,
        )
        series = _series(kind, paths, options, findings, kept.times)
        units = joined_units(kept, series, options, findings)
        add_series(kept, series, findings, is_length_given=bool(options.row_s))
        doubts = band_doubts(table.path, table.header, table.rows, series)
        findings.warn(Code.DOUBTFUL_VALUE, *doubts)
    return _Output(table.to_bytes(), len(table.rows), units, findings)


@contextmanager
def _only_writer(table: Path) -> Iterator[None]:
    """Wait for any other import into this table, and clear away what a killed one has left."""
    real = followed(table)
    real.parent.mkdir(parents=True, exist_ok=True)
    busy = Fault("another process is writing this table; try again when it has ended", str(table))
    with locked(beside(table, "lock"), _LOCK_WAIT_S, busy):
        remove_drafts(real.parent, [real.name])
        yield


def _begins_earlier(path: Path, kind: Kind, start_s: float) -> bool:
    """Tell whether the table at `path` has a past that the new rows lack, or may have one."""
    try:
        starts = read_kept(path).times("arrival" if kind == "sessions" else "time")
    except InputError:
        return path.stat().st_size > 0
    return any(start.timestamp() < start_s for start in starts)


def _obstacle(target: Path, paths: list[Path], *, may_replace: bool) -> str | None:
    obstacle = obstacle_to_csv(target, paths, "the files to import", may_replace)
    if obstacle and obstacle.startswith("exists"):
        return f"{obstacle}, and --append adds to it"
    if not obstacle and target.exists() and not os.access(target, os.W_OK):
        return "is write-protected"
    return obstacle


def _names(lists: Iterable[str]) -> tuple[str, ...]:
    names = (column_key(name.replace("-", "_")) for text in lists for name in text.split(","))
    return tuple(dict.fromkeys(filter(None, names)))


def _row_s(row_min: float, findings: Findings) -> int | None:
    if 1 / 60 <= row_min <= 1440:
        return round(row_min * 60)
    findings.faults.append(Fault(f"--row-min {row_min:g}: must be from a second to a day"))
    return None


def _zone(option: str, name: str, findings: Findings) -> Clock | None:
    if not (zone := parse_offset(name) or find_zone(name)):
        cause = "is not a zone, such as Europe/Zurich, or an offset, such as UTC+2"
        findings.faults.append(Fault(f"{option} {name}: {cause}"))
    return zone


def _option_problems(kind: Kind, options: ImportOptions) -> Iterable[str]:
    def is_ours(name: str, known: list[str]) -> bool:
        is_profile = holds_numbers(name) and re.fullmatch(r"[^\W\d_][\w.-]{0,60}", name)
        return name in known or (kind == "history" and bool(is_profile))

    all_ours = [*roles(kind), *product_columns(kind)]
    numbers = list(filter(holds_numbers, all_ours))
    for option, given, known in (
        ("--column", options.columns, all_ours),
        ("--unit", options.units, numbers),
    ):
        for ours in given:
            if not is_ours(ours, known):
                profile = ["a profile's name, such as pv or pv_actual"] if kind == "history" else []
                names, hint = ", ".join(known + profile), did_you_mean(ours, known)
                yield f"{option} {ours}: our name comes first, one of {names}{hint}"
    for role, text in options.units.items():
        measured = quantity_in(kind, role)
        try:
            if is_ours(role, numbers) and not unit_in(measured, text):
                raise ValueError("is not a unit that we know")
        except ValueError as error:
            yield f"--unit {role}={text}: {error}; write {EXAMPLES[measured]}"
    if options.procured_mw is not None and not 0 < options.procured_mw < math.inf:
        yield f"--procured-mw {options.procured_mw}: must be above 0"
    if options.procured_mw and kind != "activation":
        yield "--procured-mw is for activation only"
    offered = PRICE_COLUMNS if kind == "capacity-prices" else PRODUCTS
    if options.products and not product_columns(kind):
        yield "--products is for capacity-prices and activation only"
    elif unknown := [name for name in options.products if name not in offered]:
        hint = did_you_mean(unknown[0], PRODUCTS)
        yield f"--products {unknown[0]}: the products are {', '.join(PRODUCTS)}{hint}"
    if options.decimal not in (None, ".", ","):
        yield f'--decimal {options.decimal}: must be "." or ","'
    if options.peak_kw is not None and not 0 < options.peak_kw < math.inf:
        yield f"--peak-kw {options.peak_kw}: must be above 0"
    if options.peak_kw and kind not in ("weather", "history"):
        yield "--peak-kw is for weather and history only"
    if options.row_s and kind == "sessions":
        yield "--row-min is for series only"
    if options.years and kind != "weather":
        yield "--move-year is for weather only"
    if options.years and not all(year is None or 1901 <= year <= 2199 for year in options.years):
        yield "--move-year: the years must lie between 1901 and 2199"


def _sessions(paths: list[Path], options: ImportOptions, findings: Findings) -> Export:
    export = read_sessions(paths, options, findings)
    doubt_units(export.sources, options, findings)
    findings.raise_faults()
    sessions, zone = export.sessions, export.zone
    energy_kwh = np.array([session.energy_kwh for session in sessions])
    first, last = (local_text(session.arrival, zone) for session in (sessions[0], sessions[-1]))
    findings.notes.append(
        f"Arrivals from {first} to {last}; mean energy_kwh {energy_kwh.mean():.6g}"
    )
    return export


def _series(
    kind: Kind,
    paths: list[Path],
    options: ImportOptions,
    findings: Findings,
    kept_s: Container[int] = (),
) -> Series:
    series = read_series(kind, paths, options, findings)
    if options.years:
        series = with_year_moved(series, *options.years, findings)
    elif series.typical_year_clock:
        cause = "this is a typical year, whose months are of different years"
        findings.warn(Code.NOT_A_FORECAST, Fault(f"{cause}; --move-year YEAR puts them all in one"))
    _describe(series, findings, kept_s)
    return series


def _describe(series: Series, findings: Findings, kept_s: Container[int]) -> None:
    """Note the span and the means, and warn of gaps that the table's rows `kept_s` leave open."""

    def text(time_s: int) -> str:
        return local_text(datetime.fromtimestamp(time_s, series.zone), series.zone)

    step_s = series.spacing_s
    span = f"{text(min(series.rows))} to {text(max(series.rows) + step_s)}"
    length = f"{step_s} s" if step_s < 60 else f"{step_s / 60:g} min"
    findings.notes.append(f"Rows of {length} from {span}")
    gaps = [(a + step_s, b) for a, b in pairwise(series.rows) if b - a > step_s]
    if gaps := [gap for gap in gaps if not all(t in kept_s for t in range(*gap, step_s))]:
        listed = "; ".join(f"{text(a)} to {text(b)}" for a, b in gaps[:5])
        more = f"; and {len(gaps) - 5:,} more gaps" if len(gaps) > 5 else ""
        findings.warn(Code.MISSING_VALUES, Fault(f"no row covers {listed}{more}"))
    for name, values in zip(series.names, np.array(list(series.rows.values())).T, strict=True):
        given = values[~np.isnan(values)]
        if len(given) < len(values):
            cause = f"is left empty in {len(values) - len(given):,} of {len(values):,} rows"
            first_s, last_s = np.array(list(series.rows))[np.isnan(values)][[0, -1]].tolist()
            cause += f", between {text(first_s)} and {text(last_s + step_s)}"
            findings.warn(Code.MISSING_VALUES, Fault(cause, column=name))
        if len(given):
            findings.notes.append(f"  mean {name} {given.mean():.6g}")
            findings.warn(Code.DOUBTFUL_VALUE, *_profile_warnings(name, given, series))


def _profile_warnings(name: str, values: Floats, series: Series) -> Iterable[Fault]:
    """Say what a profile that is no share needs in a case, and doubt a pair of unlike sizes."""
    if name in product_columns(series.kind):
        return
    unit = series.units[name]
    if quantity(name) == "pv" and values.max() > 1.2:
        cause = f"reaches {values.max():.4g} times the peak power; is it in per cent, W or kW?"
        yield Fault(f"{cause} --unit says so", column=name)
    if is_band(name) and forecast_of(name) in series.names:
        return
    if name.endswith(ACTUAL) and (forecast := name.removesuffix(ACTUAL)) in series.names:
        places = [series.names.index(forecast), series.names.index(name)]
        pairs = np.abs(np.array(list(series.rows.values()))[:, places])
        expected, came = pairs[~np.isnan(pairs).any(axis=1)].sum(axis=0)
        if quantity(name) != TEMPERATURE and expected and not 1 / 3 < came / expected < 3:
            cause = f"is {came / expected:.3g} times its forecast in all; are both in one unit?"
            yield Fault(cause, column=name)
    elif unit.written_kw:
        cause = (
            f"is written in {'MW' if unit.written_kw > 1 else 'kW'}, and multiplies p_kw; "
            f"give its load a p_kw of {unit.written_kw}, or make it a share with --peak-kw"
        )
        yield Fault(cause, column=name)
    elif quantity(name) == PROFILE and unit.is_assumed and values.max() > 1.2 and not unit.per_peak:
        cause = (
            f"is written as it stands, up to {values.max():.6g}, and a profile multiplies p_kw; "
            f"--unit {name}=UNIT and --peak-kw make it a share"
        )
        yield Fault(cause, column=name)
