"""Calls of SLURM's sbatch, scancel and squeue. The script itself is in batch_script.py."""

import json
import shutil
import subprocess
from pathlib import Path

from vpp_reserve.atomic import write_file
from vpp_reserve.errors import InputError, RunError

JOBS_FORMAT = 1
JOBS_FILE = "slurm.json"


def require_sbatch() -> None:
    if shutil.which("sbatch") is None:
        raise InputError("there is no sbatch on this machine; --dry-run prints the script instead")


def sbatch(script: str, *options: str) -> str:
    """Queue the script, and return the job's id."""
    done = subprocess.run(
        ["sbatch", "--parsable", *options],
        input=script,
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        cause = " ".join(done.stderr.split())
        if "unable to contact" in cause.lower() or "timed out" in cause.lower():
            raise RunError(f"SLURM cannot be reached: {cause}")
        raise InputError(f"SLURM refused the job: {cause}")
    return done.stdout.strip().rpartition("\n")[2].partition(";")[0]


def cancel(job_id: str) -> None:
    subprocess.run(["scancel", job_id], capture_output=True, check=False)


def record_jobs(run_folder: Path, job_ids: list[str]) -> None:
    text = json.dumps({"format": JOBS_FORMAT, "jobs": job_ids}) + "\n"
    write_file(run_folder / JOBS_FILE, text.encode())


def queued_jobs(run_folder: Path) -> dict[str, str] | None:
    """Return the states of the run's jobs that wait or run, or None if it was never submitted."""
    try:
        job_ids = [str(int(i)) for i in json.loads((run_folder / JOBS_FILE).read_bytes())["jobs"]]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if shutil.which("squeue") is None:  # the folder was copied from the cluster
        return {}
    words = ["squeue", "--noheader", "--format=%i %T", f"--jobs={','.join(job_ids)}"]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode and "invalid job id" not in done.stderr.lower():
        raise RunError(f"squeue failed: {' '.join(done.stderr.split())}")
    return {
        job: state for job, _, state in (line.partition(" ") for line in done.stdout.splitlines())
    }
