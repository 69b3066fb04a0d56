"""How a user says that a fleet's files are to be read, and is warned of what was found."""

import logging
from collections import Counter
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from vpp_reserve.case.clock import date_faults, find_zone, parse_date
from vpp_reserve.errors import Fault
from vpp_reserve.fcrd.hours import day_number
from vpp_reserve.fcrd.reading.sessions import RATINGS_KW
from vpp_reserve.findings import Findings, range_faults
from vpp_reserve.inputs.tables.files import FilePath
from vpp_reserve.warning_codes import Code, Warnings

log = logging.getLogger(__name__)

_ALIKE_SHOWN = 3


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How the fleet's files are read."""

    first_day: date | str | None = None
    last_day: date | str | None = None  # inclusive
    timezone: str | None = None
    charge_kw: float | None = None  # for a session without a rating
    ratings: FilePath | None = None

    def _faults(self) -> list[Fault]:
        faults = [
            *day_faults("from", self.first_day),
            *day_faults("to", self.last_day),
        ]
        first, last = as_day(self.first_day), as_day(self.last_day)
        if first is not None and last is not None and first > last:
            faults.append(Fault(f"--from {self.first_day} is after --to {self.last_day}"))
        if self.timezone is not None and not find_zone(self.timezone):
            cause = "is not a zone, such as Europe/Oslo"
            faults.append(Fault(cause, column="timezone", value=self.timezone))
        if self.charge_kw is not None:
            faults += range_faults("charge_kw", self.charge_kw, *RATINGS_KW)
        return faults


AS_WRITTEN = Reading()


def as_day(day: date | str | None) -> int | None:
    """Convert a date to days since 1970, or None if it is no date."""
    return day_number(found) if (found := parse_date(day)) else None


def day_faults(name: str, day: date | str | None) -> list[Fault]:
    return [] if day is None else date_faults(name, day)


def input_paths(paths: list[Path], reading: Reading) -> list[Path]:
    return paths if reading.ratings is None else [*paths, Path(reading.ratings)]


def warn(findings: Findings) -> Warnings:
    """Log the warnings, and one for each cause of a dropped row. Returns what was logged."""
    lines, seen = [], Counter[str]()
    for warning in findings.warnings:
        seen[warning.fault.cause] += 1
        if seen[warning.fault.cause] <= _ALIKE_SHOWN:  # the rest are in the counts
            lines.append(warning)
    firsts = {fault.cause: fault for fault in reversed(findings.dropped)}
    for cause, count in Counter(fault.cause for fault in findings.dropped).items():
        rows = "1 row is left out:" if count == 1 else f"{count:,} rows are left out, such as"
        lines.append(Code.LEFT_OUT.warning(f"{rows} {firsts[cause]}"))
    for line in dict.fromkeys(lines):
        log.warning("%s", line)
    return tuple(dict.fromkeys(lines))
