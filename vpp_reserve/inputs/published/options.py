"""The options with which a user says how a publisher's files are to be read."""

import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

from vpp_reserve.case.clock import Clock
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.settings import split_pairs

Pairs = Mapping[str, str] | Iterable[str]


@dataclass(frozen=True)
class ImportOptions:
    zone: Clock | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    peak_kw: float | None = None
    years: tuple[int | None, int] | None = None  # from and to, as in --move-year
    profiles: tuple[str, ...] = ()  # the columns of the table that is added to
    clock: Clock | None = None  # of the files' times without an offset, whatever the files say
    zone_origin: str = "from --timezone"  # how the notes explain `zone`
    keeps_peaks: bool = False  # for a caller that has its own limit for values such as 9999
    row_s: int | None = None  # how long each row holds, from --row-min
    table_row_s: int | None = None  # the spacing of the table that the rows are added to
    appends: bool = False
    table_price: float | None = None  # the median of that table's last week
    table_titles: tuple[str, ...] = ()  # under which it has got prices per MWh before
    old_peak_kw: float | None = None  # from --old-peak-kw
    products: tuple[str, ...] = ()  # from --products
    procured_mw: float | None = None
    takes_shares: bool = False  # whether activation may be shares or frequency, and not only MW


class OptionFault(Fault):
    """A fault whose cause names the option of `import` that would cure it."""


def option(flag: str, name: str, value: str) -> str:
    """Write an option as it is typed in a shell."""
    return f"{flag} {shlex.quote(f'{name}={value}')}"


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
    """Parse the NAME=VALUE texts of a repeated option. A name may have only one value."""
    if isinstance(pairs, Mapping):
        return dict(pairs)
    parsed: dict[str, str] = {}
    for text, key, value in split_pairs(option, pairs, "NAME=VALUE", findings):
        if parsed.setdefault(key, value) != value:
            findings.faults.append(Fault(f"{option} {text}: {key} is already {parsed[key]}"))
    return parsed
