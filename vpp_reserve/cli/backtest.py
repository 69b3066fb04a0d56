"""`vpp-reserve backtest`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from vpp_reserve.cli.arguments import CasesArgument, OutOption
from vpp_reserve.cli.long_command import run_or_prepare, with_flags
from vpp_reserve.run_options import MANY_WINDOWS


@with_flags(MANY_WINDOWS)
def backtest(
    context: typer.Context,
    cases: CasesArgument,
    first_day: Annotated[str, typer.Option("--from", metavar="YYYY-MM-DD", help="The first day.")],
    last_day: Annotated[str, typer.Option("--to", metavar="YYYY-MM-DD", help="The last day.")],
    out: OutOption,
    capacity_prices: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="time and price_per_mw_h, or a column for each product."),
    ] = None,
    activation: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Run each day against these calls.")
    ] = None,
    lead_min: Annotated[
        float, typer.Option(metavar="MIN", help="How far ahead recharging is traded.")
    ] = 30,
    penalty_factor: Annotated[
        float, typer.Option(metavar="F", help="Times the payment, for reserve that is missing.")
    ] = 1,
    **options: Any,
) -> object:
    """What the promises of past days would have done, and earned."""
    from vpp_reserve.studies.backtest.study import prepare_backtest

    options |= {"activation": activation, "lead_min": lead_min, "penalty_factor": penalty_factor}
    given = cases, first_day, last_day, out, capacity_prices
    return run_or_prepare(context, prepare_backtest, out, *given, **options)
