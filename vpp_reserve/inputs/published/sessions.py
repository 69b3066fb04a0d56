"""Reads charging sessions from the exports of a charge point operator."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from vpp_reserve.case.clock import Clock, SkippedHourError, to_utc
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.options import ImportOptions, OptionFault
from vpp_reserve.inputs.published.source import Source, open_source
from vpp_reserve.inputs.tables.reader import Table, is_blank
from vpp_reserve.inputs.tables.writer import Cell
from vpp_reserve.warning_codes import Code

COLUMNS = ("id", "charger", "arrival", "departure", "energy_kwh")
_LONGEST_STAY_H = 24 * 366


@dataclass(frozen=True)
class Session:
    """One stay of a car at a charger. Its times are in UTC."""

    id: str
    charger: str
    arrival: datetime
    departure: datetime
    energy_kwh: float
    file: int = 0  # the file's position among those that were read
    line: int = 0


@dataclass(frozen=True)
class Export:
    """The sessions of one or more files, in order of arrival."""

    sessions: list[Session]
    zone: Clock  # the one to show them in
    sources: list[Source]
    # Rows left out as without_plug_out, in_skipped_hour or repeated; rows kept in_repeated_hour.
    counts: Counter[str]


def read_sessions(
    files: Sequence[Path | Table], options: ImportOptions, findings: Findings
) -> Export:
    """Read the sessions, and drop unusable rows. Raises the faults of all files together."""
    sessions: dict[str, Session] = {}
    seen: set[tuple[object, ...]] = set()
    sources, counts = [], Counter[str]()
    for place, file in enumerate(files):
        with findings.collecting():
            sources.append(source := open_source("sessions", file, options, findings))
            id_role = "id" if "id" in source.cells else None
            if not id_role:
                findings.notes.append("  id: no column, so the number of the file and of the line")
            if "charger" not in source.cells:
                findings.notes.append("  charger: no column, so left empty")
            for row in range(len(source.table.rows)):
                if not (session := _session(source, row, place, counts)):
                    continue
                # Without a charger, two ids are two cars even if all else is equal.
                who = session.charger or (session.id if id_role else "")
                key = (who, session.arrival, session.departure, session.energy_kwh)
                if key in seen:
                    findings.dropped.append(source.fault(row, None, "repeats an earlier session"))
                    counts["repeated"] += 1
                elif sessions.setdefault(session.id, session) is not session:
                    cause = "is the id of another session too; --column id= numbers them anew"
                    findings.faults.append(OptionFault(**vars(source.fault(row, id_role, cause))))
                seen.add(key)
    findings.raise_abridged()
    if not sessions:
        cause = f"no row is a whole session, such as {findings.dropped[-1]}"
        raise InputError(Fault(cause, ", ".join(str(source.table.path) for source in sources)))
    ordered = sorted(sessions.values(), key=lambda session: session.arrival)
    if late := overlapping(ordered):
        cause = f"{len(late):,} sessions begin while their charger is in use, first {late[0].id}"
        findings.warn(Code.SESSIONS, Fault(f"{cause}; they are kept"))
    return Export(ordered, options.zone or sources[0].clock, sources, counts)


def session_cells(session: Session, zone: Clock) -> list[Cell]:
    """Return the session's row under `COLUMNS`."""
    times = (time.astimezone(zone) for time in (session.arrival, session.departure))
    return [session.id, session.charger, *times, session.energy_kwh]


def overlapping(sessions: Sequence[Session]) -> list[Session]:
    """Pick the sessions that begin while their charger is in use. Give them in order of arrival."""
    busy_until: dict[str, datetime] = {}
    late = []
    for session in sessions:
        until = busy_until.get(session.charger, session.arrival)
        if session.charger and session.arrival < until:
            late.append(session)
        busy_until[session.charger] = max(until, session.departure)
    return late


def _session(source: Source, row: int, file: int, counts: Counter[str]) -> Session | None:
    until = "departure" if "departure" in source.cells else "duration_h"
    times: dict[str, tuple[datetime, datetime]] = {}
    numbers: dict[str, float] = {}
    unusable, rule, is_faulty = None, None, False
    for role in ("arrival", until, "energy_kwh"):
        try:
            if is_blank(source.cells[role][row]):
                if not unusable:
                    unusable = source.fault(row, role, f"has no {role}")
                    rule = "without_plug_out" if role == "departure" else None
            elif role in source.units:
                numbers[role] = _number(source, role, row)
            else:
                times[role] = _instants(source, role, row)
        except InputError:
            raise
        except SkippedHourError as error:
            unusable, rule = source.fault(row, role, error), "in_skipped_hour"
        except ValueError as error:
            source.refuse(row, role, error)
            is_faulty = True
    if is_faulty:
        return None
    if not unusable:
        arrival, departure = _stay(source, row, times, numbers.get("duration_h"), counts)
        if departure <= arrival:
            unusable = source.fault(row, until, "does not end after its arrival")
        elif numbers["energy_kwh"] < 0:
            unusable = source.fault(row, "energy_kwh", "has a negative energy")
        else:
            line, charger = source.table.lines[row], _text(source, "charger", row)
            name = _text(source, "id", row) or f"s{file + 1}-{line}"
            return Session(name, charger, arrival, departure, numbers["energy_kwh"], file, line)
    source.findings.dropped.append(unusable)
    if rule:
        counts[rule] += 1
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
    """Return a cell's earlier and later instant, which differ only in autumn's repeated hour."""
    time = source.time(source.cells[role][row])
    if source.zone is None:
        source.require_offsets(role, [time])
    if role == "departure" and _shares_date(source):
        arrival = source.time(source.cells["arrival"][row])
        time += timedelta(days=time.replace(tzinfo=None) < arrival.replace(tzinfo=None))
    return to_utc(time, source.clock, repeated=False), to_utc(time, source.clock, repeated=True)


def _shares_date(source: Source) -> bool:
    """Whether both times share one date column, so that an earlier departure is the next day."""
    first, second = (source.titles[role].split(" + ") for role in ("arrival", "departure"))
    return len(first) > 1 and len(second) > 1 and first[0] == second[0]


def _stay(
    source: Source,
    row: int,
    times: dict[str, tuple[datetime, datetime]],
    duration_h: float | None,
    counts: Counter[str],
) -> tuple[datetime, datetime]:
    """Choose the shortest stay that the times allow, since it promises the least reserve."""
    arrivals = times["arrival"][::-1]
    if duration_h is None:
        stays = [(a, d) for a in arrivals for d in times["departure"]]
    else:
        stays = [(a, a + timedelta(seconds=round(duration_h * 3600))) for a in arrivals]
    possible = [stay for stay in stays if stay[1] > stay[0]] or stays
    stay = min(possible, key=lambda stay: stay[1] - stay[0])
    if len(set(possible)) > 1 and stay[1] > stay[0]:
        role = next(role for role, (first, second) in times.items() if first != second)
        cause = f"occurs twice in {source.clock}; the shortest possible stay is taken"
        source.findings.warn(Code.CLOCK, source.fault(row, role, cause))
        counts["in_repeated_hour"] += 1
    return stay
