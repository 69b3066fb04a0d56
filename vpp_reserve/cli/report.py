"""`vpp-reserve report`."""

from pathlib import Path
from typing import Annotated

import typer

import vpp_reserve
from vpp_reserve.cli.arguments import JsonOption, RunArgument
from vpp_reserve.cli.printing import print_result


def report(
    run: RunArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Instead of the run's report.html.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Draw a run's report again."""
    file = vpp_reserve.write_report(run, out)
    print_result(None, str(file), as_json, path=file)
