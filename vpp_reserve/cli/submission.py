"""The Python function `submit`, which checks a long command and queues it with SLURM.

It takes the words of a command, so it lives beside their parser. The text of the batch script is in
parallel/batch_script.py.
"""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import typer

from vpp_reserve.atomic import set_aside, write_file
from vpp_reserve.cli.long_command import PREPARE_ONLY
from vpp_reserve.cli.main import LONG_COMMANDS, app, is_one_of
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.findings import count_faults
from vpp_reserve.parallel import slurm
from vpp_reserve.parallel.batch_script import gather_script, job_script, uses_mpi
from vpp_reserve.parallel.site import Site, read_site
from vpp_reserve.reserve.stages.runner import SplitJob
from vpp_reserve.runs.job import Job

SITE_VARIABLE = "VPP_RESERVE_SITE"


@dataclass(frozen=True)
class Submission:
    """The scripts and job ids of a submitted command; an array's gathering job comes second.

    A dry run has no job ids. `cluster` is the one that took the jobs under `--clusters`.
    """

    out: Path
    scripts: tuple[str, ...]
    job_ids: tuple[str, ...]
    cluster: str | None = None


def submit(
    command: Sequence[str | os.PathLike[str]],
    *,
    site: str | os.PathLike[str] | None = None,
    array: int | None = None,
    dry_run: bool = False,
    **slurm_options: Any,
) -> Submission:
    """Check a long command, such as `["assess", "case", "--out", "run"]`, and queue it.

    `slurm_options` are the keys of a site file, and override it. `array` splits a command of many
    windows into that many jobs.
    """
    words = [os.fspath(word) for word in command]
    words = words[1:] if words and Path(words[0]).name == "vpp-reserve" else words
    site = site or os.environ.get(SITE_VARIABLE)
    given = {key: value for key, value in slurm_options.items() if value is not None}
    settings = read_site(Path(site) if site else None, given)
    job = _checked_job(words, settings, array)
    out, parts = job.out, array and min(array, len(job.windows))

    words = [word for word in words if word != "--resume"]
    scripts = {"job.sh": job_script(settings, words, out, parts)}
    if parts:
        scripts["gather.sh"] = gather_script(settings, words, out)
    jobs = slurm.Jobs() if dry_run else _queue(scripts, out, job)
    return Submission(out, tuple(scripts.values()), jobs.ids, jobs.cluster)


def _checked_job(words: list[str], site: Site, array: int | None) -> Job[Any]:
    if not is_one_of(LONG_COMMANDS, words):
        raise InputError(f"after --, give one of the long commands: {', '.join(LONG_COMMANDS)}")
    try:
        job = app(words, prog_name="vpp-reserve", standalone_mode=False, obj=PREPARE_ONLY)
    except typer.TyperException as error:
        raise InputError(f"{words[0]}: {error.format_message()}") from None
    if not isinstance(job, Job):  # as with --help
        raise InputError("this command does no work, so there is nothing to queue")
    faults = [] if array is None else count_faults("array", array, 1, 1_000_000)
    if array is not None and (not isinstance(job, SplitJob) or job.setup.is_in_array):
        faults.append(
            Fault(f"--array needs a whole command of many windows, unlike this {words[0]}")
        )
    if uses_mpi(site) and not (site.python or site.setup or find_spec("mpi4py")):
        faults.append(Fault("several tasks need mpi4py; install the extra 'mpi'"))
    if faults:
        raise InputError(faults)
    return job


def _queue(scripts: dict[str, str], out: Path, job: Job[Any]) -> slurm.Jobs:
    slurm.require_sbatch()
    earlier = slurm.recorded_jobs(out)
    if earlier and (queued := slurm.queued(earlier)):
        where = f" on the cluster {earlier.cluster}" if earlier.cluster else ""
        raise InputError(Fault(f"is in use by the job {', '.join(queued)}{where}", str(out)))
    if job.checkpoint.is_being_written():
        raise InputError(Fault("is in use by another process", str(out)))
    is_new, jobs = not out.exists(), slurm.Jobs()
    out.mkdir(parents=True, exist_ok=True)  # SLURM would not make it for its log
    try:
        # Every start of the job resumes, so --force has to take effect here, once.
        with job.checkpoint.locked() if job.setup.force and not is_new else nullcontext():
            for script in scripts.values():
                jobs = slurm.sbatch(script, jobs)
            if job.setup.force and not is_new and job.earlier_work() is False:
                job.checkpoint.begin(job.manifest)
    except BaseException:
        slurm.cancel(jobs)
        if is_new and not any(out.iterdir()):
            out.rmdir()
        raise
    if earlier is None:  # nothing was submitted here before, so files of these names are the user's
        for name in (slurm.JOBS_FILE, *scripts):
            set_aside(out / name)
    slurm.record_jobs(out, jobs)
    for name, script in scripts.items():
        write_file(out / name, os.fsencode(script))
    return jobs
