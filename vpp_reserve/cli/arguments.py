"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from vpp_reserve.choices import SolverName

CaseArgument = Annotated[
    Path, typer.Argument(metavar="CASE", help="A case folder, or its case.toml.", readable=False)
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a setting. Can be repeated."),
]
SolverOption = Annotated[
    SolverName, typer.Option(help="auto takes Gurobi if its licence admits the model.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
