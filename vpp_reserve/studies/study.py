"""What the duration study and the sweep do alike."""

import hashlib
import json
import logging
from collections.abc import Sequence
from typing import Any

from vpp_reserve.case.case import Case
from vpp_reserve.results.study import StudyWindow
from vpp_reserve.studies.job import Plan
from vpp_reserve.studies.options import Options

log = logging.getLogger(__name__)

_WARNINGS_SHOWN = 3


def fingerprint_of(options: Options, cases: Sequence[Case]) -> dict[str, str]:
    """Under each name, the value that the cases share, or else a digest of theirs."""
    each, found = [options.fingerprint(case) for case in cases], {}
    for name in dict.fromkeys(name for own in each for name in own):
        values = [own.get(name) for own in each]
        digest = hashlib.sha256(json.dumps(values).encode()).hexdigest()[:32]
        found[name] = str(values[0]) if len(set(values)) == 1 else digest
    return found


def shared_fields(
    plan: Plan, windows: Sequence[StudyWindow], warnings: Sequence[str]
) -> dict[str, Any]:
    """Those of a `StudySummary`. `warnings` were logged by the caller."""
    of_cases = dict.fromkeys(text for case in plan.windows for text in case.warnings)
    labels: dict[str, list[str]] = {}
    for label, window in zip(plan.labels, windows, strict=True):
        for text in window.warnings:
            if text not in of_cases:
                labels.setdefault(text, []).append(label)
    own = [
        where[0] + f" and {len(where) - 1} more" * (len(where) > 1) + f": {text}"
        for text, where in sorted(labels.items(), key=lambda item: -len(item[1]))
    ]
    if len(own) > _WARNINGS_SHOWN + 1:
        rest = f"{len(own) - _WARNINGS_SHOWN} more warnings of single windows are in summary.json"
        own = [*own[:_WARNINGS_SHOWN], rest]
    for text in own:
        log.warning("%s", text)
    return {
        **windows[0].model_dump(include={"name", "seed", "solver", "versions"}),
        "method": plan.inputs["method"],
        "solves": sum(window.solves for window in windows),
        "seconds": round(sum(window.seconds for window in windows), 3),
        "warnings": (*of_cases, *warnings, *own),
        "inputs": plan.inputs,
        "settings": plan.windows[0].settings,
        "windows": tuple(windows),
    }
