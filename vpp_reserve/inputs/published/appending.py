"""Adds a series to a table that `import` wrote earlier. Only cells that the files state change."""

import math
from collections import Counter
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import mode

from vpp_reserve.errors import InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.kept_table import NOT_OURS, KeptTable, number_in
from vpp_reserve.inputs.published.known_lengths import STEADY_ROWS
from vpp_reserve.inputs.published.options import OptionFault
from vpp_reserve.inputs.published.series import Series
from vpp_reserve.inputs.tables.files import MAX_ROWS, check_extent
from vpp_reserve.inputs.tables.writer import cell_text
from vpp_reserve.warning_codes import Code

_FINER_ROWS = 4  # so many shorter rows on end show that a publisher has changed its spacing
_MOST_ODD = 0.1  # the share of a table's rows that can be off its spacing


class KeptSeries:
    """A kept table's rows by their start, and their spacing, which takes two rows to show."""

    def __init__(self, table: KeptTable) -> None:
        self.table = table
        times = table.times("time")
        self.times = {round(time.timestamp()): time for time in times}
        if len(self.times) < len(times):
            raise InputError(table.fault(f"has a time twice; {NOT_OURS}", "time"))
        self.rows = dict(zip(self.times, table.rows, strict=True))
        self.spacing_s = _spacing_s(sorted(self.times))
        # A few rows that are far apart can be long rows, or short ones with gaps between them.
        self.is_sparse = len(times) <= STEADY_ROWS and (self.spacing_s or 0) > 3600


def _spacing_s(starts_s: list[int]) -> int | None:
    if not (distances_s := sorted(b - a for a, b in pairwise(starts_s))):
        return None
    usual_s, common_s = mode(distances_s), math.gcd(*distances_s)
    regular = max(Counter(start_s % usual_s for start_s in starts_s).values())
    # In a table with many gaps, the usual distance is that of a gap.
    has_gaps = regular < (1 - _MOST_ODD) * len(starts_s)
    return common_s if has_gaps and (common_s in distances_s or not common_s % 3600) else usual_s


def add_series(
    kept: KeptSeries, series: Series, findings: Findings, *, is_length_given: bool
) -> None:
    """Put the series' values into the table. An empty value replaces nothing."""
    if kept.is_sparse and kept.spacing_s and max(series.lengths_s.values()) < 0.9 * kept.spacing_s:
        kept.spacing_s = math.gcd(kept.spacing_s, series.spacing_s, 3600)
        cause = f"has too few rows to show their length, so each holds {kept.spacing_s / 60:g} min"
        findings.warn(Code.MISSING_VALUES, kept.table.fault(f"{cause}, and the gaps stay open"))
    table, step_s = kept.table, _common_spacing_s(kept, series, is_length_given)
    old_s = kept.spacing_s or step_s
    cells = _cells(table, series, step_s)
    rows = _split_rows(kept, step_s) if step_s < old_s else kept.rows
    if kept.spacing_s and not is_length_given:
        _refuse_guessed_changes(kept, rows, cells, series, step_s)
    if {old_s, series.spacing_s} != {step_s}:
        findings.notes.append(f"Longer rows are repeated every {step_s / 60:g} min")
    before, changed, filled, time_place = len(rows), 0, 0, table.place("time")
    for time_s, stated in cells.items():
        if is_new := time_s not in rows:
            rows[time_s] = [""] * len(table.header)
            rows[time_s][time_place] = datetime.fromtimestamp(time_s, series.zone).isoformat()
        row = rows[time_s]
        for place, text in stated.items():
            if not row[place]:
                row[place] = text
                filled += not is_new
            elif number_in(row[place]) != float(text):
                row[place] = text
                changed += 1
    table.rows = [rows[time_s] for time_s in sorted(rows)]
    findings.notes.append(
        f"Added {len(rows) - before:,} rows to the {before:,} of {table.path}; "
        f"{changed:,} of its values changed"
        + (f", and {filled:,} empty cells were filled" if filled else "")
    )
    if kept.times and min(cells) > max(kept.times) + old_s:
        last = kept.times[max(kept.times)].isoformat()
        cause = f"has a gap between its last row, of {last}, and the first new one"
        findings.warn(Code.MISSING_VALUES, table.fault(cause))


def _cells(table: KeptTable, series: Series, step_s: int) -> dict[int, dict[int, str]]:
    """Return the series' values as text, by the start of their row and their column's position."""
    check_extent(len(series.rows) * series.spacing_s // step_s, 0, table.path)
    columns = zip(*series.rows.values(), strict=True)
    places = {
        i: table.place(series.names[i])
        for i, values in enumerate(columns)
        if not all(map(math.isnan, values))
    }
    cells = {}
    for start_s, values in series.rows.items():
        stated = {at: cell_text(values[i]) for i, at in places.items() if not math.isnan(values[i])}
        for time_s in range(start_s, start_s + series.spacing_s, step_s):
            cells[time_s] = stated
    return cells


def _common_spacing_s(kept: KeptSeries, series: Series, is_length_given: bool) -> int:
    """Return the table's spacing, or a shorter one if the new rows are a series of shorter rows."""
    if not kept.times:
        return series.spacing_s
    old_s = kept.spacing_s or series.spacing_s
    phase_s = mode(start_s % old_s for start_s in kept.times)
    step_s = math.gcd(old_s, series.spacing_s)
    is_in_phase = (min(series.rows) - phase_s) % step_s == 0
    if is_in_phase and (step_s == old_s or is_length_given or _turns_finer(series)):
        return step_s
    if old_s > 3600 and _follows_the_clock(kept, series, old_s):
        return math.gcd(step_s, 3600)
    edges_s = (t for start_s, own_s in series.lengths_s.items() for t in (start_s, start_s + own_s))
    odd = datetime.fromtimestamp(min(t for t in edges_s if t % old_s != phase_s), series.zone)
    cause = (
        f"has a row every {old_s / 60:g} min, and the new time {odd.isoformat()} lies between "
        "them; correct that stamp, or check the file's clock"
    )
    if is_in_phase and set(series.lengths_s.values()) == {series.spacing_s}:
        cause += f". If all new rows are that short, give --row-min {series.spacing_s / 60:g}"
    raise InputError(OptionFault(cause, str(kept.table.path), column="time"))


def _turns_finer(series: Series) -> bool:
    """Tell a series that ends in shorter rows from one with a stray stamp."""
    lengths_s, step_s = series.lengths_s, series.spacing_s
    return lengths_s[max(lengths_s)] == step_s and any(
        all(lengths_s.get(start_s + i * step_s) == step_s for i in range(_FINER_ROWS))
        for start_s in lengths_s
    )


def _follows_the_clock(kept: KeptSeries, series: Series, old_s: int) -> bool:
    """Days and blocks of hours keep their place on the clock when summer time begins or ends."""
    last = kept.times[max(kept.times)].replace(tzinfo=None)
    starts = (datetime.fromtimestamp(start_s, series.zone) for start_s in series.lengths_s)
    return not any((t.replace(tzinfo=None) - last) % timedelta(seconds=old_s) for t in starts)


def _split_rows(kept: KeptSeries, step_s: int) -> dict[int, list[str]]:
    """Repeat each of the table's rows at a shorter spacing, as a table has only one."""
    old_s, place = kept.spacing_s or step_s, kept.table.place("time")
    if (count := len(kept.rows) * old_s // step_s) > MAX_ROWS:
        cause = (
            f"has a row every {old_s:,} s. At the new rows' {step_s:,} s it would have {count:,}, "
            f"above the limit of {MAX_ROWS:,}. Import fewer days into a table of their own"
        )
        raise InputError(kept.table.fault(cause))
    rows, starts_s = dict(kept.rows), sorted(kept.rows)
    for start_s, next_s in pairwise([*starts_s, starts_s[-1] + old_s]):
        for time_s in range(start_s + step_s, min(start_s + old_s, next_s), step_s):
            time = datetime.fromtimestamp(time_s, kept.times[start_s].tzinfo)
            rows[time_s] = kept.rows[start_s].copy()
            rows[time_s][place] = time.isoformat()
    return rows


def _refuse_guessed_changes(
    kept: KeptSeries,
    rows: dict[int, list[str]],
    cells: dict[int, dict[int, str]],
    series: Series,
    step_s: int,
) -> None:
    """Ask before a row that only seems longer than the table's changes the rows after its stamp."""
    table, old_s = kept.table, kept.spacing_s or series.spacing_s
    most_s = old_s + 3600 if old_s > 3600 else old_s  # a day can have 25 hours
    longer_s = {start_s: own_s for start_s, own_s in series.guessed_s.items() if own_s > most_s}
    # Blocks of hours are common for a capacity price, but two stamps can be two corrections.
    are_blocks = series.kind == "capacity-prices" and len(longer_s) > 2
    last_s, empty = max(rows, default=0), [""] * len(table.header)
    for start_s, own_s in sorted(longer_s.items()):
        # Hours are common beside quarter hours.
        is_series = len(longer_s) > STEADY_ROWS or start_s > last_s
        may_fill = (is_series and own_s <= 3600) or are_blocks
        for time_s in range(start_s + step_s, start_s + own_s, step_s):
            row = rows.get(time_s, empty)
            stated = cells.get(time_s, {}).items()
            others = [row[at] for at, text in stated if number_in(row[at]) != float(text)]
            if any(others) or (others and not may_fill):
                time = datetime.fromtimestamp(time_s, series.zone).isoformat()
                cause = (
                    f"has a row every {old_s / 60:g} min, and the new files have none for {time}; "
                    f"give --row-min {old_s / 60:g} to change only the rows that they name, or "
                    f"--row-min {own_s / 60:g} if each of their rows holds that long"
                )
                raise InputError(OptionFault(cause, str(table.path)))
