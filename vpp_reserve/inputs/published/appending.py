"""Adds newly imported rows to a table that `import` wrote earlier.

The table's other cells stay as they are written, also in columns that the user has added.
"""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from itertools import count, pairwise
from pathlib import Path
from statistics import mode
from typing import Any

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.tables.files import MAX_ROWS
from vpp_reserve.inputs.tables.reader import Table, column_key, read_table
from vpp_reserve.inputs.tables.writer import Cell

Row = dict[str, Any]  # cells by title; those of `_TIMES` are datetimes

_TIMES = ("time", "arrival", "departure")
_SIGNED = re.compile(r"-\d+(\.\d+)?([eE][+-]?\d+)?")
_OUR_ID = re.compile(r"s\d+-\d+(-\d+)?")  # made up from a file's line, so it names no session
_NOT_OURS = "--append takes a table as `import` writes it; name this one among the files instead"


def appended(
    path: Path, header: Sequence[str], rows: Sequence[Sequence[Cell]], findings: Findings
) -> tuple[list[str], list[list[Cell]]]:
    """Join the table at `path` and these rows. Where both have a value, the new one is taken."""
    titles, old = _read(path, header)
    new = [dict(zip(header, row, strict=True)) for row in rows]
    joined = (_joined_series if "time" in header else _joined_sessions)(old, new, path, findings)
    titles += [title for title in header if title not in titles]
    return titles, [[row.get(title) for title in titles] for row in joined]


def begins_earlier(path: Path, header: Sequence[str], rows: Sequence[Sequence[Cell]]) -> bool:
    """Tell whether the table at `path` has a past that these rows lack, or may have one."""
    start = "time" if "time" in header else "arrival"
    try:
        old = _read(path, header)[1]
    except InputError:
        return path.stat().st_size > 0
    first: Any = rows[0][header.index(start)]
    return any(row[start].timestamp() < first.timestamp() for row in old)


def _read(path: Path, header: Sequence[str]) -> tuple[list[str], list[Row]]:
    table = read_table(path, header)
    ours = {column_key(title): title for title in header}
    titles = [ours.get(column_key(title), title) for title in table.header]
    if table.faults:
        raise InputError(table.faults)
    if table.delimiter != "," or table.above or table.comments or len(set(titles)) < len(titles):
        raise InputError(table.fault(f"has another style; {_NOT_OURS}"))
    # A series can gain a column, such as a forecast's actual values, but not be of another kind.
    if missing := [title for title in header if title in _TIMES and title not in titles]:
        raise InputError(table.fault(f"this column is missing; {_NOT_OURS}", missing[0]))
    return titles, [_row(table, titles, place) for place in range(len(table.rows))]


def _row(table: Table, titles: list[str], place: int) -> Row:
    row: Row = {}
    for title, cell in zip(titles, table.rows[place], strict=False):
        if title in _TIMES:
            try:
                row[title] = datetime.fromisoformat(cell)
            except ValueError:
                row[title] = None
            if row[title] is None or row[title].tzinfo is None:
                cause = f"is not an ISO time with an offset; {_NOT_OURS}"
                raise InputError(
                    Fault(cause, str(table.path), table.lines[place], None, title, cell)
                )
        elif cell:  # as text, a negative number would be guarded like a formula
            is_number = _SIGNED.fullmatch(cell) and title not in ("id", "charger")
            row[title] = Decimal(cell) if is_number else str(cell)
    return row


def _joined_series(old: list[Row], new: list[Row], path: Path, findings: Findings) -> list[Row]:
    old_at, new_at = ({round(row["time"].timestamp()): row for row in own} for own in (old, new))
    if len(old_at) < len(old):
        raise InputError(Fault(f"has a time twice; {_NOT_OURS}", str(path), column="time"))
    old_s, new_s = _spacing_s(old_at), _spacing_s(new_at)
    if len(new_at) == 2 and old_s:  # one gap does not show that the rows are longer
        new_s = min(new_s, old_s)
    old_s, new_s = old_s or new_s, new_s or old_s
    first_s = min(new_at)
    spacing_s = math.gcd(old_s, new_s, *(t - first_s for t in old_at)) if old_s else 0
    if spacing_s and len(old) * old_s + len(new) * new_s > MAX_ROWS * spacing_s:
        cause = "its times and the new ones have no common spacing; check their clocks"
        raise InputError(Fault(cause, str(path), column="time"))
    if {old_s, new_s} != {spacing_s}:
        findings.notes.append(f"Longer rows are repeated every {spacing_s / 60:g} min")
    rows, changed = _repeated(old_at, old_s, spacing_s), 0
    before = len(rows)
    for time_s, row in _repeated(new_at, new_s, spacing_s).items():
        given, known = {k: v for k, v in row.items() if v is not None}, rows.get(time_s, {})
        changed += sum(_differ(known[k], v) for k, v in given.items() if k in known and k != "time")
        rows[time_s] = known | given
    findings.notes.append(
        f"Added {len(rows) - before:,} rows to the {before:,} of {path}; "
        f"{changed:,} of its values changed"
    )
    if changed and new_s > old_s:
        cause = f"each new row was taken to last {new_s / 60:g} min, and replaced all within it"
        findings.warnings.append(Fault(cause, str(path)))
    if old_at and first_s > max(old_at) + old_s > 0:
        last = old_at[max(old_at)]["time"].isoformat()
        cause = f"has a gap between its last row, of {last}, and the first new one"
        findings.warnings.append(Fault(cause, str(path)))
    return [rows[time_s] for time_s in sorted(rows)]


def _spacing_s(rows: dict[int, Row]) -> int:
    """Return the usual time between rows, as a case takes it, or 0 if there is only one."""
    gaps_s = sorted(b - a for a, b in pairwise(sorted(rows)))
    return mode(gaps_s) if gaps_s else 0


def _repeated(rows: dict[int, Row], own_s: int, spacing_s: int) -> dict[int, Row]:
    if own_s == spacing_s:
        return dict(rows)
    return {
        time_s: row | {"time": datetime.fromtimestamp(time_s, row["time"].tzinfo)}
        for start_s, row in sorted(rows.items())
        for time_s in range(start_s, start_s + own_s, spacing_s)
    }


def _differ(old: object, new: float) -> bool:
    try:
        return not math.isclose(float(str(old)), new, rel_tol=1e-9, abs_tol=1e-9)
    except ValueError:
        return True


def _joined_sessions(old: list[Row], new: list[Row], path: Path, findings: Findings) -> list[Row]:
    """A session that the table has already is updated, so that no car counts twice."""
    starts, names = defaultdict(list), defaultdict(list)
    for row in old:
        starts[row["arrival"].timestamp()].append(row)
        names[_name(row)].append(row)
    updated: set[int] = set()
    for is_same in (_same_name, _same_stay, _same_charger):  # the surest first
        left = []
        for row in new:
            near = starts[row["arrival"].timestamp()] + (
                names[name] if (name := _name(row)) else []
            )
            if same := next((x for x in near if id(x) not in updated and is_same(x, row)), None):
                same.update({k: v for k, v in row.items() if k != "id" and v not in (None, "")})
                updated.add(id(same))
            else:
                left.append(row)
        new = left
    taken = {row.get("id") for row in old}
    for row in new:
        ids = (f"{row['id']}-{number}" if number > 1 else row["id"] for number in count(1))
        row["id"] = next(one for one in ids if one not in taken)
        taken.add(row["id"])
    findings.notes.append(
        f"Added {len(new):,} sessions to the {len(old):,} of {path}; "
        f"{len(updated):,} were there already"
    )
    return sorted(old + new, key=lambda row: row["arrival"].timestamp())


def _name(session: Row) -> str:
    """Return the id, unless `import` made it up."""
    name = session.get("id") or ""
    return "" if _OUR_ID.fullmatch(name) else name


def _same_name(old: Row, new: Row) -> bool:
    """Some exports use their ids again, so the stays must overlap too."""
    if not (name := _name(new)):
        return False
    if _name(old) == name:
        latest_arrival_s = max(row["arrival"].timestamp() for row in (old, new))
        return bool(latest_arrival_s < min(row["departure"].timestamp() for row in (old, new)))
    is_renamed = re.fullmatch(rf"{re.escape(name)}-\d+", _name(old))  # as its id was taken
    return bool(is_renamed) and _same_time(old, new, "arrival")


def _same_stay(old: Row, new: Row) -> bool:
    chargers = {row.get("charger") for row in (old, new)} - {None, ""}
    could_be = len(chargers) < 2 and not (_name(old) and _name(new))
    return could_be and _same_time(old, new, "arrival") and _same_time(old, new, "departure")


def _same_charger(old: Row, new: Row) -> bool:
    charger = new.get("charger")
    return bool(charger) and charger == old.get("charger") and _same_time(old, new, "arrival")


def _same_time(old: Row, new: Row, title: str) -> bool:
    return bool(old[title].timestamp() == new[title].timestamp())
