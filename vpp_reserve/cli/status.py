"""`vpp-reserve status`."""

from pathlib import Path
from typing import Annotated

import typer

import vpp_reserve
from vpp_reserve.cli.arguments import JsonOption
from vpp_reserve.cli.printing import print_result
from vpp_reserve.cli.text import table


def status(
    folder: Annotated[
        Path, typer.Argument(metavar="RUN", help="The folder of a run, or a schedule's file.")
    ],
    as_json: JsonOption = False,
) -> None:
    """What a run has done, and what is left."""
    found = vpp_reserve.run_status(folder)
    total = found.windows_done + len(found.windows_left)
    advice = "; repeat its command with --resume" if found.state == "stopped" else ""
    rows = [
        ("State", found.state + advice),
        ("Jobs", "\n".join(f"{job} {state}" for job, state in found.jobs.items())),
        ("Cluster", found.cluster or ""),
        ("Done", f"{found.windows_done} of {total} windows" if total else "nothing yet"),
        ("Left", "\n".join(f"{start}: {stage}" for start, stage in found.windows_left.items())),
    ]
    print_result(found, table(rows), as_json)
