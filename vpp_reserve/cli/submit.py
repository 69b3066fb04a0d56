"""`vpp-reserve submit`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

import vpp_reserve
from vpp_reserve.cli.arguments import JsonOption
from vpp_reserve.cli.printing import print_result


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def submit(
    command: Annotated[list[str], typer.Argument(metavar="-- COMMAND...", help="A long command.")],
    tasks: Annotated[int | None, _option("N", "MPI ranks.", "--tasks", "--ntasks", "-n")] = None,
    nodes: Annotated[int | None, _option("N", "Nodes.", "--nodes", "-N")] = None,
    cpus_per_task: Annotated[int | None, _option("N", "With one task: its workers.")] = None,
    time: Annotated[str | None, _option("H:M:S", "The time limit of each start.")] = None,
    mem: Annotated[
        str | None, _option("SIZE", "Memory for each node.", "--mem", "--memory")
    ] = None,
    mem_per_cpu: Annotated[str | None, _option("SIZE", "Memory for each core.")] = None,
    partition: Annotated[str | None, _option("NAME", "The partition.")] = None,
    account: Annotated[str | None, _option("NAME", "The account.")] = None,
    job_name: Annotated[str | None, _option("NAME", "The job's name.")] = None,
    setup: Annotated[
        list[str] | None,
        _option("LINE", "Shell code to run first, such as module load. Repeatable."),
    ] = None,
    launcher: Annotated[
        str | None,
        _option("WORDS", "What starts the ranks. [default: srun, with the --mpi that fits]"),
    ] = None,
    python: Annotated[str | None, _option("PATH", "The nodes' Python. [default: this one]")] = None,
    sbatch: Annotated[
        list[str] | None, _option("OPTION", "Any other, as in --sbatch=--qos=long. Repeatable.")
    ] = None,
    max_requeues: Annotated[
        int | None, _option("N", "Give up after this many. [default: 20]")
    ] = None,
    array: Annotated[int | None, _option("N", "Split the windows among N jobs.")] = None,
    site: Annotated[
        Path | None, _option("FILE", "A TOML file of these options. [default: $VPP_RESERVE_SITE]")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print the script.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Queue a long command as a SLURM job that survives pre-emption."""
    options = {name: value for name, value in locals().items() if name != "as_json"}
    submission = vpp_reserve.submit(**options)
    if dry_run:
        then = "\n# ---- A second job, queued with --dependency=afterany on the first ----\n"
        lines = [then.join(submission.scripts).removesuffix("\n")]
    else:
        lines = [f"Follow it with: vpp-reserve status {shlex.quote(str(submission.out))}"]
        if submission.cluster:
            lines.append(f"Give SLURM's own commands --clusters={submission.cluster}")
        if len(submission.job_ids) > 1:
            lines.append(f"The array is job {submission.job_ids[0]}. The job that gathers it is:")
        lines.append(submission.job_ids[-1])
    print_result(submission, "\n".join(lines), as_json)
