"""Turns a function's `case` argument, of paths or ready-made cases, into a case or a pool."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import cast

from vpp_reserve.case.case import Case
from vpp_reserve.case.pool import Pool, PoolOverview
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.case_files import CaseSource as CaseSource
from vpp_reserve.inputs.case_files import opened
from vpp_reserve.inputs.case_folder import read_case
from vpp_reserve.inputs.settings import Overrides, parse_overrides, read_settings

_SHARED_SECTIONS = ("product", "uncertainty", "supply_curve")


def as_list(given: CaseSource | Sequence[CaseSource], findings: Findings) -> list[CaseSource]:
    """List the cases, with the members of a run's pool in its place."""
    sources = list(given) if isinstance(given, list | tuple) else [cast(CaseSource, given)]
    if not sources:
        findings.faults.append(Fault("give at least one case"))
    return [one for x in sources for one in (x.members if isinstance(x, PoolOverview) else [x])]


def reusable(overrides: Overrides) -> Overrides:
    """Copy overrides that may be an iterator, so that each case of a pool can read them."""
    return overrides if isinstance(overrides, Mapping | str) else list(overrides)


def with_overrides(
    sources: Sequence[CaseSource], overrides: Overrides, findings: Findings
) -> list[tuple[CaseSource, dict[str, object]]]:
    """Pair each case with the overrides. In a pool, a case without a network skips its keys."""
    changes = parse_overrides(overrides, findings)
    others = {key: value for key, value in changes.items() if not key.startswith("network.")}
    if len(others) == len(changes) or "network.file" in changes:
        return [(source, changes) for source in sources]
    has_network = list(map(_has_network, sources))
    each = zip(sources, has_network, strict=True)
    return [(source, changes if has or not any(has_network) else others) for source, has in each]


def _has_network(source: CaseSource) -> bool:
    if isinstance(source, Case):
        return source.settings.network is not None
    with suppress(InputError), opened(source, (), Findings()) as (path, _):
        return "network" in read_settings(path, (), Findings()).values
    return False  # reading the case reports its fault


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
) -> Pool | None:
    """Read one case or several as a pool. None if that leaves faults in `findings`."""
    sources: list[CaseSource] = as_list(given, findings)
    members, files = list[Case](), list[str]()
    for source, changes in with_overrides(sources, overrides, findings):
        if case := open_case(source, changes, findings, needs_prices=needs_prices):
            members.append(case)
            files.append(file_name(source))
    faults = list(mismatches(members, files)) if members else []
    findings.faults += faults
    return Pool(tuple(members)) if members and not faults else None


def open_case(
    source: CaseSource, overrides: Overrides, findings: Findings, *, needs_prices: bool
) -> Case | None:
    """Read a case, or check a ready-made one, and add its faults to `findings`."""
    if isinstance(source, Case) and not overrides:
        if needs_prices and not source.has_prices:
            findings.faults += source.price_faults or [Fault("the supply curve needs prices")]
        findings.faults += source.job_faults
        return source
    own, case = Findings(), None
    with own.collecting():
        case = read_case(source, overrides, own, needs_prices=needs_prices)
    findings.faults += [*own.faults, *(case.job_faults if case else ())]
    return case


def mismatches(members: Sequence[Case], files: Sequence[str]) -> Iterator[Fault]:
    """Yield a fault for each shared setting in which a member differs."""
    first = _shared(members[0])
    for member, file in zip(members, files, strict=True):
        for key, value in _shared(member).items():
            if value != first[key]:
                cause = f"must be the same throughout a pool, and {files[0]} has {first[key]}"
                yield Fault(cause, file, column=key, value=str(value))


def _shared(case: Case) -> dict[str, object]:
    settings = case.settings
    found: dict[str, object] = {
        "assumptions": settings.assumptions,
        "timezone": settings.timezone,
        "currency": settings.currency.upper(),
    }
    for section in _SHARED_SECTIONS:
        found |= {f"{section}.{key}": value for key, value in getattr(settings, section)}
    found["products"] = {
        name: own.model_dump(exclude_none=True) for name, own in settings.products.items()
    }
    del found["uncertainty.by_lead_time"]  # the sizes that it led to are compared
    for key in ("errors", "sessions", "history_days"):  # each case has a past of its own
        del found[f"uncertainty.{key}"]
    return found | {"product.start": case.window[0].isoformat()}
