"""The `status` command, which tells what a run has done and what is left."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.parallel.journal import read_journal
from vpp_reserve.parallel.slurm import queued, recorded_jobs
from vpp_reserve.runs.checkpoint import Checkpoint
from vpp_reserve.runs.checksum import require_whole
from vpp_reserve.runs.earlier import stored_kind
from vpp_reserve.runs.names import HDF5, SUMMARY
from vpp_reserve.runs.progress import STAGE_KEY


@dataclass(frozen=True)
class Status:
    """How far a run has come, as `run_status` returns it."""

    state: Literal["queued", "running", "stopped", "finished"]
    windows_done: int
    windows_left: dict[str, str]  # by start: how far each has come
    jobs: dict[str, str]  # by id: the state of each SLURM job that is still in the queue
    cluster: str | None = None  # of those jobs, if they were submitted with --clusters


def run_status(folder: str | os.PathLike[str]) -> Status:
    """Tell how far the run in a folder has come. It is safe to call while the run is written."""
    checkpoint, submitted = Checkpoint(Path(folder)), recorded_jobs(Path(folder))
    jobs = queued(submitted) if submitted else {}
    cluster = submitted.cluster if submitted and jobs else None
    manifest = checkpoint.manifest()
    if manifest is None:
        if (done := _finished_windows(Path(folder, SUMMARY))) and not jobs:
            if stored_kind(Path(folder)) in ("assess", "day"):
                require_whole(Path(folder, HDF5))
            return Status("finished", done, {}, {})
        if submitted is None:
            cause = "there is no run here"
            if Path(folder, SUMMARY).exists():
                cause = f"its {SUMMARY} is damaged, or not that of a run"
            raise InputError(Fault(cause, str(folder)))
        state: Literal["queued", "running", "stopped"] = "queued" if jobs else "stopped"
        return Status("running" if "RUNNING" in jobs.values() else state, done, {}, jobs, cluster)
    windows = manifest.windows or [manifest.command]
    left = {
        start: _stages(checkpoint.journal(window))
        for window, start in enumerate(windows)
        if not checkpoint.has_result(window)
    }
    running = checkpoint.is_being_written() or "RUNNING" in jobs.values()
    state = "running" if running else "queued" if jobs else "stopped"
    return Status(state, len(windows) - len(left), left, jobs, cluster)


def _finished_windows(summary_file: Path) -> int:
    try:
        return len(json.loads(summary_file.read_bytes()).get("windows", [None]))
    except (OSError, ValueError, AttributeError):
        return 0


def _stages(journal: Path) -> str:
    stages = [
        f"{key.removeprefix(STAGE_KEY)} {value[0]} of {value[1]}"
        for key, value in read_journal(journal).items()
        if key.startswith(STAGE_KEY)
    ]
    return ", ".join(stages) or "not started"
