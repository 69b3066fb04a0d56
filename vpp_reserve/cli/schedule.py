"""`vpp-reserve schedule`."""

from pathlib import Path
from typing import Annotated

import typer

from vpp_reserve.cli import arguments
from vpp_reserve.cli.long_command import run_or_prepare
from vpp_reserve.outputs.facts.sheet import Fact


def schedule(
    context: typer.Context,
    run: arguments.RunArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .csv or .xlsx file to write.")],
    quantity_kw: arguments.QuantityOption = None,
    as_json: arguments.JsonOption = False,
    awards: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE", help="What was won: start, product or direction, quantity_mw."
        ),
    ] = None,
    nomination: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Also find the net export to nominate.")
    ] = None,
    workers: Annotated[
        int, typer.Option(metavar="N", help="Local processes, for a nomination.")
    ] = 1,
    force: Annotated[bool, typer.Option("--force", help="Start afresh after a stop.")] = False,
    resume: Annotated[
        bool,
        typer.Option("--resume", help="Go on after a stop, or refuse if an input has changed."),
    ] = False,
) -> object:
    """The cheapest operation that holds a reserve, and its nomination."""
    from vpp_reserve.reserve.schedule import prepare_schedule

    return run_or_prepare(
        context,
        prepare_schedule,
        None,
        run,
        out,
        as_json=as_json,
        more_facts=[Fact("File", str(out)), Fact("Nomination", str(nomination or ""))],
        json_fields=lambda found: {"path": out, "rows": len(found.table)},
        quantity_kw=quantity_kw,
        awards=awards,
        nomination=nomination,
        workers=workers,
        force=force,
        resume=resume,
    )
