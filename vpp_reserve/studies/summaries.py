"""What jobs of many windows share: their fingerprint, and the common part of a summary."""

import json
import logging
from collections.abc import Iterable, Sequence
from typing import Any

from vpp_reserve.case.pool import Pool
from vpp_reserve.reserve.options import Options
from vpp_reserve.runs.checkpoint import digest
from vpp_reserve.runs.record import WarnedRecord
from vpp_reserve.warning_codes import Code, CodedWarning

log = logging.getLogger(__name__)


def fingerprint_of(options: Options, pools: Sequence[Pool]) -> dict[str, str]:
    """Join the fingerprints of many windows. Where their values differ, a digest stands."""
    each, found = [options.fingerprint(pool) for pool in pools], {}
    for name in dict.fromkeys(name for own in each for name in own):
        values = [own.get(name) for own in each]
        is_shared = len(set(values)) == 1
        found[name] = str(values[0]) if is_shared else digest(json.dumps(values).encode())
    return found


def shared_fields(
    pools: Sequence[Pool],
    windows: Sequence[WarnedRecord],
    labels: Sequence[str],
    warnings: Sequence[CodedWarning],
) -> dict[str, Any]:
    """Fill the fields of `ManyWindows`. `warnings` are the caller's own, which it logs itself."""
    of_cases = dict.fromkeys(warning for pool in pools for warning in pool.warnings)
    of_windows = abridged_warnings(
        (label, warning)
        for label, window in zip(labels, windows, strict=True)
        for warning in window.warnings
        if warning not in of_cases
    )
    first = pools[0]
    return {
        "name": first.settings.name,
        "warnings": (*of_cases, *warnings, *of_windows),
        "settings": first.settings,
        "members": [case.settings for case in first.members] if len(first.members) > 1 else (),
        "windows": tuple(windows),
    }


def abridged_warnings(labelled: Iterable[tuple[str, CodedWarning]]) -> list[CodedWarning]:
    """Log and return the warnings of the first window with each code, given the windows' labels."""
    by_code: dict[Code, dict[str, list[CodedWarning]]] = {}
    for label, warning in labelled:
        by_code.setdefault(warning.kind, {}).setdefault(label, []).append(warning)
    found = []
    for (label, first), *rest in (windows.items() for windows in by_code.values()):
        more = f". {len(rest)} more windows have such a warning, in summary.json" if rest else ""
        found += [warning.within(f"{label}: ", more) for warning in first]
    for warning in found:
        log.warning("%s", warning)
    return found
