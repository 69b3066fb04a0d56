"""`vpp-reserve assess`."""

from pathlib import Path
from typing import Annotated

import typer

import vpp_reserve
from vpp_reserve.choices import Method
from vpp_reserve.cli.arguments import CaseArgument, SetOption, SolverOption
from vpp_reserve.parallel.mpi import is_root


def assess(
    case: CaseArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write the run to.")],
    method: Annotated[
        Method, typer.Option(help="Subset simulation, Monte Carlo or Latin hypercubes.")
    ] = "subset",
    samples: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Draws per level for subset (1000); all draws for mc and lhs (10 / the risk).",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="One seed gives one answer.")] = 0,
    solver: SolverOption = "auto",
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. [default: the free cores]")
    ] = None,
    curve: Annotated[bool, typer.Option(help="Compute the supply curve.")] = True,
    branching: Annotated[
        bool, typer.Option(help="Use branch and bound where it changes the answer.")
    ] = True,
    force: Annotated[bool, typer.Option("--force", help="Replace a run in DIR.")] = False,
    overrides: SetOption = None,
) -> None:
    """The reliable quantity and the supply curve of one window."""
    from vpp_reserve.cli.run_summary import run_summary

    run = vpp_reserve.assess(
        case,
        out,
        overrides=overrides or (),
        method=method,
        samples=samples,
        seed=seed,
        solver=solver,
        workers=workers,
        curve=curve,
        branching=branching,
        force=force,
        progress=True,
    )
    if is_root():
        print(run_summary(run, out))
