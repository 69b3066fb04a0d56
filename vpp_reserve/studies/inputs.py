"""A study's case, from a path or ready made."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeVar, cast

from vpp_reserve.case.case import Case
from vpp_reserve.case.faults import Findings
from vpp_reserve.case.load import read_case
from vpp_reserve.case.pool import members_of, mismatches, pooled
from vpp_reserve.case.read_settings import Overrides
from vpp_reserve.errors import Fault

CaseSource = Case | str | os.PathLike[str]
Source = TypeVar("Source", bound=CaseSource)


def as_list(given: Source | Sequence[Source], findings: Findings) -> list[Source]:
    sources = list(given) if isinstance(given, list | tuple) else [cast(Source, given)]
    if not sources:
        findings.faults.append(Fault("give at least one case"))
    return sources


def reusable(overrides: Overrides) -> Overrides:
    """They are read once for each case of a pool."""
    return overrides if isinstance(overrides, Mapping | str) else list(overrides)


def file_name(source: CaseSource) -> str:
    if isinstance(source, Case):
        return f"the case {source.settings.name}"
    return str(Path(source, "case.toml") if Path(source).is_dir() else source)


def open_pool(
    given: CaseSource | Sequence[CaseSource],
    overrides: Overrides,
    findings: Findings,
    *,
    needs_prices: bool,
) -> Case | None:
    """One case, or several as a pool."""
    sources: list[CaseSource] = as_list(given, findings)
    overrides, members, files = reusable(overrides), list[Case](), list[str]()
    for source in sources:
        if case := open_case(source, overrides, findings, needs_prices=needs_prices):
            members += members_of(case)
            files += [file_name(source)] * len(members_of(case))
    faults = list(mismatches(members, files)) if members else []
    findings.faults += faults
    return pooled(members) if members and not faults else None


def open_case(
    source: CaseSource, overrides: Overrides, findings: Findings, *, needs_prices: bool
) -> Case | None:
    """The case's faults join those of the options, so that the user sees them together."""
    if isinstance(source, Case):
        if overrides:
            findings.faults.append(Fault("a loaded case is frozen; give overrides to load_case"))
        if needs_prices and not source.has_prices:
            findings.faults += source.price_faults or [Fault("the supply curve needs prices")]
        return source
    own, case = Findings(), None
    with own.collecting():
        case = read_case(Path(source), overrides, own, needs_prices=needs_prices)
    findings.faults.extend(own.faults)
    return case
