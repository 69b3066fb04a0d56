"""Arguments that several commands share."""

import re
from pathlib import Path
from typing import Annotated

import typer

from vpp_reserve.choices import Method, SolverName
from vpp_reserve.errors import Fault, InputError

CaseArgument = Annotated[
    Path, typer.Argument(metavar="CASE", help="A case folder, or its case.toml.", readable=False)
]
CasesArgument = Annotated[
    list[Path],
    typer.Argument(
        metavar="CASE...",
        help="A case folder or its case.toml; several are a pool.",
        readable=False,
    ),
]
RunArgument = Annotated[
    Path, typer.Argument(metavar="RUN", help="A run's folder, or its results.h5.")
]
QuantityOption = Annotated[
    float | None, typer.Option(metavar="Q", help="In each window. [default: its safe quantity]")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a setting. Can be repeated."),
]
SolverOption = Annotated[
    SolverName, typer.Option(help="auto takes Gurobi if its licence admits the model.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]

OutOption = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write the run to.")]
MethodOption = Annotated[Method, typer.Option(help="How to estimate the quantile.")]
SamplesOption = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Solves: a level for subset (1000), after learning for guided (256), "
        "in all for mc and lhs (10 / risk).",
    ),
]
SeedOption = Annotated[int, typer.Option(metavar="S", help="One seed gives one answer.")]
WorkersOption = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. [default: the free cores]")
]
CurveOption = Annotated[bool, typer.Option(help="Compute the supply curve.")]
BranchingOption = Annotated[
    bool, typer.Option(help="Use branch and bound where it changes the answer.")
]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace a run in DIR.")]
ResumeOption = Annotated[bool, typer.Option("--resume", help="Continue the run in DIR, if any.")]
PartOption = Annotated[
    str | None, typer.Option(metavar="K/N", help="Solve only this share of the windows.")
]
GatherOption = Annotated[bool, typer.Option("--gather", help="Write the run from its parts.")]


def parsed_part(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)):
        raise InputError(Fault("must be K/N, such as 2/8", column="part", value=text))
    return int(match[1]), int(match[2])
