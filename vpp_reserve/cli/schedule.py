"""`vpp-reserve schedule`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import vpp_reserve
from vpp_reserve.cli import arguments
from vpp_reserve.cli.printing import print_result
from vpp_reserve.cli.text import kw, percent, table

if TYPE_CHECKING:
    from vpp_reserve.reserve.schedule import Schedule


def schedule(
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
) -> None:
    """The cheapest operation that holds a quantity or the awards, and its nomination."""
    found = vpp_reserve.schedule(
        run, out, quantity_kw=quantity_kw, awards=awards, nomination=nomination
    )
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
    print_result(found, table(rows), as_json, path=out, rows=len(found.table))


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
