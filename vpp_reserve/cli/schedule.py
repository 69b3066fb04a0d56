"""`vpp-reserve schedule`."""

from pathlib import Path
from typing import Annotated

import typer

import vpp_reserve
from vpp_reserve.cli import arguments
from vpp_reserve.cli.printing import print_result
from vpp_reserve.cli.text import kw, table


def schedule(
    run: arguments.RunArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .csv or .xlsx file to write.")],
    quantity_kw: arguments.QuantityOption = None,
    as_json: arguments.JsonOption = False,
) -> None:
    """The cheapest operation that holds a quantity, valid at the forecast only."""
    found = vpp_reserve.schedule(run, out, quantity_kw=quantity_kw)
    held = dict.fromkeys(kw(pick(found.quantities_kw)) for pick in (min, max))
    cost = f"{found.cost:.2f} {found.currency} (energy bought, less energy sold, and running costs)"
    if found.cost_gap >= 0.005:
        cost += f"; a better solution could save up to {found.cost_gap:.2f}"
    rows = [("Holds", f"{' to '.join(held)}, at the forecast only"), ("Cost", cost)]
    rows.append(("File", f"{out}, {len(found.table):,} rows"))
    print_result(found, table(rows), as_json, path=out, rows=len(found.table))
