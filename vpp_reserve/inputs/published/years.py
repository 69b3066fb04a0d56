"""Gives a year of past weather, or a typical year, the dates of another year."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone
from typing import TypeVar

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.published.series import Series
from vpp_reserve.warning_codes import Code

Value = TypeVar("Value")


def with_year_moved(
    series: Series, source_year: int | None, target_year: int, findings: Findings
) -> Series:
    """Move one year's rows to another year. The time in UTC is kept, so daylight stays right."""
    clock = series.typical_year_clock or series.zone
    times = {time_s: datetime.fromtimestamp(time_s, clock) for time_s in series.rows}
    years = sorted({time.year for time in times.values()})
    span = f"{years[0]} to {years[-1]}"
    if series.typical_year_clock:
        weather = f"a typical year, with months of {span},"
        if source_year:
            cause = f"--move-year: {source_year} has no effect, as a typical year is moved whole"
            findings.warn(Code.NO_EFFECT, Fault(cause))
    else:
        if source_year is None and len(years) > 1:
            raise InputError(
                f"--move-year: the rows are of {span}; name one, as {years[-1]}={target_year}"
            )
        source_year = source_year or years[0]
        if source_year not in years:
            raise InputError(f"--move-year: no row is of {source_year}; the rows are of {span}")
        times = {time_s: time for time_s, time in times.items() if time.year == source_year}
        findings.notes.append(
            f"Kept the {len(times):,} of {len(series.rows):,} rows of {source_year}"
        )
        weather = f"the weather of {source_year}"
    old_s: dict[int, int] = {}  # each new time's old one
    for time_s, local in times.items():
        # A typical year's months meet at midnight on the file's own clock.
        fixed = timezone(local.utcoffset() or timedelta()) if series.typical_year_clock else UTC
        time = local.astimezone(fixed)
        try:
            moved = time.replace(year=time.year + target_year - local.year)
        except ValueError:
            cause = f"{target_year} has no 29 February"
            findings.dropped.append(Fault(cause, row=time.isoformat()))
            continue
        if old_s.setdefault(round(moved.timestamp()), time_s) != time_s:
            raise InputError("--move-year: the files hold more than one typical year; give one")
    if not old_s:
        raise InputError(f"--move-year: {target_year} has no 29 February, and no other row is left")
    if series.typical_year_clock or source_year != target_year:
        cause = f"this is {weather} under dates of {target_year}, not a forecast"
        findings.warn(Code.NOT_A_FORECAST, Fault(cause))

    def move(by_time: dict[int, Value]) -> dict[int, Value]:
        return {new: by_time[old] for new, old in sorted(old_s.items()) if old in by_time}

    lengths_s, guessed_s = move(series.lengths_s), move(series.guessed_s)
    return replace(series, rows=move(series.rows), lengths_s=lengths_s, guessed_s=guessed_s)
