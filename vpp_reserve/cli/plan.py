"""`vpp-reserve plan`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from vpp_reserve.cli.arguments import CasesArgument, OutOption
from vpp_reserve.cli.long_command import run_or_prepare, with_flags
from vpp_reserve.run_options import PLAN


@with_flags(PLAN)
def plan(
    context: typer.Context,
    cases: CasesArgument,
    date: Annotated[str, typer.Option(metavar="YYYY-MM-DD", help="The local day.")],
    out: OutOption,
    capacity_prices: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="time, and each product's price per MW and hour."),
    ] = None,
    products: Annotated[
        str | None, typer.Option(metavar="A,B", help="Bid only for these, as after a gate.")
    ] = None,
    sold: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="What is won already: start, product, quantity_mw."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="Plan the rest of the day, as from 13:00."),
    ] = None,
    any_size: Annotated[
        bool, typer.Option("--any-size", help="No market's minimum or step, as in a larger pool.")
    ] = False,
    **options: Any,
) -> object:
    """What to bid of each product on a day, and what it earns."""
    from vpp_reserve.reserve.plan.job import prepare_plan

    options |= {"products": products, "sold": sold, "start": start, "any_size": any_size}
    given = cases, date, out, capacity_prices
    return run_or_prepare(context, prepare_plan, out, *given, **options)
