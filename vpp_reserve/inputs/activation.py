"""Reads the table of activation with which a backtest operates: shares of the bid, or frequency."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.forecast import Forecast
from vpp_reserve.case.settings import Settings
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.shares import FROM_HZ, HZ, SHARES, impossible, share_at, shares_of
from vpp_reserve.inputs.tables.columns import Columns
from vpp_reserve.inputs.tables.plain_series import read_plain_series
from vpp_reserve.inputs.tables.reader import Table, read_table
from vpp_reserve.inputs.tables.rows import RowReader
from vpp_reserve.inputs.tables.spans import row_spans

MAX_ROWS = 3_000_000  # 34 days by the second
_LONGEST_S = 3600
_STRAY = 0.05  # a step that is rarer than this is a stray stamp's, and not the table's spacing
_MOST_NAMED = 10


class _Rows(NamedTuple):
    forecast: Forecast  # with the table's own columns
    fault: Callable[[int, str, str], Fault]  # of a row, a column and a cause


def read_activation(
    path: Path,
    settings: Settings,
    span_s: tuple[float, float],
    products: Sequence[str],
    findings: Findings,
) -> Forecast:
    """Read the shares that `products` need, in the rows within a span of time. Gaps stay open.

    The faults of single cells go to `findings`. A table has at most `MAX_ROWS` rows.
    """
    shares = shares_of(products)
    rows = _plain_rows(path, settings, shares) or _any_rows(path, settings, shares, findings)
    inside = rows.forecast.rows_within(np.array(span_s))
    own = rows.forecast.within(np.array(span_s))
    findings.faults += _faults(own, inside, rows)
    columns = {
        name: own.columns[name] if name in own.columns else share_at(name, own.columns[HZ])
        for name in shares
    }
    empty = [name for name, values in own.columns.items() if np.isnan(values).all()]
    if empty and not findings.faults:
        cause = "has no value for any day of the backtest"
        raise InputError(Fault(cause, str(path), column=name) for name in empty)
    return Forecast(own.start_s, own.end_s, columns)


def _needed(table: Table, shares: Sequence[str]) -> list[str]:
    """List the table's columns that give these shares. A share's own column wins over `hz`."""
    names = [
        HZ if name in FROM_HZ and table.has(HZ) and not table.has(name) else name for name in shares
    ]
    faults = []
    for name in (name for name in ("time", *names) if not table.has(name)):
        cause = f"this column is missing{f', and so is {HZ}' if name in FROM_HZ else ''}"
        how = " --procured-mw" if name.startswith("afrr") else ""
        faults.append(table.fault(f"{cause}; `vpp-reserve import activation{how}` writes it", name))
    if faults:
        raise InputError(faults)
    return list(dict.fromkeys(names))


def _plain_rows(path: Path, settings: Settings, shares: Sequence[str]) -> _Rows | None:
    """Read a table as `import` writes it, which is far quicker than reading any table."""
    if not (plain := read_plain_series(path, (HZ, *SHARES), settings.zone, MAX_ROWS)):
        return None
    start_s, values = plain
    names = _needed(Table(path, ["time", *values], [], [], ",", []), shares)

    def fault(row: int, name: str, cause: str) -> Fault:
        cell = f"{values[name][row]:g}" if name in values else None
        return Fault(cause, str(path), row + 2, column=name, value=cell)

    end_s = start_s + _lengths_s(start_s, path)
    return _Rows(Forecast(start_s, end_s, {name: values[name] for name in names}), fault)


def _any_rows(path: Path, settings: Settings, shares: Sequence[str], findings: Findings) -> _Rows:
    table = read_table(path, ["time", HZ, *SHARES], max_rows=MAX_ROWS)
    names, zone = _needed(table, shares), settings.zone
    table.require_rows()
    columns = Columns.by_name(
        table, ["time", *names], findings, names, settings.tables, ("time",), zone
    )
    if columns.doubt:
        raise InputError(columns.doubt)
    RowReader(zone, settings.tables, findings).check_clock(columns)

    def lengths_s(guessed_s: dict[int, int]) -> dict[int, int]:
        if len(guessed_s) < 2:
            findings.raise_abridged()  # the other times may be faulty
        stamps_s = sorted(guessed_s, reverse=columns.stamps_are_ends)
        found_s = _lengths_s(np.array(stamps_s, dtype=float), path)
        return dict(zip(stamps_s, found_s.astype(int).tolist(), strict=True))

    spans = row_spans(columns, zone, names, lengths_s)
    rows = columns.first_rows({row: span.stamp_s for row, span in spans.items()}, names)
    stamp_s, length_s = np.array([spans[row][:2] for row in rows], dtype=float).T
    start_s = stamp_s - length_s * columns.stamps_are_ends
    parse = columns.reader.number_or_nan
    values = {
        name: np.array([columns.value(row, name, parse) for row in rows], dtype=float)
        for name in names
    }
    return _Rows(
        Forecast(start_s, start_s + length_s, values),
        lambda row, name, cause: columns.fault(rows[row], name, cause),
    )


def _lengths_s(stamps_s: Floats, path: Path) -> Floats:
    """Give all rows the table's shortest usual step, so that none is stretched over a gap."""
    if len(stamps_s) < 2:
        cause = "needs two times or more, to show how long a row holds"
        raise InputError(Fault(cause, str(path), column="time"))
    steps_s = np.abs(np.diff(stamps_s))
    spacing_s = np.quantile(steps_s, _STRAY, method="lower")
    # A few finer rows among long ones end in a gap too.
    is_finer = np.append([False, False], (steps_s[1:] == steps_s[:-1]))
    usual_s = np.where(is_finer, np.append(spacing_s, steps_s), spacing_s).clip(max=spacing_s)
    return np.asarray(np.minimum(np.append(steps_s, spacing_s), usual_s))


def _faults(own: Forecast, places: Ints, rows: _Rows) -> Iterator[Fault]:
    for row in places[own.end_s - own.start_s > _LONGEST_S][:1].tolist():
        yield rows.fault(
            row, "time", "holds for more than an hour; rows are of a second to an hour"
        )
    for name, values in own.columns.items():
        for is_wrong, cause in impossible(name, values):
            wrong = places[is_wrong]
            yield from (rows.fault(row, name, cause) for row in wrong[:_MOST_NAMED].tolist())
            if len(wrong) > _MOST_NAMED:
                more = f"{len(wrong) - _MOST_NAMED:,} more rows have a fault like those above"
                yield Fault(more, rows.fault(0, name, cause).file, column=name)
