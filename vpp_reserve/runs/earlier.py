"""Tells which files in a folder an earlier run wrote. Only those may be replaced or removed."""

import json
import os
from pathlib import Path
from typing import Any

from vpp_reserve.atomic import drafts_of
from vpp_reserve.runs.names import (
    BASELINE_FILE,
    CURVE,
    DAYS,
    FOLDER_KINDS,
    GAIN,
    OWN_FILES,
    SUMMARY,
    SYNERGY,
)


def stored_kind(path: Path) -> str:
    """Return the key in `OWN_FILES` of this folder or summary.json, or "" if it is not ours."""
    return _kind(_summary(path / SUMMARY if path.is_dir() else path))


def earlier_files(folder: Path) -> list[Path]:
    """List the files of the run in this folder. A user's file of a like name is not among them."""
    # A run that was killed while its files took their places has left its summary as a draft.
    summaries = map(_summary, (folder / SUMMARY, *drafts_of(folder / SUMMARY)))
    summary = next(filter(_kind, summaries), None)
    if summary is None:
        return []
    is_written = {
        CURVE: _has_curve(summary),
        SYNERGY: summary.get("synergy"),
        DAYS: summary.get("operation", summary.get("kind") == "fcrd"),
        GAIN: summary.get("scores_on_all_days"),
        SUMMARY: stored_kind(folder),
    }
    names = (SUMMARY, *OWN_FILES[_kind(summary)])
    inputs = summary.get("inputs", {})
    rule = inputs.get("product.baseline", inputs.get("product.baseline of case 1"))
    if _kind(summary) in ("assess", "day", "plan") and rule == "fixed":
        names += (BASELINE_FILE,)
    files = (folder / name for name in names if is_written.get(name, True))
    return [file for file in files if os.path.lexists(file)]


def _has_curve(summary: dict[str, Any]) -> bool:
    if "study" in summary:  # it writes no curve without rows
        return any(window.get("curve") for window in summary.get("windows", ()))
    return bool(summary.get("inputs", {}).get("curve") == "True")


def _summary(file: Path) -> dict[str, Any]:
    try:
        summary = json.loads(file.read_bytes()) if file.is_file() else None
    except (OSError, ValueError, RecursionError):
        return {}
    return summary if isinstance(summary, dict) else {}


def _kind(summary: dict[str, Any]) -> str:
    if "format" not in summary or not isinstance(summary.get("inputs", {}), dict):
        return ""
    for kind, (marks, _) in FOLDER_KINDS.items():
        if all(key in summary and value in (..., summary[key]) for key, value in marks.items()):
            return kind
    return ""
