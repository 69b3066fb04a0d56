"""Calls of SLURM's sbatch, scancel and squeue. The script itself is in batch_script.py."""

import json
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from vpp_reserve.atomic import write_file
from vpp_reserve.errors import InputError, RunError

JOBS_FORMAT = 2  # 1 has no cluster
JOBS_FILE = "slurm.json"


_CLUSTERS_VARIABLE = "SLURM_CLUSTERS"  # stands for --clusters in each of SLURM's commands


@dataclass(frozen=True)
class Jobs:
    """A run's jobs, each of which waits for those before it. An id holds only on its cluster."""

    ids: tuple[str, ...] = ()
    cluster: str | None = None  # None is this machine's own

    @property
    def cluster_options(self) -> list[str]:
        return [f"--clusters={self.cluster}"] if self.cluster else []


def require_sbatch() -> None:
    if shutil.which("sbatch") is None:
        raise InputError("there is no sbatch on this machine; --dry-run prints the script instead")


def sbatch(script: str, earlier: Jobs) -> Jobs:
    """Queue the script behind the earlier jobs, on their cluster, and return them all."""
    after = [f"--dependency=afterany:{':'.join(earlier.ids)}"] if earlier.ids else []
    done = subprocess.run(
        ["sbatch", "--parsable", *earlier.cluster_options, *after],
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
    job_id, _, cluster = done.stdout.strip().rpartition("\n")[2].partition(";")
    return Jobs((*earlier.ids, job_id), cluster or earlier.cluster)


def cancel(jobs: Jobs) -> None:
    if jobs.ids:
        _ask("scancel", jobs, *jobs.ids)


def record_jobs(run_folder: Path, jobs: Jobs) -> None:
    text = json.dumps({"format": JOBS_FORMAT, "jobs": jobs.ids, "cluster": jobs.cluster}) + "\n"
    write_file(run_folder / JOBS_FILE, text.encode())


def recorded_jobs(run_folder: Path) -> Jobs | None:
    """Return the jobs of the run's last submission, or None if it was never submitted."""
    try:
        record = json.loads((run_folder / JOBS_FILE).read_bytes())
        ids = tuple(str(int(job_id)) for job_id in record["jobs"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return Jobs(ids, record.get("cluster", os.environ.get(_CLUSTERS_VARIABLE)))


def queued(jobs: Jobs) -> dict[str, str]:
    """Return the states of those jobs that wait or run, by id."""
    if shutil.which("squeue") is None:  # the folder was copied from the cluster
        return {}
    done = _ask("squeue", jobs, "--noheader", "--format=%i %T", f"--jobs={','.join(jobs.ids)}")
    if done.returncode and "invalid job id" not in done.stderr.lower():
        raise RunError(f"squeue failed: {' '.join(done.stderr.split())}")
    # Under --clusters, squeue may print "CLUSTER: name" in spite of --noheader.
    rows = (line.partition(" ") for line in done.stdout.splitlines() if line[:1].isdecimal())
    return {job_id: state for job_id, _, state in rows}


def _ask(program: str, jobs: Jobs, *words: str) -> subprocess.CompletedProcess[str]:
    """Run a command on the jobs' cluster, whichever one this shell has chosen since."""
    return subprocess.run(
        [program, *jobs.cluster_options, *words],
        env={name: value for name, value in os.environ.items() if name != _CLUSTERS_VARIABLE},
        capture_output=True,
        text=True,
        check=False,
    )
