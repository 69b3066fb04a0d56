"""`vpp-reserve status`."""

from pathlib import Path
from typing import Annotated

import typer

import vpp_reserve
from vpp_reserve.cli.arguments import JsonOption
from vpp_reserve.cli.printing import print_facts


def status(
    folder: Annotated[
        Path, typer.Argument(metavar="RUN", help="The folder of a run, or a schedule's file.")
    ],
    as_json: JsonOption = False,
) -> None:
    """What a run has done, and what is left."""
    found = vpp_reserve.run_status(folder)
    print_facts(found, as_json)
