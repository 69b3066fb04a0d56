"""What the plans of both studies share: their fingerprint, and the common part of a summary."""

import json
import logging
import re
from collections.abc import Iterable, Sequence
from typing import Any

from vpp_reserve.case.pool import Pool
from vpp_reserve.case.settings import Settings
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.runner import WindowsJob
from vpp_reserve.runs.checkpoint import digest
from vpp_reserve.studies.results import StudyWindow

log = logging.getLogger(__name__)

_OPENING = 30  # characters, which tell one kind of warning from another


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


def abridged_warnings(labelled: Iterable[tuple[str, str]]) -> list[str]:
    """Log and return the first of each kind of warning, given each with its window's label."""
    alike: dict[str, list[str]] = {}
    for label, text in labelled:
        alike.setdefault(_kind(text), []).append(f"{label}: {text}")
    found = [
        first + f". {len(rest)} more windows have such a warning, in summary.json" * bool(rest)
        for first, *rest in alike.values()
    ]
    for text in found:
        log.warning("%s", text)
    return found


def first_of_each_kind(texts: Iterable[str]) -> list[str]:
    first: dict[str, str] = {}
    for text in texts:
        first.setdefault(_kind(text), text)
    return list(first.values())


def _kind(text: str) -> str:
    return re.sub(r"[\d.]+|\S*/", "", text)[:_OPENING]  # without figures and folders


def shared_fields(
    job: WindowsJob[Any], windows: Sequence[StudyWindow], warnings: Sequence[str]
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
    unfit_cases = dict.fromkeys(text for case in job.windows for text in case.unfit_for_bid)
    unfit = [text for window in windows for text in window.unfit_for_bid]
    return {
        **windows[0].model_dump(include={"name", "seed", "solver", "versions"}),
        "method": job.inputs["method"],
        "solves": sum(window.solves for window in windows),
        "seconds": round(sum(window.seconds for window in windows), 3),
        "warnings": (*of_cases, *warnings, *own),
        "unfit_for_bid": (*unfit_cases, *first_of_each_kind(x for x in unfit if x not in of_cases)),
        "inputs": job.inputs,
        "settings": job.windows[0].settings,
        "members": member_settings(job.windows[0]),
        "windows": tuple(windows),
    }
