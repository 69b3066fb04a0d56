"""`vpp-reserve init`."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

import vpp_reserve
from vpp_reserve.cli.arguments import JsonOption
from vpp_reserve.cli.printing import print_result
from vpp_reserve.inputs.examples.init import (
    DEFAULT_EXAMPLE,
    FLEET_EXAMPLE,
    HISTORY_EXAMPLE,
    PARK_EXAMPLE,
    POOL_EXAMPLE,
    STUDY_EXAMPLE,
    TRADING_EXAMPLE,
    example_names,
)


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the case.")],
    example: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=f"One of {', '.join(example_names())}. [default: {DEFAULT_EXAMPLE}]",
        ),
    ] = None,
    network: Annotated[
        str | None,
        typer.Option(
            metavar="SOURCE",
            help="Start from your own grid: pandapower JSON or .xlsx, MATPOWER .m, "
            "Swiss-PDGs GeoJSON, pandapower:NAME or simbench:CODE.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a case that runs, for you to edit."""
    written = vpp_reserve.init_case(folder, example=example, network=network)
    print_result(None, "\n".join(_next_steps(written, folder, example)), as_json, path=written)


def _next_steps(written: Path, folder: Path, example: str | None) -> Iterator[str]:
    if example == FLEET_EXAMPLE:
        yield f"Wrote {written}, prices and activation. All are generated, not measured. Next:"
        yield f"  vpp-reserve fcrd bid {shlex.quote(str(written))} --out bids"
    elif example == STUDY_EXAMPLE:
        case, activation = shlex.quote(str(folder)), shlex.quote(str(folder / "activation.csv"))
        yield f"Wrote {written} and its tables. All are generated, not measured. Next:"
        yield f"  vpp-reserve study duration {case} --activation {activation} \\"
        yield "    --out durations --samples 128 \\"
        yield "    --day winter=2024-01-15 --day spring,autumn=2024-04-15 --day summer=2024-07-15"
    elif example == HISTORY_EXAMPLE:
        case, prices = shlex.quote(str(folder)), shlex.quote(str(folder / "capacity_prices.csv"))
        yield f"Wrote {written} and its tables. Their history is generated, not measured. Next:"
        yield f"  vpp-reserve check {case}"
        yield f"  vpp-reserve backtest {case} --from 2024-05-06 --to 2024-06-02 --out backtest \\"
        yield f"    --capacity-prices {prices} --samples 100"
    elif example == TRADING_EXAMPLE:
        case, prices = shlex.quote(str(folder)), shlex.quote(str(folder / "capacity_prices.csv"))
        yield f"Wrote {written} and its tables. Their prices are generated, not real. Next:"
        yield f"  vpp-reserve plan {case} --date 2024-06-12 --capacity-prices {prices} --out plan"
    elif example == POOL_EXAMPLE:
        cases = shlex.join(str(folder / f"{name}.toml") for name in ("case", "depot", "blocks"))
        yield f"Wrote three cases into {folder}. Their data are generated, not measured. Next:"
        yield from _way_to_bids(cases, folder, "fingrid", "bids.xml")
    elif example == PARK_EXAMPLE:
        yield f"Wrote {written} and its tables. All are made up, not measured. Next:"
        yield from _way_to_bids(shlex.quote(str(folder)), folder, "regelleistung", "bids.json")
    else:
        yield f"Wrote {written} and its tables. Next:"
        yield f"  vpp-reserve assess {shlex.quote(str(folder))} --out run"


def _way_to_bids(cases: str, folder: Path, format: str, bid_file: str) -> Iterator[str]:
    market = shlex.quote(str(folder / "market.toml"))
    yield f"  vpp-reserve day {cases} --date 2024-04-15 --out run"
    yield f"  vpp-reserve export run --format {format} --market {market} --out {bid_file}"
