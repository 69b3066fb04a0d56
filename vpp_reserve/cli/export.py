"""`vpp-reserve export`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

import vpp_reserve
from vpp_reserve.choices import BidFormat, UpTo
from vpp_reserve.cli.arguments import JsonOption
from vpp_reserve.cli.printing import print_facts
from vpp_reserve.outputs.facts.sheet import Fact


def export(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a run.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The bid file to write.")],
    format: Annotated[BidFormat, typer.Option(help="A table is .csv or .xlsx.")] = "table",
    market: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="The product, bidder and markup.")
    ] = None,
    replaces: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The bid file that was sent before.")
    ] = None,
    up_to: Annotated[UpTo, typer.Option(help="Bid up to q_safe_kw, or to q_max_kw.")] = "safe",
    scale: Annotated[
        bool, typer.Option(help="Keep a day to the share that is feasible together.")
    ] = True,
    market_day: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="Fingrid's Central European day."
        ),
    ] = None,
    allow_empty: Annotated[
        bool, typer.Option("--allow-empty", help="With nothing to bid, exit 0 and leave no FILE.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Bids from a run, as a file for a market or a bidding tool."""
    done = vpp_reserve.export_bids(
        run,
        out,
        format=format,
        market=market,
        replaces=replaces,
        up_to=up_to,
        scale=scale,
        market_day=market_day.date() if market_day else None,
        allow_empty=allow_empty,
    )
    advice = "" if format == "fingrid" else ". If it was sent, withdraw its bids"
    earlier = Fact("Earlier file", f"kept as {done.kept}{advice}" if done.kept else "")
    print_facts(done, as_json, earlier, bids=done.bids.to_dict("records"))
