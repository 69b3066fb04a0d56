"""What the user says about the files, and what we say back."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal
from zoneinfo import ZoneInfo

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings

Kind = Literal["prices", "weather", "sessions", "activation"]
Pairs = Mapping[str, str] | Iterable[str]


@dataclass(frozen=True)
class Options:
    zone: ZoneInfo | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    peak_kw: float | None = None
    zone_origin: str = "from --timezone"  # how the notes explain `zone`


class OptionFault(Fault):
    """A fault whose cause names the option of `import` that would cure it."""


@contextmanager
def advising(advice: str) -> Iterator[None]:
    """Add `advice` to an error that names options of `import`, for a command that lacks them."""
    try:
        yield
    except InputError as error:
        if any(isinstance(fault, OptionFault) for fault in error.faults):
            raise InputError([*error.faults, Fault(advice)]) from None
        raise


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
