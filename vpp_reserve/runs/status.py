"""The `status` command, which tells what a run has done and what is left."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from vpp_reserve.described import Described
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.parallel.journal import last_note
from vpp_reserve.parallel.slurm import JOBS_FILE, queued, recorded_jobs
from vpp_reserve.runs.checkpoint import Checkpoint, job_folder
from vpp_reserve.runs.checksum import require_whole
from vpp_reserve.runs.earlier import stored_kind
from vpp_reserve.runs.guards import is_schedule
from vpp_reserve.runs.names import HDF5, SUMMARY

State = Literal["queued", "running", "stopped", "finished"]

TOGETHER = "all together"  # in `windows_left`, the work that follows a day's last window


@dataclass(frozen=True)
class Status(Described):
    """How far a run has come, as `run_status` returns it."""

    facts_from = "outputs.facts.status:status_facts"

    state: State
    windows_done: int
    windows_left: dict[str, str]  # by start: how far each has come
    jobs: dict[str, str]  # by id: the state of each SLURM job that is still in the queue
    cluster: str | None = None  # of those jobs, if they were submitted with --clusters


def run_status(folder: str | os.PathLike[str]) -> Status:
    """Tell how far the run in a folder, or the schedule for a file, has come.

    It is safe to call while that is written.
    """
    output, folder = Path(folder), Path(folder)
    if output.suffix == ".job" and is_schedule(output.with_suffix("")):  # as `submit` names it
        output = output.with_suffix("")
    if not output.is_dir() and (job_folder(output).is_dir() or is_schedule(output)):
        folder = job_folder(output)
    checkpoint, submitted = Checkpoint(folder), recorded_jobs(folder)
    jobs = queued(submitted) if submitted else {}
    left: dict[str, str] = {}
    if manifest := checkpoint.manifest():
        windows = manifest.windows or [manifest.command]
        for window, name in enumerate(windows):
            if not checkpoint.has_result(window):
                left[name] = last_note(checkpoint.journal(window)) or "not started"
        done = len(windows) - len(left)
        if note := last_note(checkpoint.journal(len(windows))):
            left[TOGETHER] = note
    else:
        done = _finished_windows(folder / SUMMARY) if folder == output else _finished_file(output)
        if done and not jobs:
            if stored_kind(folder) in ("assess", "day"):
                require_whole(folder / HDF5)
            return Status("finished", done, {}, {})
        if submitted is None:
            cause = "there is no run here"
            if (folder / SUMMARY).exists():
                cause = f"its {SUMMARY} is damaged, or not that of a run"
            raise InputError(Fault(cause, str(output)))
    is_running = checkpoint.is_being_written() or "RUNNING" in jobs.values()
    state: State = "running" if is_running else "queued" if jobs else "stopped"
    return Status(state, done, left, jobs, submitted.cluster if submitted and jobs else None)


def _finished_file(file: Path) -> int:
    """Count a schedule as one window, unless it is older than the job that was to replace it."""
    submitted = job_folder(file) / JOBS_FILE
    since_s = submitted.stat().st_mtime if submitted.exists() else 0
    return int(is_schedule(file) and file.stat().st_mtime >= since_s)


def _finished_windows(summary_file: Path) -> int:
    try:
        return len(json.loads(summary_file.read_bytes()).get("windows", [None]))
    except (OSError, ValueError, AttributeError):
        return 0
