"""`vpp-reserve report`."""

from pathlib import Path
from typing import Annotated

import typer

import vpp_reserve
from vpp_reserve.cli.arguments import RunArgument


def report(
    run: RunArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Instead of the run's report.html.")
    ] = None,
) -> None:
    """Draw a run's report again."""
    print(vpp_reserve.write_report(run, out))
