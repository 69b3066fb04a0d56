"""Sums a file that has a row for each slice of a whole, such as a region, and no total."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from vpp_reserve.case.settings import column_key
from vpp_reserve.errors import InputError, listed
from vpp_reserve.inputs.published.kinds import CAPACITY
from vpp_reserve.inputs.published.source import Source
from vpp_reserve.inputs.tables.reader import is_blank
from vpp_reserve.warning_codes import Code

Slice = tuple[str, ...]


def summed(source: Source) -> Source:
    """Return one row for each time. It has a value only where every slice has one."""
    table = source.table
    if not (places := table.matching(source.layout.slices)):
        return source
    slices = [tuple(column_key(row[place]) for place in places) for row in table.rows]
    if len(every := sorted(set(slices))) < 2:
        return source
    for role, unit in source.units.items():
        if not (role == CAPACITY or unit.per_peak or unit.written_kw):
            cause = "is no power, so its slices cannot be summed; choose one with --where"
            raise InputError(table.fault(cause, source.titles[role]))
    source.findings.notes.append(f"  {len(every)} slices are summed; --where chooses among them")
    groups = _by_time(source, slices)
    _warn_of_missing(source, groups, every)
    # A missing slice points at a NaN behind the last row.
    rows = np.array([[group.get(one, -1) for one in every] for group in groups])
    firsts = [min(group.values()) for group in groups]
    cells = {role: [own[row] for row in firsts] for role, own in source.cells.items()}
    # A slice without capacity adds nothing, even if it is blank.
    is_empty = source.written.get(CAPACITY, np.ones(len(slices))) == 0
    written = {}
    for role, values in source.written.items():
        for row in np.flatnonzero(np.isnan(values)).tolist():
            source.value(row, role, source.reader.number_or_nan)  # records a faulty cell
        written[role] = np.append(np.where(is_empty, 0, values), np.nan)[rows].sum(axis=1)
        cells[role] = ["" if np.isnan(value) else f"{value:g}" for value in written[role]]
    names = {i: " + ".join(sorted({one[k] for one in every})) for k, i in enumerate(places)}
    whole = [[names.get(i, cell) for i, cell in enumerate(table.rows[row])] for row in firsts]
    table = replace(table, rows=whole, lines=[table.lines[row] for row in firsts])
    return replace(source, table=table, cells=cells, written=written)


def _by_time(source: Source, slices: list[Slice]) -> list[dict[Slice, int]]:
    """Find each slice's row for each time. One that comes again, as in autumn, is another group."""
    times = source.cells.get("time") or source.cells["end"]
    groups: dict[tuple[str, int], dict[Slice, int]] = defaultdict(dict)
    seen = Counter[tuple[str, Slice]]()
    for row, (time, one) in enumerate(zip(times, slices, strict=True)):
        groups[time, seen[time, one]][one] = row
        seen[time, one] += 1
    for (time, turn), group in list(groups.items()):
        if turn and len(group) < len(first := groups[time, 0]):
            del groups[time, turn]
            for one, row in group.items():
                if any(source.cells[r][row] != source.cells[r][first[one]] for r in source.written):
                    line = source.table.lines[first[one]]
                    source.refuse(row, None, f"has other values for the slice of line {line}")
    return list(groups.values())


def _warn_of_missing(source: Source, groups: list[dict[Slice, int]], every: list[Slice]) -> None:
    if partial := [group for group in groups if len(group) < len(every)]:
        missing = [one for one in every if any(one not in group for group in partial)]
        names = listed([" ".join(cell for cell in one if not is_blank(cell)) for one in missing])
        if len(partial) == len(groups):
            raise InputError(source.table.fault(f"no time has a row for every slice ({names})"))
        cause = f"{len(partial):,} times lack a slice ({names}), and are left out"
        source.findings.warn(Code.LEFT_OUT, source.table.fault(cause))
