"""Collects the warnings and notes about the input that every FCR-D command gives the user."""

import logging
from collections import Counter
from importlib.metadata import version
from typing import Any

from vpp_reserve.fcrd.history import PastFlexibility
from vpp_reserve.fcrd.hours import date_of
from vpp_reserve.findings import Findings
from vpp_reserve.warning_codes import Code, Warnings

log = logging.getLogger(__name__)

_ALIKE_SHOWN = 3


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


def described(history: PastFlexibility, findings: Findings) -> dict[str, Any]:
    """Return the fields of a run's summary that describe its input."""
    return {
        "first_day": date_of(history.hours.days[0]),
        "last_day": date_of(history.hours.days[-1]),
        "timezone": history.zone and history.zone.key,
        "chargers": None if history.chargers is None else len(history.chargers),
        "counts": history.counts,
        "notes": tuple(findings.notes),
        "version": version("vpp-reserve"),
    }
