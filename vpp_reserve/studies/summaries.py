"""What the plans of both studies share: their fingerprint, and the common part of a summary."""

import json
import logging
from collections.abc import Iterable, Sequence
from typing import Any

from vpp_reserve.case.pool import Pool
from vpp_reserve.case.settings import Settings
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.runner import WindowsJob
from vpp_reserve.runs.checkpoint import digest
from vpp_reserve.studies.results import StudyWindow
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


def member_settings(pool: Pool) -> tuple[Settings, ...]:
    """List the settings of a pool's cases. A single case has only the pool's."""
    return tuple(case.settings for case in pool.members) if len(pool.members) > 1 else ()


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


def shared_fields(
    job: WindowsJob[Any], windows: Sequence[StudyWindow], warnings: Sequence[CodedWarning]
) -> dict[str, Any]:
    """Fill the fields that every study's summary has, and log the windows' warnings.

    Of similar warnings only the first is kept. The caller logs its own `warnings`.
    """
    of_cases = dict.fromkeys(text for case in job.windows for text in case.warnings)
    own = abridged_warnings(
        (label, text)
        for label, window in zip(job.labels, windows, strict=True)
        for text in window.warnings
        if text not in of_cases
    )
    return {
        "name": windows[0].name,
        "warnings": (*of_cases, *warnings, *own),
        "settings": job.windows[0].settings,
        "members": member_settings(job.windows[0]),
        "windows": tuple(windows),
    }
