"""`import_table` turns publishers' files into one clean CSV table."""

import logging
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.atomic import set_aside, write_file
from vpp_reserve.case.clock import Clock, find_zone, local_text, parse_offset
from vpp_reserve.case.forecast import PRICE, TEMPERATURE
from vpp_reserve.errors import Fault, InputError, did_you_mean
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.appending import appended, begins_earlier
from vpp_reserve.inputs.published.kinds import (
    ACTUAL,
    PROFILE,
    VALUES,
    Kind,
    holds_numbers,
    quantity,
    roles,
)
from vpp_reserve.inputs.published.options import Options, Pairs, parse_pairs
from vpp_reserve.inputs.published.series import Series, read_series
from vpp_reserve.inputs.published.sessions import read_sessions
from vpp_reserve.inputs.published.unit_questions import unit_questions
from vpp_reserve.inputs.published.units import EXAMPLES, FROM_OPTION, unit_in
from vpp_reserve.inputs.published.years import with_year_moved
from vpp_reserve.inputs.tables.files import FilePath, Files, as_paths
from vpp_reserve.inputs.tables.writer import Cell, csv_bytes, obstacle_to_csv
from vpp_reserve.inputs.unit_checks import price_suspicion, temperature_suspicion

_log = logging.getLogger(__name__)

_SESSION_COLUMNS = ("id", "charger", "arrival", "departure", "energy_kwh")


@dataclass(frozen=True)
class Imported:
    """What `import_table` wrote, and how it read the files."""

    path: Path
    rows: int
    notes: tuple[str, ...]  # what each column, unit and clock was taken to be
    dropped: tuple[Fault, ...]  # one for each row that was left out
    warnings: tuple[str, ...]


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
    force: bool = False,
    append: bool = False,
) -> Imported:
    """Write `files` of one `kind`, such as prices or sessions, as the one CSV file `out`.

    `columns`, `units` and `where` are like `{"time": "Datum+Uhrzeit"}` or `["pv=W/kWp"]`.
    `move_year` gives one year of weather the dates of another: (from, to), or only the new year
    for a typical year. `append` keeps the rows that `out` has already. Raises one `InputError`
    with every fault found, and then writes nothing.
    """
    if kind not in VALUES:
        raise InputError(f"cannot import {kind}; the kinds are {', '.join(VALUES)}")
    paths = as_paths(files)
    target, findings = Path(out), Findings()
    options = Options(
        None if timezone is None else _zone("--timezone", timezone, findings),
        parse_pairs("--column", columns, findings),
        parse_pairs("--unit", units, findings),
        parse_pairs("--where", where, findings),
        decimal,
        day_first,
        peak_kw,
        clock=None if clock is None else _zone("--clock", clock, findings),
    )
    years = (None, move_year) if isinstance(move_year, int) else move_year
    findings.faults += map(Fault, _option_problems(kind, options, years))
    if not paths:
        findings.faults.append(Fault("name at least one file to import"))
    if obstacle := obstacle_to_csv(target, paths, "the files to import", force or append):
        obstacle += ", and --append adds to it" * obstacle.startswith("exists")
        findings.faults.append(Fault(f"--out {target}: {obstacle}"))
    if force and append:
        findings.faults.append(Fault("--force and --append exclude each other"))
    findings.raise_abridged()

    header: Sequence[str]
    if kind == "sessions":
        header, rows = _SESSION_COLUMNS, _session_rows(paths, options, findings)
    else:
        series = read_series(kind, paths, options, findings)
        if years:
            series = with_year_moved(series, years[0], years[1], findings)
        elif series.typical_year_clock:
            cause = "this is a typical year, whose months are of different years"
            findings.warnings.append(Fault(f"{cause}; --move-year YEAR puts them all in one"))
        header, rows = ("time", *series.names), _series_rows(series, findings)
    if append and target.exists():
        header, rows = appended(target, header, rows, findings)
    elif target.exists() and begins_earlier(target, header, rows):
        set_aside(target, "may hold a past that these files lack (--append would add to it)")
    write_file(target, csv_bytes(header, rows))
    warnings = tuple(map(str, findings.warnings))
    for warning in warnings:
        _log.warning("%s", warning)
    return Imported(target, len(rows), tuple(findings.notes), tuple(findings.dropped), warnings)


def _zone(option: str, name: str, findings: Findings) -> Clock | None:
    if not (zone := parse_offset(name) or find_zone(name)):
        cause = "is not a zone, such as Europe/Zurich, or an offset, such as UTC+2"
        findings.faults.append(Fault(f"{option} {name}: {cause}"))
    return zone


def _option_problems(
    kind: Kind, options: Options, years: tuple[int | None, int] | None
) -> Iterable[str]:
    def is_ours(name: str, known: list[str]) -> bool:
        is_profile = holds_numbers(name) and re.fullmatch(r"[^\W\d_][\w.-]{0,60}", name)
        return name in known or (kind == "history" and bool(is_profile))

    numbers = list(filter(holds_numbers, roles(kind)))
    for option, given, known in (
        ("--column", options.columns, list(roles(kind))),
        ("--unit", options.units, numbers),
    ):
        for ours in given:
            if not is_ours(ours, known):
                names = [
                    *known,
                    *["a profile's name, such as pv or pv_actual"] * (kind == "history"),
                ]
                hint = did_you_mean(ours, known)
                yield f"{option} {ours}: our name comes first, one of {', '.join(names)}{hint}"
    for role, text in options.units.items():
        try:
            if is_ours(role, numbers) and not unit_in(quantity(role), text):
                raise ValueError("is not a unit that we know")
        except ValueError as error:
            yield f"--unit {role}={text}: {error}; write {EXAMPLES[quantity(role)]}"
    if options.decimal not in (None, ".", ","):
        yield f'--decimal {options.decimal}: must be "." or ","'
    if options.peak_kw is not None and not 0 < options.peak_kw < math.inf:
        yield f"--peak-kw {options.peak_kw}: must be above 0"
    if options.peak_kw and kind not in ("weather", "history"):
        yield "--peak-kw is for weather and history only"
    if years and kind != "weather":
        yield "--move-year is for weather only"
    if years and not all(year is None or 1901 <= year <= 2199 for year in years):
        yield "--move-year: the years must lie between 1901 and 2199"


def _session_rows(paths: list[Path], options: Options, findings: Findings) -> list[list[Cell]]:
    export = read_sessions(paths, options, findings)
    findings.faults += unit_questions(export.sources)
    findings.raise_faults()
    sessions, zone = export.sessions, export.zone
    energy_kwh = np.array([session.energy_kwh for session in sessions])
    first, last = (local_text(session.arrival, zone) for session in (sessions[0], sessions[-1]))
    findings.notes.append(
        f"Arrivals from {first} to {last}; mean energy_kwh {energy_kwh.mean():.6g}"
    )
    if np.median(energy_kwh) > 1000 or 0 < energy_kwh.max() < 0.15:
        cause = f"the median is {np.median(energy_kwh):.6g}; is it in Wh or MWh? --unit says so"
        findings.warnings.append(Fault(cause, column="energy_kwh"))
    return [
        [s.id, s.charger, s.arrival.astimezone(zone), s.departure.astimezone(zone), s.energy_kwh]
        for s in sessions
    ]


def _series_rows(series: Series, findings: Findings) -> list[list[Cell]]:
    def text(time_s: int) -> str:
        return local_text(datetime.fromtimestamp(time_s, series.zone), series.zone)

    step_s = series.spacing_s
    span = f"{text(min(series.rows))} to {text(max(series.rows) + step_s)}"
    findings.notes.append(f"Rows of {step_s / 60:g} min from {span}")
    if gaps := [(a + step_s, b) for a, b in pairwise(series.rows) if b - a > step_s]:
        listed = "; ".join(f"{text(a)} to {text(b)}" for a, b in gaps[:5])
        more = f"; and {len(gaps) - 5:,} more gaps" if len(gaps) > 5 else ""
        findings.warnings.append(Fault(f"no row covers {listed}{more}"))
    for name, values in zip(series.names, np.array(list(series.rows.values())).T, strict=True):
        given = values[~np.isnan(values)]
        if len(given) < len(values):
            cause = f"is left empty in {len(values) - len(given):,} of {len(values):,} rows"
            findings.warnings.append(Fault(cause, column=name))
        if len(given):
            findings.notes.append(f"  mean {name} {given.mean():.6g}")
            if suspicion := _suspicion(name, given, series):
                findings.warnings.append(Fault(f"{suspicion} --unit says so", column=name))
            findings.warnings += _profile_warnings(name, given, series)
    return [
        [datetime.fromtimestamp(t, series.zone), *(None if math.isnan(v) else v for v in values)]
        for t, values in series.rows.items()
    ]


def _suspicion(name: str, values: Floats, series: Series) -> str | None:
    if quantity(name) == PRICE:
        is_stated = series.units[name].origin == FROM_OPTION or (
            bool(series.currency) and not series.units[name].is_assumed
        )
        return price_suspicion(values, series.currency or "EUR", is_stated=is_stated)
    if quantity(name) == TEMPERATURE:
        return temperature_suspicion(values)
    if quantity(name) == "pv" and values.max() > 1.2:
        return f"reaches {values.max():.4g} times the peak power; is it in per cent, W or kW?"
    return None


def _profile_warnings(name: str, values: Floats, series: Series) -> Iterable[Fault]:
    """Say what a profile that is no share needs in a case, and doubt a pair of unlike sizes."""
    unit = series.units[name]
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
