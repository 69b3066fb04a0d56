"""Reading the forecast table, and checking it over the delivery window."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.case.clock import local_text
from vpp_reserve.case.forecast import ACTUAL, BAND, PRICE, TEMPERATURE, Forecast, partners
from vpp_reserve.errors import Fault
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.tables.columns import Columns
from vpp_reserve.inputs.tables.missing import OUTDOOR_C, marked_missing
from vpp_reserve.inputs.tables.reader import Table, is_blank
from vpp_reserve.inputs.tables.rows import RowReader
from vpp_reserve.inputs.tables.spans import row_spans
from vpp_reserve.uncertainty.history.typical import FAINT
from vpp_reserve.warning_codes import Code

_PROFILE = (-15, 15)  # a profile beyond this is in kW, where 999 can be meant
_MOST_NAMED = 10
_ROUNDING = 1e-6
_YES_OR_NO = {"true": 1.0, "false": 0.0}

# What a column is to the devices that name it, which sets the range of its values.
Use = Literal["generation", "charge", "in service"] | None


@dataclass(frozen=True)
class ForecastFile:
    """One file of the forecast, with what is needed to point at a cell in a fault."""

    forecast: Forecast
    columns: Columns
    table_rows: list[int]  # the table's row behind each row of the forecast
    unreadable: set[tuple[str, int]]  # the cells whose fault is already recorded

    @property
    def path(self) -> Path:
        return self.columns.table.path

    def fault(self, name: str, row: int, cause: str) -> Fault:
        return self.columns.fault(self.table_rows[row], name, cause)


def read_forecast(
    table: Table,
    names: Collection[str],
    reader: RowReader,
    step_s: float,
    switches: Collection[str] = (),
) -> ForecastFile:
    """Read the columns `names`. A table of one row has no spacing, so it holds for `step_s`.

    `switches` may also say true or false.
    """
    columns = Columns.by_name(
        table, ["time", *names], reader.findings, names, reader.style, ("time",), reader.zone
    )
    reader.check_clock(columns)
    reader.take_currency(columns)
    spans = row_spans(
        columns,
        reader.zone,
        names,
        lambda guessed_s: dict.fromkeys(guessed_s, round(step_s)) if len(guessed_s) == 1 else None,
        asks=False,  # a case that has been saved must open
    )
    table_rows = columns.first_rows({row: span.stamp_s for row, span in spans.items()}, names)
    lengths_s = np.array([spans[row].length_s for row in table_rows], dtype=float)
    stamps_s = np.array([spans[row].stamp_s for row in table_rows], dtype=float)
    start_s = stamps_s - lengths_s * columns.stamps_are_ends

    def switch(cell: str) -> float:
        found = _YES_OR_NO.get(cell.casefold())
        return columns.reader.number_or_nan(cell) if found is None else found

    values, unreadable = {}, set()
    for name in names:
        parse = switch if name in switches else columns.reader.number_or_nan
        numbers = [columns.value(row, name, parse) for row in table_rows]
        values[name] = np.array(numbers, dtype=float)
        if name.removesuffix(ACTUAL) != PRICE:  # a price can be -999
            within = OUTDOOR_C if name in partners(TEMPERATURE) else _PROFILE
            values[name][marked_missing(values[name], within)] = math.nan
        unreadable |= {(name, row) for row, number in enumerate(numbers) if number is None}

    forecast = Forecast(start_s, start_s + lengths_s, values)
    return ForecastFile(forecast, columns, table_rows, unreadable)


def join_forecasts(files: Sequence[ForecastFile], findings: Findings) -> Forecast:
    """Join the files into one forecast on all their rows' edges. Overlapping files must agree."""
    if len(files) == 1:
        return files[0].forecast
    start_s, end_s = _covered(files)
    columns: dict[str, Floats] = {}
    for file in files:
        own = file.forecast
        rows = np.searchsorted(own.start_s, start_s, side="right") - 1
        places = np.flatnonzero(start_s < np.append(own.end_s, -math.inf)[rows])
        for name, own_values in own.columns.items():
            joined = columns.setdefault(name, np.full(len(start_s), math.nan))
            earlier, values = joined[places], own_values[rows[places]]
            if len(clashes := np.flatnonzero(np.abs(values - earlier) > 1e-9)):
                cause = (
                    f"an earlier file of forecast.file gives {earlier[clashes[0]]:g} for this "
                    "time; keep the column, or these rows, in one file only"
                )
                findings.faults.append(file.fault(name, int(rows[places[clashes[0]]]), cause))
            joined[places] = np.where(np.isnan(values), earlier, values)
            if name.endswith(ACTUAL):
                joined[places[clashes]] = math.nan
    return Forecast(start_s, end_s, columns)


def _covered(files: Sequence[ForecastFile]) -> tuple[Floats, Floats]:
    """Cut time at the edges of all rows, and return the starts and ends of the covered pieces."""
    starts_s = np.sort(np.concatenate([file.forecast.start_s for file in files]))
    ends_s = np.sort(np.concatenate([file.forecast.end_s for file in files]))
    edges_s = np.union1d(starts_s, ends_s)
    begun, ended = (np.searchsorted(s, edges_s[:-1], side="right") for s in (starts_s, ends_s))
    return edges_s[:-1][begun > ended], edges_s[1:][begun > ended]


def check_coverage(
    files: Sequence[ForecastFile], edges_s: Floats, zone: ZoneInfo, findings: Findings
) -> None:
    forecast = Forecast(*_covered(files), {})
    paths = ", ".join(str(file.path) for file in files)

    def span(start_s: float, end_s: float) -> str:
        times = (local_text(datetime.fromtimestamp(t, UTC), zone) for t in (start_s, end_s))
        return " to ".join(times)

    for gap in forecast.gaps(edges_s):
        cause = f"has a gap inside the product's window: no row covers {span(*gap)}"
        if len(forecast.start_s):
            cause += f" (the rows run from {span(forecast.start_s[0], forecast.end_s[-1])})"
        findings.faults.append(Fault(cause, paths, column="time"))


def check_values(
    file: ForecastFile,
    name: str,
    edges_s: Floats,
    joined: Forecast,
    findings: Findings,
    use: Use,
    *,
    may_be_blank: bool = False,
) -> None:
    """Check one column inside the window. A blank is fine where `joined` has a value."""
    rows = file.forecast.rows_within(edges_s).tolist()
    values = file.forecast.columns[name]
    is_odd, (*_, if_odd) = are_implausible(name, values, use), _plausible(name, use)
    for row in (row for row in rows if (name, row) not in file.unreadable):
        if math.isnan(values[row]):
            own_s = np.array([file.forecast.start_s[row], file.forecast.end_s[row]])
            given = joined.columns[name][joined.rows_within(own_s.clip(*edges_s[[0, -1]]))]
            cause = "a value is required inside the product's window"
            if not is_blank(file.columns.cells[name][file.table_rows[row]]):
                cause = f"marks a missing value, and {cause}"
            if np.isnan(given).any() and not may_be_blank:
                findings.faults.append(file.fault(name, row, cause))
        elif is_odd[row]:
            findings.faults.append(file.fault(name, row, if_odd))
    if (
        use == "generation"
        and not may_be_blank
        and (capped := [row for row in rows if values[row] > 1])
    ):
        cause = "is above 1; a generator's output is capped at its p_kw"
        findings.warn(Code.DOUBTFUL_VALUE, file.fault(name, capped[0], cause))


def band_faults(
    file: ForecastFile, name: str, joined: Forecast, span_s: Floats, use: Use
) -> Iterator[Fault]:
    """Find the ends of a band that lie on the wrong side of the forecast `name`."""
    own = file.forecast
    rows = own.rows_within(span_s)
    for end, sign, side in zip(BAND, (1, -1), ("above", "below"), strict=True):
        if name + end in own.columns and len(rows):
            # A band in coarser rows than its forecast need not contain each of those.
            edges_s = np.column_stack([own.start_s[rows], own.end_s[rows]]).ravel()
            signed = Forecast(joined.start_s, joined.end_s, {name: -sign * joined.columns[name]})
            furthest = -signed.step_lows(name, edges_s)[::2]
            is_wrong = sign * own.columns[name + end][rows] > furthest + _ROUNDING
            if use == "generation":  # real bands can miss at dawn, when nothing is promised
                is_wrong &= np.maximum(own.columns[name + end][rows], sign * furthest) >= FAINT
            for row, value in list(zip(rows[is_wrong], furthest[is_wrong], strict=True))[
                :_MOST_NAMED
            ]:
                cause = f"is {side} its forecast, {name} = {sign * value:g}; the P10 is the low end"
                yield file.fault(name + end, int(row), cause)


def history_faults(file: ForecastFile, name: str, span_s: Floats, use: Use) -> list[Fault]:
    """Check one column over a stretch of the past, in which blanks are gaps and no fault."""
    rows = file.forecast.rows_within(span_s)
    wrong = rows[are_implausible(name, file.forecast.columns[name][rows], use)]
    *_, cause = _plausible(name, use)
    return [file.fault(name, row, cause) for row in wrong[:_MOST_NAMED].tolist()]


def are_implausible(name: str, values: Floats, use: Use) -> Bools:
    low, high, _ = _plausible(name, use)
    return (values < low) | (values > high) | ((use == "in service") & (values % 1 > 0))


def _plausible(name: str, use: Use) -> tuple[float, float, str]:
    if use == "in service":
        return (
            0,
            1,
            "must be 1 while the rows that name it are in service, and 0 while they are not",
        )
    if use == "charge":
        return 0, 1, "a state of charge is a share of the capacity, from 0 to 1"
    # Measured PV strays a little outside 0 to 1; per cent or kW would be capped to full output.
    if use == "generation":
        return -0.05, 1.2, "a generator's profile is a share of its p_kw, from 0 to 1"
    if name in partners(TEMPERATURE):
        return *OUTDOOR_C, "is not an outdoor temperature in °C; is it in kelvin or Fahrenheit?"
    return -1e7, 1e7, "is too large"
