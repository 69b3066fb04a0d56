"""Adds sessions to a table that `import` wrote earlier: no car counts twice, and none is lost."""

import re
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count

from vpp_reserve.errors import Fault
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.kept_table import KeptTable, number_in
from vpp_reserve.inputs.published.options import OptionFault
from vpp_reserve.inputs.published.sessions import (
    COLUMNS,
    Export,
    Session,
    overlapping,
    session_cells,
)
from vpp_reserve.inputs.tables.header import tidy
from vpp_reserve.inputs.tables.writer import cell_text
from vpp_reserve.warning_codes import Code

_OUR_ID = re.compile(r"s\d+-\d+(-\d+)?")  # made up from a file's line, so it names no session
_NEAR = timedelta(minutes=5)  # two exports can differ so much on when a session began
_ROUNDING_KWH = 0.05


def add_sessions(table: KeptTable, export: Export, findings: Findings) -> None:
    """Update the sessions that the table has already, and add the others."""
    old = _sessions_of(table)
    places = {title: table.place(title) for title in COLUMNS}
    # With the digits that are written, a session that comes again equals the table's.
    given = [replace(s, energy_kwh=float(cell_text(s.energy_kwh))) for s in export.sessions]
    known, new = _matched(old, given, table, findings)
    findings.raise_abridged()
    changed, merged = 0, old.copy()
    for row, session in known.items():
        for title, cell in zip(COLUMNS, session_cells(session, export.zone), strict=True):
            if title != "id" and getattr(session, title) not in ("", getattr(old[row], title)):
                table.rows[row][places[title]] = cell_text(cell)
                changed += 1
        merged[row] = replace(session, id=old[row].id, charger=session.charger or old[row].charger)
    taken = {session.id for session in old}
    for session in new:
        ids = (f"{session.id}-{number}" if number > 1 else session.id for number in count(1))
        renamed = replace(session, id=next(one for one in ids if one not in taken))
        taken.add(renamed.id)
        cells = dict(zip(places.values(), session_cells(renamed, export.zone), strict=True))
        table.rows.append([cell_text(cells.get(place)) for place in range(len(table.header))])
        merged.append(renamed)
    table.rows = [
        table.rows[i] for i in sorted(range(len(merged)), key=lambda i: merged[i].arrival)
    ]
    told = _late(old) | _late(given)
    if late := [name for key, name in _late(merged).items() if key not in told]:
        cause = f"{len(late):,} sessions now begin while their charger is in use, first {late[0]}"
        findings.warn(
            Code.SESSIONS, table.fault(f"{cause}; they are kept, so delete any that is there twice")
        )
    findings.notes.append(
        f"Added {len(new):,} sessions to the {len(old):,} of {table.path}; "
        f"{len(known):,} were there already, and {changed:,} of their values changed"
    )


def _late(sessions: list[Session]) -> dict[tuple[str, datetime, datetime], str]:
    ordered = sorted(sessions, key=lambda session: session.arrival)
    return {(s.charger, s.arrival, s.departure): s.id for s in overlapping(ordered)}


def _sessions_of(table: KeptTable) -> list[Session]:
    stays = zip(table.times("arrival"), table.times("departure"), strict=True)
    places = [table.place(title) for title in ("id", "charger", "energy_kwh")]
    sessions = []
    for line, row, stay in zip(table.lines, table.rows, stays, strict=True):
        name, charger, energy = (tidy(row[place]) for place in places)
        arrival, departure = (time.astimezone(UTC) for time in stay)
        energy_kwh = -1 if (number := number_in(energy)) is None else number
        sessions.append(Session(name, charger, arrival, departure, energy_kwh, line=line))
    return sessions


def _matched(
    old: list[Session], new: list[Session], table: KeptTable, findings: Findings
) -> tuple[dict[int, Session], list[Session]]:
    """Return the new sessions that the table has, by their row in it, and the others."""
    rows_by: dict[float | str, list[int]] = defaultdict(list)
    for row, session in enumerate(old):
        rows_by[_slot(session)].append(row)
        if name := _name(session):
            for key in {name, _without_number(name)}:
                rows_by[key].append(row)
    known: dict[int, Session] = {}

    def candidates(session: Session) -> list[int]:
        slot = _slot(session)
        keys: list[float | str] = [slot, slot - 1, slot + 1, _name(session)]
        return [row for key in keys for row in rows_by[key] if row not in known]

    for is_same in (_unchanged, _same_name, _same_stay, _same_charger, _rounded):  # surest first
        left = []
        for session in new:
            if same := [row for row in candidates(session) if is_same(old[row], session)]:
                known[same[0]] = session
            else:
                left.append(session)
        new = left
    for session in new:
        doubts = (old[row] for row in candidates(session) if _could_be(old[row], session))
        findings.faults += (_question(table, other, session) for other in doubts)
    return known, new


def _slot(session: Session) -> float:
    return session.arrival.timestamp() // _NEAR.total_seconds()


def _question(table: KeptTable, old: Session, new: Session) -> Fault:
    shared, if_other = "id", "another site's, --column id= numbers the new ones anew"
    if not _has_name(old, new):
        shared, if_other = "charger", "another car, give each plug a charger's name of its own"
    cause = (
        f"a new session has this {shared} at this time, and may or may not be the same; if it is, "
        f"delete this line first, and if it is {if_other}"
    )
    return OptionFault(cause, str(table.path), old.line, old.id)


def _name(session: Session) -> str:
    """Return the id, unless `import` made it up."""
    return "" if _OUR_ID.fullmatch(session.id) else session.id


def _without_number(name: str) -> str:
    """Undo the numbering of an id that was taken."""
    return re.sub(r"-\d+$", "", name)


def _has_name(old: Session, new: Session) -> bool:
    return bool(_name(new)) and _name(new) in (old.id, _without_number(old.id))


def _chargers_differ(old: Session, new: Session) -> bool:
    return bool(old.charger and new.charger) and old.charger != new.charger


def _overlap(old: Session, new: Session) -> bool:
    return max(old.arrival, new.arrival) < min(old.departure, new.departure)


def _equal_values(old: Session, new: Session) -> bool:
    is_same_stay = (old.arrival, old.departure) == (new.arrival, new.departure)
    return is_same_stay and old.energy_kwh == new.energy_kwh


def _end_alike(old: Session, new: Session) -> bool:
    return old.departure == new.departure or old.energy_kwh == new.energy_kwh


def _begin_alike(old: Session, new: Session) -> bool:
    return bool(new.charger) and (old.charger, old.arrival) == (new.charger, new.arrival)


def _unchanged(old: Session, new: Session) -> bool:
    could_be = _has_name(old, new) or not _name(new)
    return could_be and old.charger == new.charger and _equal_values(old, new)


def _same_name(old: Session, new: Session) -> bool:
    """Other days and other sites use the same ids, so more than the id must agree."""
    if not _has_name(old, new) or _chargers_differ(old, new) or not _overlap(old, new):
        return False
    if abs(old.arrival - new.arrival) <= _NEAR:
        return old.id == new.id or old.arrival == new.arrival or bool(old.charger and new.charger)
    return _end_alike(old, new) and bool(old.charger and new.charger)


def _same_stay(old: Session, new: Session) -> bool:
    could_be = not _chargers_differ(old, new) and not (_name(old) and _name(new))
    return could_be and (old.arrival, old.departure) == (new.arrival, new.departure)


def _same_charger(old: Session, new: Session) -> bool:
    """Two ids with two energies can be two cars at the plugs of one station."""
    could_be = old.energy_kwh == new.energy_kwh or not (_name(old) and _name(new))
    return could_be and _begin_alike(old, new)


def _rounded(old: Session, new: Session) -> bool:
    """One export gives seconds and Wh, and another rounds them."""
    if _chargers_differ(old, new) or (_name(old) and _name(new)) or not _overlap(old, new):
        return False
    apart = max(abs(old.arrival - new.arrival), abs(old.departure - new.departure))
    most = _NEAR if old.charger and new.charger else timedelta(minutes=1)
    return apart <= most and abs(old.energy_kwh - new.energy_kwh) <= _ROUNDING_KWH


def _could_be(old: Session, new: Session) -> bool:
    """Whether replacing could lose a session, and adding could count one car twice."""
    if not _has_name(old, new) or not _overlap(old, new):
        return _begin_alike(old, new) and bool(_name(old) and _name(new))
    return _equal_values(old, new) if _chargers_differ(old, new) else True
