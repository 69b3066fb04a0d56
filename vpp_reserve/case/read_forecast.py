"""Reading the forecast table, and checking it over the delivery window."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.cells import CellReader
from vpp_reserve.case.clock import local_text, to_utc
from vpp_reserve.case.faults import Findings
from vpp_reserve.case.forecast import TEMPERATURE, Forecast
from vpp_reserve.case.settings import TableStyle
from vpp_reserve.case.tables import Table
from vpp_reserve.errors import Fault

_NO_VALUE = {"", "-", "na", "n/a", "n/e", "#n/a", "nan", "null", "none"}


@dataclass(frozen=True)
class ForecastFile:
    forecast: Forecast
    table: Table
    table_rows: list[int]  # the table's row behind each row of the forecast
    unreadable: set[tuple[str, int]]

    def fault(self, name: str, row: int, cause: str) -> Fault:
        return _cell_fault(self.table, name, self.table_rows[row], cause)


def read_forecast(
    table: Table,
    names: Collection[str],
    *,
    zone: ZoneInfo,
    style: TableStyle,
    step_s: float,
    findings: Findings,
) -> ForecastFile:
    """Read the columns `names`. A table of one row has no spacing, so it holds for `step_s`."""
    findings.faults.extend(table.faults)
    cells = {name: table.column(name) for name in names}
    numbers = (cell for column in cells.values() for cell in column)
    reader = CellReader.of(table, numbers, table.column("time"), style)
    row_at = _rows_by_time(table, reader, zone, findings)
    start_s = np.array(sorted(row_at), dtype=float)
    table_rows = [row_at[time] for time in start_s]

    columns, unreadable = {}, set()
    for name, column in cells.items():
        columns[name] = np.full(len(table_rows), math.nan)
        for row, table_row in enumerate(table_rows):
            try:
                if column[table_row].casefold() not in _NO_VALUE:
                    columns[name][row] = reader.number(column[table_row])
            except ValueError as error:
                findings.faults.append(_cell_fault(table, name, table_row, str(error)))
                unreadable.add((name, row))

    spacings_s, counts = np.unique(np.diff(start_s), return_counts=True)
    spacing_s = spacings_s[counts.argmax()] if len(spacings_s) else step_s
    end_s = np.minimum(start_s + spacing_s, np.append(start_s[1:], math.inf))
    return ForecastFile(Forecast(start_s, end_s, columns), table, table_rows, unreadable)


def check_coverage(file: ForecastFile, edges_s: Floats, zone: ZoneInfo, findings: Findings) -> None:
    forecast = file.forecast

    def span(start_s: float, end_s: float) -> str:
        times = (local_text(datetime.fromtimestamp(t, UTC), zone) for t in (start_s, end_s))
        return " to ".join(times)

    for gap in forecast.gaps(edges_s):
        cause = f"has a gap inside the product's window: no row covers {span(*gap)}"
        if len(forecast.start_s):
            cause += f" (the rows run from {span(forecast.start_s[0], forecast.end_s[-1])})"
        findings.faults.append(Fault(cause, str(file.table.path), column="time"))


def check_values(
    file: ForecastFile, name: str, edges_s: Floats, *, is_share: bool, findings: Findings
) -> None:
    rows = file.forecast.rows_within(edges_s).tolist()
    values = file.forecast.columns[name]
    for row in rows:
        problem = _implausible(name, values[row], is_share)
        if problem and (name, row) not in file.unreadable:
            findings.faults.append(file.fault(name, row, problem))
    if is_share and (capped := [row for row in rows if values[row] > 1]):
        cause = "is above 1; a generator's output is capped at its p_kw"
        findings.warnings.append(file.fault(name, capped[0], cause))


def _implausible(name: str, value: float, is_share: bool) -> str | None:
    if math.isnan(value):
        return "a value is required inside the product's window"
    # Measured PV strays a little outside 0 to 1; per cent or kW would be capped to full output.
    if is_share and not -0.05 <= value <= 1.2:
        return "a generator's profile is a share of its p_kw, from 0 to 1"
    if name == TEMPERATURE and not -90 <= value <= 60:
        return "is not an outdoor temperature in °C"
    return "is too large" if abs(value) > 1e7 else None


def _rows_by_time(
    table: Table, reader: CellReader, zone: ZoneInfo, findings: Findings
) -> dict[float, int]:
    times: dict[int, datetime] = {}
    for row, cell in enumerate(table.column("time")):
        try:
            times[row] = reader.time(cell)
        except ValueError as error:
            findings.faults.append(_cell_fault(table, "time", row, str(error)))

    # The hour that the autumn clock change repeats is told apart by the order of the rows.
    rows = list(times)
    if rows and times[rows[0]].replace(tzinfo=None) > times[rows[-1]].replace(tzinfo=None):
        rows.reverse()
    row_at: dict[float, int] = {}
    previous_s = -math.inf
    for row in rows:
        try:
            time_s = to_utc(times[row], zone, repeated=False).timestamp()
            if time_s <= previous_s:
                time_s = to_utc(times[row], zone, repeated=True).timestamp()
            if row_at.setdefault(time_s, row) != row:
                raise ValueError(f"is already given on line {table.lines[row_at[time_s]]}")
            previous_s = time_s
        except ValueError as error:
            findings.faults.append(_cell_fault(table, "time", row, str(error)))
    return row_at


def _cell_fault(table: Table, name: str, row: int, cause: str) -> Fault:
    time = None if name == "time" else table.cell("time", row)
    return Fault(
        cause, str(table.path), table.lines[row], time, name, table.cell(name, row) or None
    )
