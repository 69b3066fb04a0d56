"""A study's case, from a path or ready made."""

import os
from pathlib import Path

from vpp_reserve.case.case import Case
from vpp_reserve.case.faults import Findings
from vpp_reserve.case.load import read_case
from vpp_reserve.case.read_settings import Overrides
from vpp_reserve.errors import Fault

CaseSource = Case | str | os.PathLike[str]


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
