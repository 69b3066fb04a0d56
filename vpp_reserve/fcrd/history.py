"""Reading a fleet's files, of whatever kind, into its flexibility over a period."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.arrays import Ints
from vpp_reserve.case.clock import find_zone
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.fcrd import drift
from vpp_reserve.fcrd.clock import minutes_of_days, on_clock
from vpp_reserve.fcrd.fleet import ChargingSessions, flexibility_kw
from vpp_reserve.fcrd.hours import DAY_MIN, Hours, Minutes, date_of
from vpp_reserve.fcrd.inputs import Reading, as_day
from vpp_reserve.fcrd.reading.build_fleet import build_fleet, with_meters
from vpp_reserve.fcrd.reading.flexibility_table import (
    FLEXIBILITY_COLUMNS,
    POWERS,
    read_minutes,
)
from vpp_reserve.fcrd.reading.meters import METER_COLUMNS, Meter, read_meters
from vpp_reserve.fcrd.reading.sessions import read_export, read_ratings
from vpp_reserve.fcrd.rules import Rules
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.layouts import LAYOUTS
from vpp_reserve.inputs.published.options import ImportOptions
from vpp_reserve.inputs.published.roles import header_patterns
from vpp_reserve.inputs.published.sessions import Session
from vpp_reserve.inputs.starter_marks import UNFIT
from vpp_reserve.inputs.tables.columns import Columns, header_test
from vpp_reserve.inputs.tables.reader import Table, read_table
from vpp_reserve.warning_codes import Code

MAX_DAYS = 3660


@dataclass(frozen=True, eq=False)
class PastFlexibility:
    """A fleet's flexibility in each minute of a period, and the sessions behind it if known."""

    minutes: Minutes
    zone: ZoneInfo | None  # unknown for a table whose times have no offset
    fleet: ChargingSessions | None  # the sessions that touch the period
    counts: dict[str, int]  # how often each rule for imperfect data was used
    endurance_min: int

    @cached_property
    def hours(self) -> Hours:
        return self.minutes.whole_hours()

    @cached_property
    def chargers(self) -> Ints | None:
        """The chargers' numbers, or None unless every session names its charger."""
        if self.fleet is None or self.counts["without_charger"]:
            return None
        return np.unique(self.fleet.charger)

    @cached_property
    def plug_in_day(self) -> Ints:
        assert self.fleet is not None
        assert self.zone is not None
        return on_clock(self.fleet.arrival_min, self.zone) // DAY_MIN

    def described(self) -> dict[str, Any]:
        """Return the fields of a summary that describe its input."""
        return {
            "first_day": date_of(self.hours.days[0]),
            "last_day": date_of(self.hours.days[-1]),
            "timezone": self.zone and self.zone.key,
            "chargers": None if self.chargers is None else len(self.chargers),
            "counts": self.counts,
            "version": version("vpp-reserve"),
        }

    def drift_warnings(self) -> list[Fault]:
        """Warn of a change in the fleet's size, for a command that does not follow it."""
        if self.fleet is None or self.chargers is None:
            return list(map(Fault, drift.power_warnings(self.hours)))
        ends = self.hours.days[[0, -1]]
        return list(map(Fault, drift.charger_warnings(self.fleet.charger, self.plug_in_day, *ends)))

    def hours_of(self, chargers: Ints) -> Hours:
        assert self.fleet is not None
        utc_min, part = self.minutes.utc_min, self.fleet.of_chargers(chargers)
        flex_kw = flexibility_kw(part, int(utc_min[0]), len(utc_min), self.endurance_min)
        return replace(self.minutes, flex_kw=flex_kw).whole_hours()


def read_history(
    paths: Sequence[Path], reading: Reading, endurance_min: int, findings: Findings
) -> PastFlexibility:
    """Read the files. Each one's header tells whether it has sessions, meters or flexibility."""
    zone = find_zone(reading.timezone) if reading.timezone else None
    exports, meter_files, tables = _read_by_kind(paths, findings)
    ratings_kw = {}
    if reading.ratings is not None:
        with findings.collecting():
            ratings_kw = read_ratings(Path(reading.ratings), findings)
    if tables and (exports or meter_files):
        findings.faults.append(Fault("give either flexibility or sessions and meters, not both"))
    elif tables:
        return _from_tables(tables, zone, reading, endurance_min, findings)

    sessions: list[Session] = []
    meters: dict[str, Meter] = {}
    counted = Counter[str]()
    if exports:
        export, own_kw = read_export(exports, zone, findings)
        assert isinstance(export.zone, ZoneInfo)
        sessions, zone, counted = export.sessions, export.zone, export.counts
    if meter_files:
        meters, zone = read_meters(meter_files, zone, findings, needs_plugs=not exports)
    findings.raise_abridged()
    assert zone is not None
    if not exports:
        sessions = [s for charger, meter in meters.items() for s in meter.sessions(charger)]
    if not sessions:
        raise InputError(Fault("no reading has a car plugged in", str(paths[0])))
    stated_kw = np.array([ratings_kw.get(session.charger, np.nan) for session in sessions])
    if exports:
        stated_kw = np.where(np.isnan(own_kw), stated_kw, own_kw)
    if reading.ratings is not None and not ratings_kw.keys() & {s.charger for s in sessions}:
        raise InputError(Fault("rates none of the sessions' chargers", str(reading.ratings)))
    fleet, counts = build_fleet(sessions, stated_kw, reading.charge_kw, findings)
    if meters:
        fleet, metered = with_meters(fleet, sessions, meters, findings)
        counts |= metered
    counts = {"sessions": len(sessions), **_reader_counts(counted, len(findings.dropped)), **counts}
    return _from_fleet(fleet, zone, counts, reading, endurance_min, findings)


def _read_by_kind(
    paths: Sequence[Path], findings: Findings
) -> tuple[list[Table], list[Columns], list[Columns]]:
    if not paths:
        raise InputError("name at least one file of sessions, metered power or flexibility")
    of_sessions = header_patterns("sessions", ImportOptions())
    is_title = header_test(FLEXIBILITY_COLUMNS, METER_COLUMNS, *of_sessions)
    exports, meters, tables = [], [], []
    for path in paths:
        with findings.collecting():
            table = read_table(path, is_title)
            # An export of sessions can have a power too, but it also says when each session ended.
            has_end = any(map(table.matching, LAYOUTS["sessions"][-1].columns["departure"]))
            if table.has("up_kw") or table.has("down_kw"):
                tables.append(
                    Columns.by_pattern(table, FLEXIBILITY_COLUMNS, findings, numbers=POWERS)
                )
            elif not has_end and any(map(table.matching, METER_COLUMNS["power_kw"])):
                meters.append(
                    Columns.by_pattern(table, METER_COLUMNS, findings, numbers=["power_kw"])
                )
            else:
                exports.append(table)
    return exports, meters, tables


def _reader_counts(counted: Counter[str], dropped_rows: int) -> dict[str, int]:
    dropped = {rule: counted[rule] for rule in ("without_plug_out", "in_skipped_hour", "repeated")}
    return dropped | {
        "otherwise_unusable": dropped_rows - sum(dropped.values()),
        "in_repeated_hour": counted["in_repeated_hour"],
    }


def _from_fleet(
    fleet: ChargingSessions,
    zone: ZoneInfo,
    counts: dict[str, int],
    reading: Reading,
    endurance_min: int,
    findings: Findings,
) -> PastFlexibility:
    fleet = fleet.only(fleet.departure_min > fleet.arrival_min)
    ends_min = np.array([fleet.arrival_min.min(), fleet.departure_min.max() - 1])
    first_day, last_day = _period(on_clock(ends_min, zone), reading, findings)
    utc_min, clock_min = minutes_of_days(first_day, last_day, zone)
    fleet = fleet.only((fleet.departure_min > utc_min[0]) & (fleet.arrival_min <= utc_min[-1]))
    if not len(fleet.charger):
        raise InputError(f"no car is plugged in from {date_of(first_day)} to {date_of(last_day)}")
    flex_kw = flexibility_kw(fleet, int(utc_min[0]), len(utc_min), endurance_min)
    counts["clock_changes"] = int(np.sum(np.diff(clock_min) != 1))
    history = PastFlexibility(
        Minutes(utc_min, clock_min, flex_kw), zone, fleet, counts, endurance_min
    )
    findings.warn(
        Code.MISSING_VALUES, *drift.gap_warnings(history.plug_in_day, first_day, last_day)
    )
    return history


def _from_tables(
    files: list[Columns],
    zone: ZoneInfo | None,
    reading: Reading,
    endurance_min: int,
    findings: Findings,
) -> PastFlexibility:
    whole, zone = read_minutes(files, zone, findings)
    first_day, last_day = _period(whole.clock_min, reading, findings)
    keep = (first_day <= whole.clock_min // DAY_MIN) & (whole.clock_min // DAY_MIN <= last_day)
    minutes = Minutes(whole.utc_min[keep], whole.clock_min[keep], whole.flex_kw[:, keep])
    hours = minutes.whole_hours()
    if not len(hours.clock_h):
        cause = "no hour of the period has a row for each of its 60 minutes"
        raise InputError(files[0].table.fault(cause))
    if stray := len(minutes.utc_min) - 60 * len(hours.clock_h):
        findings.warn(
            Code.LEFT_OUT, Fault(f"{stray:,} minutes are left out, as their hours have gaps")
        )
    unused = (reading.ratings, reading.charge_kw, endurance_min)
    if unused != (None, None, Rules.endurance_min):
        cause = "ratings and the endurance do not change a table of flexibility; give the sessions"
        findings.warn(Code.NO_EFFECT, Fault(cause))
    cause = (
        "was made from sessions that are unfit for a bid; repeat `fcrd flexibility`, and heed its "
        "warnings"
    )
    findings.warn(
        Code.UNFIT_SOURCE, *[file.table.fault(cause) for file in files if file.table.has(UNFIT)]
    )
    return PastFlexibility(minutes, zone, None, {"minutes_in_broken_hours": stray}, endurance_min)


def _period(clock_min: Ints, reading: Reading, findings: Findings) -> tuple[int, int]:
    """Choose the first and last day. Days beyond the data must not pass for days without cars."""
    first, last = int(clock_min.min() // DAY_MIN), int(clock_min.max() // DAY_MIN)
    span = f"the data run from {date_of(first)} to {date_of(last)}"
    start, end = as_day(reading.first_day), as_day(reading.last_day)
    start, end = first if start is None else start, last if end is None else end
    if start > last or end < first:
        raise InputError(f"no day is left between --from and --to: {span}")
    if start < first or end > last:
        findings.warn(Code.LEFT_OUT, Fault(f"{span}, so the days beyond are left out"))
    start, end = max(start, first), min(end, last)
    if end - start >= MAX_DAYS:
        raise InputError(f"{span}; choose at most {MAX_DAYS:,} days with --from and --to")
    return start, end
