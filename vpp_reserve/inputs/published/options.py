"""What the user says about the files, and what we say back."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal
from zoneinfo import ZoneInfo

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings

Kind = Literal["prices", "weather", "sessions", "activation"]
Pairs = Mapping[str, str] | Iterable[str]

_ALIKE_SHOWN = 20


@dataclass(frozen=True)
class Options:
    zone: ZoneInfo | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    peak_kw: float | None = None


@dataclass
class Report(Findings):
    notes: list[str] = field(default_factory=list)  # what we took each column and unit to be
    dropped: list[Fault] = field(default_factory=list)

    def raise_faults(self) -> None:
        """A column in an unknown style fails in every row, which would bury the other faults."""
        shown, alike = [], Counter[tuple[str | None, str | None, str]]()
        for fault in dict.fromkeys(self.faults):
            key = (fault.file, fault.column, re.sub(r"\d[\d.e+]*", "N", fault.cause))
            alike[key] += 1
            if alike[key] <= _ALIKE_SHOWN:
                shown.append(fault)
        for (file, column, _), count in alike.items():
            if count > _ALIKE_SHOWN:
                cause = f"{count - _ALIKE_SHOWN:,} more rows have a fault like those above"
                shown.append(Fault(cause, file, column=column))
        if shown:
            raise InputError(shown)


def parse_pairs(option: str, pairs: Pairs, findings: Findings) -> dict[str, str]:
    if isinstance(pairs, Mapping):
        return dict(pairs)
    parsed: dict[str, str] = {}
    for text in [pairs] if isinstance(pairs, str) else pairs:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            findings.faults.append(Fault(f"{option} {text}: write NAME=VALUE"))
        elif parsed.setdefault(key, value) != value:
            findings.faults.append(Fault(f"{option} {text}: {key} is already {parsed[key]}"))
    return parsed
