"""`vpp-reserve verify`."""

from pathlib import Path
from typing import Annotated

import typer

from vpp_reserve.cli import arguments
from vpp_reserve.cli.long_command import run_or_prepare

FAILS_STATUS = 3


def verify(
    context: typer.Context,
    run: arguments.RunArgument,
    quantity_kw: arguments.QuantityOption = None,
    samples: Annotated[int, typer.Option(metavar="N", help="Draws for each window.")] = 10_000,
    fixed_baseline: Annotated[
        bool,
        typer.Option("--fixed-baseline", help="Hold the net exchange at the forecast's schedule."),
    ] = False,
    as_json: arguments.JsonOption = False,
    seed: arguments.SeedOption = 0,
    solver: arguments.SolverOption = "auto",
    workers: arguments.WorkersOption = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For checkpoint and result. [default: under RUN/verify]"),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Start afresh.")] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on after a stop.")] = False,
    ac: Annotated[
        bool, typer.Option("--ac", help="Ask for an operation that holds in AC.")
    ] = False,
    whole_day: Annotated[
        bool, typer.Option("--whole-day", help="Try all of a day's bids together.")
    ] = False,
) -> object:
    """Try a run's bids on fresh draws. Exits with 3 if they fail."""
    from vpp_reserve.reserve.verify import prepare_verify

    return run_or_prepare(
        context,
        prepare_verify,
        None,
        run,
        as_json=as_json,
        status=lambda found: FAILS_STATUS if found.verdict == "fails" else 0,
        quantity_kw=quantity_kw,
        samples=samples,
        fixed_baseline=fixed_baseline,
        seed=seed,
        solver=solver,
        workers=workers,
        out=out,
        force=force,
        resume=resume,
        ac=ac,
        whole_day=whole_day,
    )
