"""`vpp-reserve schedule`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vpp_reserve.cli import arguments
from vpp_reserve.cli.long_command import run_or_prepare
from vpp_reserve.cli.text import kw, percent, table

if TYPE_CHECKING:
    from vpp_reserve.reserve.schedule import Schedule


def schedule(
    context: typer.Context,
    run: arguments.RunArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .csv or .xlsx file to write.")],
    quantity_kw: arguments.QuantityOption = None,
    as_json: arguments.JsonOption = False,
    awards: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="What was won: start, direction, quantity_mw."),
    ] = None,
    nomination: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Also find the net export to nominate.")
    ] = None,
    workers: arguments.WorkersOption = None,
    force: Annotated[bool, typer.Option("--force", help="Start afresh after a stop.")] = False,
    resume: Annotated[
        bool,
        typer.Option("--resume", help="Go on after a stop, or refuse if an input has changed."),
    ] = False,
) -> object:
    """The cheapest operation that holds a quantity or the awards, and its nomination."""
    from vpp_reserve.reserve.schedule import prepare_schedule

    return run_or_prepare(
        context,
        prepare_schedule,
        partial(_summary, out=out, nomination=nomination),
        run,
        out,
        as_json=as_json,
        json_fields=lambda found: {"path": out, "rows": len(found.table)},
        quantity_kw=quantity_kw,
        awards=awards,
        nomination=nomination,
        workers=workers,
        force=force,
        resume=resume,
    )


def _summary(found: "Schedule", out: Path, nomination: Path | None) -> str:
    steps = found.table.drop_duplicates("start")
    changes = steps[steps.quantity_kw.diff() != 0]
    held = [f"{kw(row['quantity_kw'])} from {row['start'][11:16]}" for _, row in changes.iterrows()]
    cost = f"{found.cost:.2f} {found.currency} (energy bought, less energy sold, and running costs)"
    if found.cost_gap >= 0.005:
        cost += f"; a better solution could save up to {found.cost_gap:.2f}"
    rows = [("Holds", ", ".join(held)), ("Valid", _validity(found)), ("Cost", cost)]
    rows.append(("File", f"{out}, {len(found.table):,} rows"))
    rows.append(("Nomination", str(nomination or "")))
    rows.append(("Earlier file", "\n".join(f"kept as {file}" for file in found.kept)))
    return table(rows)


def _validity(found: "Schedule") -> str:
    if not found.reliability:
        return "at the forecast only; --nomination finds a net export that holds, or says why not"
    if not found.covers:
        return "at the forecast only, as no window holds reserve"
    spans = ", ".join(f"{start:%H:%M} to {end:%H:%M}" for start, end in found.covers)
    text = f"at {percent(found.reliability)} reliability"
    if all(found.quantities_kw):
        text += " in every window" if len(found.covers) > 1 else f", {spans}"
    else:
        text += f" only in the windows that were won, {spans}, and at the forecast in the others"
    return f"{text}; the devices' powers are the forecast's"
