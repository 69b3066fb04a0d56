"""The SLURM batch scripts that `submit` writes. Of users' text, only --setup is shell code."""

import re
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.parallel.mpi import DEFAULT_SRUN_PLUGIN, SRUN_PLUGINS
from vpp_reserve.parallel.site import Site

_WARNING_S = 120  # before the time limit

_RUN = """\
# Finished work is always on disk, so a requeued job goes on where this one stops.
# A job that is being cancelled or pre-empted is no longer RUNNING, and is left to SLURM.
job={job}
unset SLURM_CLUSTERS  # of the shell that submitted; the job's own cluster is the node's
requeue() {{
    [ "$(squeue --noheader --jobs="$job" --format=%T)" = RUNNING ] || return
    if [ "${{SLURM_RESTART_COUNT:-0}}" -lt {max_requeues} ]; then
        scontrol requeue "$job"
    else
        echo "Not requeued again: the limit is {max_requeues} times." >&2
    fi
}}
trap requeue USR1  # the time limit is near
trap : TERM        # let the command end in order

{prepare}{command} &
child=$!
# A trapped signal ends `wait` early, so wait again while the run is still saving its work.
until wait "$child"; status=$?; [ "$status" -le 128 ] || ! kill -0 "$child" 2>/dev/null; do :; done
if [ "$status" -eq 75 ]; then requeue; fi
exit "$status"
"""
_NEW_STEP = """\
# MPICH names its shared memory after the job's step, and crashes on what a killed start has left.
# A requeued job counts its steps from 0 again, so pass over the numbers that are used.
for _ in $(seq "${SLURM_RESTART_COUNT:-0}"); do srun --nodes=1 --ntasks=1 true; done
"""
_PRINT_LIBRARY = (
    "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; "
    "print(MPI.Get_library_version().strip(chr(0)))"
)


def job_script(site: Site, command: Sequence[str], out: Path, parts: int | None = None) -> str:
    """Write the script that runs the command, or with `parts` a job array of its parts."""
    options = {
        "nodes": site.nodes,
        "ntasks": site.tasks,
        "cpus-per-task": site.cpus_per_task,
        "signal": f"B:USR1@{min(_WARNING_S, (site.time_s or 4 * _WARNING_S) // 4)}",
        "array": parts and f"1-{parts}",
    }
    words = shlex.join([*_launcher(site), *_program(site), *command, "--resume"])
    prepare = _NEW_STEP if uses_mpi(site) and _launcher(site)[:1] == ["srun"] else ""
    if uses_mpi(site) and site.launcher is None:
        prepare += _choice_of_plugin(site)
        words = words.replace("srun", 'srun "$mpi"', 1)
    job = "$SLURM_JOB_ID"
    if parts:
        words += f' --part "$SLURM_ARRAY_TASK_ID/{parts}"'
        job = "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
    head = _head(
        site, command, out / ("slurm-%A_%a.log" if parts else "slurm-%j.log"), options, site.sbatch
    )
    if site.cpus_per_task:
        head += 'export SRUN_CPUS_PER_TASK="$SLURM_CPUS_PER_TASK"\n'
    run = _RUN.format(job=job, max_requeues=site.max_requeues, prepare=prepare, command=words)
    return f"{head}\n{run}"


def gather_script(site: Site, command: Sequence[str], out: Path) -> str:
    """Write the script that joins an array's parts, or names those that are missing."""
    sizing = ("--ntasks", "--cpus", "--exclusive", "--dependency", "--licenses")
    further = [option for option in site.sbatch if not option.startswith(sizing)]
    options = {"ntasks": 1, "kill-on-invalid-dep": "yes"}
    head = _head(site, command, out / "slurm-%j.log", options, further)
    return f"{head}\n{shlex.join([*_program(site), *command, '--gather'])}\n"


def _head(
    site: Site, command: Sequence[str], log: Path, own: Mapping[str, object], further: list[str]
) -> str:
    folder = str(log.parent.absolute())
    if "\\" in folder or not folder.isprintable():
        raise InputError(Fault("SLURM cannot write its log into a folder of this name", folder))
    options = {
        "job-name": site.job_name or f"vpp-reserve-{command[0]}",
        "partition": site.partition,
        "account": site.account,
        "time": site.time,
        "mem": site.mem,
        "mem-per-cpu": site.mem_per_cpu,
        **own,
        "output": f"{folder.replace('%', '%%')}/{log.name}",
        "open-mode": "append",
    }
    given = [f"--{name}={value}" for name, value in options.items() if value is not None]
    lines = [
        "#!/bin/bash",
        *(f"#SBATCH {_quoted(option)}" for option in [*given, "--requeue", *further]),
    ]
    lines += ["", f"cd {shlex.quote(str(Path.cwd()))} || exit 1"]
    if site.setup:
        lines += ["set -e", *site.setup, "set +e"]
    return "\n".join(lines) + "\n"


def _quoted(option: str) -> str:
    """Quote an option's value by sbatch's rules, which are not the shell's."""
    name, equals, value = option.partition("=")
    if re.fullmatch(r"[\w%@:,./+=-]*", value, re.ASCII):
        return option
    return name + equals + '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'


def _launcher(site: Site) -> list[str]:
    if site.launcher is not None:
        try:
            return shlex.split(site.launcher)
        except ValueError as error:
            raise InputError(Fault(str(error), column="launcher", value=site.launcher)) from None
    # --wait ends the job after a rank has died. Killing at once would hide the exit status 75,
    # by which a stopped command asks to be requeued.
    return (
        ["srun", "--kill-on-bad-exit=0", "--wait=30"] if uses_mpi(site) else ["srun", "--ntasks=1"]
    )


def _choice_of_plugin(site: Site) -> str:
    """Write shell code that sets $mpi. Only the job can tell, after --setup has loaded modules."""
    lines = [
        "# srun must speak the protocol of the MPI library that mpi4py loads here.",
        f"case $({shlex.join([_program(site)[0], '-c', _PRINT_LIBRARY])}) in",
        *(f"    *{shlex.quote(name)}*) mpi=--mpi={to} ;;" for name, to in SRUN_PLUGINS.items()),
        f"    *) mpi=--mpi={DEFAULT_SRUN_PLUGIN} ;;",
        "esac",
    ]
    return "\n".join(lines) + "\n"


def uses_mpi(site: Site) -> bool:
    per_node = any(option.startswith("--ntasks") for option in site.sbatch)
    return per_node or (site.tasks or site.nodes or 1) > 1


def _program(site: Site) -> list[str]:
    return [site.python or sys.executable, "-m", "vpp_reserve"]
