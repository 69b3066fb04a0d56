"""Charging sessions from a back office's export."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from vpp_reserve.case.clock import SkippedHourError, to_utc
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.options import Options
from vpp_reserve.inputs.published.source import Source, open_source
from vpp_reserve.inputs.tables.cells import is_blank

_LONGEST_STAY_H = 24 * 366


@dataclass(frozen=True)
class Session:
    """Its times are in UTC."""

    id: str
    charger: str
    arrival: datetime
    departure: datetime
    energy_kwh: float


def read_sessions(
    paths: Sequence[Path], options: Options, findings: Findings
) -> tuple[list[Session], ZoneInfo]:
    """The sessions in order of arrival, and the zone to show them in."""
    sessions: dict[str, Session] = {}
    seen: set[tuple[object, ...]] = set()
    zone = options.zone
    for number, path in enumerate(paths, 1):
        with findings.collecting():
            source = open_source("sessions", path, options, findings)
            zone = zone or source.clock
            if "id" not in source.cells:
                findings.notes.append("  id: no column, so the number of the file and of the line")
            if "charger" not in source.cells:
                findings.notes.append("  charger: no column, so left empty")
            for row, line in enumerate(source.table.lines):
                if not (session := _session(source, row, f"s{number}-{line}", findings)):
                    continue
                # Without a charger, two ids are two cars even if all else is equal.
                who = session.charger or (session.id if "id" in source.cells else "")
                key = (who, session.arrival, session.departure, session.energy_kwh)
                if key in seen:
                    findings.dropped.append(source.fault(row, None, "repeats an earlier session"))
                elif sessions.setdefault(session.id, session) is not session:
                    cause = "is the id of another session too; --column id= numbers them anew"
                    findings.faults.append(
                        source.fault(row, "id" if "id" in source.cells else None, cause)
                    )
                seen.add(key)
    findings.raise_abridged()
    if not sessions or zone is None:
        cause = f"no row is a whole session, such as {findings.dropped[-1]}"
        raise InputError(Fault(cause, ", ".join(map(str, paths))))
    ordered = sorted(sessions.values(), key=lambda session: session.arrival)
    _warn_of_overlaps(ordered, findings)
    return ordered, zone


def _session(source: Source, row: int, spare_id: str, findings: Findings) -> Session | None:
    until = "departure" if "departure" in source.cells else "duration_h"
    times: dict[str, tuple[datetime, datetime]] = {}
    numbers: dict[str, float] = {}
    unusable, is_faulty = None, False
    for role in ("arrival", until, "energy_kwh"):
        try:
            if is_blank(source.cells[role][row]):
                unusable = unusable or source.fault(row, role, f"has no {role}")
            elif role in source.units:
                numbers[role] = _number(source, role, row)
            else:
                times[role] = _instants(source, role, row)
        except InputError:
            raise
        except SkippedHourError as error:
            unusable = source.fault(row, role, str(error))
        except ValueError as error:
            findings.faults.append(source.fault(row, role, str(error)))
            is_faulty = True
    if is_faulty:
        return None
    if not unusable:
        arrival, departure = _stay(source, row, times, numbers.get("duration_h"), findings)
        if departure <= arrival:
            unusable = source.fault(row, until, "does not end after its arrival")
        elif numbers["energy_kwh"] < 0:
            unusable = source.fault(row, "energy_kwh", "has a negative energy")
        else:
            name, charger = (_text(source, role, row) for role in ("id", "charger"))
            return Session(name or spare_id, charger, arrival, departure, numbers["energy_kwh"])
    findings.dropped.append(unusable)
    return None


def _text(source: Source, role: str, row: int) -> str:
    return str(source.cells[role][row]) if role in source.cells else ""


def _number(source: Source, role: str, row: int) -> float:
    if role != "duration_h":
        return source.number(role, row)
    cell = source.cells[role][row]
    if match := re.fullmatch(r"(?:(\d{1,4}) days?,? )?(\d{1,4}):(\d\d)(?::(\d\d))?", cell):
        parts = (int(part or 0) for part in match.groups())
        hours = math.fsum(a * b for a, b in zip(parts, (24, 1, 1 / 60, 1 / 3600), strict=True))
    else:
        hours = source.number(role, row)
    if abs(hours) > _LONGEST_STAY_H:
        raise ValueError("is longer than a year; --unit duration_h=UNIT takes h, min or s")
    return hours


def _instants(source: Source, role: str, row: int) -> tuple[datetime, datetime]:
    """The earlier and the later meaning of a time. They differ only in the repeated hour."""
    time = source.time(role, row)
    if role == "departure" and _shares_date(source):
        clocks = [t.replace(tzinfo=None) for t in (source.time("arrival", row), time)]
        time += timedelta(days=clocks[1] < clocks[0] and time.year < 9999)
    return to_utc(time, source.clock, repeated=False), to_utc(time, source.clock, repeated=True)


def _shares_date(source: Source) -> bool:
    """With one column for the date, a departure before the arrival is on the next day."""
    first, second = (source.titles[role].split(" + ") for role in ("arrival", "departure"))
    return len(first) > 1 and len(second) > 1 and first[0] == second[0]


def _stay(
    source: Source,
    row: int,
    times: dict[str, tuple[datetime, datetime]],
    duration_h: float | None,
    findings: Findings,
) -> tuple[datetime, datetime]:
    """The shortest stay that the times allow, which promises the least."""
    arrivals = times["arrival"][::-1]
    if duration_h is None:
        stays = [(a, d) for a in arrivals for d in times["departure"]]
    else:
        stays = [(a, a + timedelta(seconds=round(duration_h * 3600))) for a in arrivals]
    possible = [stay for stay in stays if stay[1] > stay[0]] or stays
    stay = min(possible, key=lambda stay: stay[1] - stay[0])
    if len(set(possible)) > 1 and stay[1] > stay[0]:
        role = next(role for role, (first, second) in times.items() if first != second)
        cause = f"occurs twice in {source.clock.key}; the shortest possible stay is taken"
        findings.warnings.append(source.fault(row, role, cause))
    return stay


def _warn_of_overlaps(sessions: list[Session], findings: Findings) -> None:
    busy_until: dict[str, datetime] = {}
    late = []
    for session in sessions:
        until = busy_until.get(session.charger, session.arrival)
        if session.charger and session.arrival < until:
            late.append(session.id)
        busy_until[session.charger] = max(until, session.departure)
    if late:
        cause = f"{len(late):,} sessions begin while their charger is in use, first {late[0]}"
        findings.warnings.append(Fault(f"{cause}; they are kept"))
