"""`vpp-reserve init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import vpp_reserve
from vpp_reserve.inputs.examples.init import (
    DEFAULT_EXAMPLE,
    FLEET_EXAMPLE,
    PARK_EXAMPLE,
    POOL_EXAMPLE,
    STUDY_EXAMPLE,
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
) -> None:
    """Write a case that runs, for you to edit."""
    written = vpp_reserve.init_case(folder, example=example, network=network)
    if example == FLEET_EXAMPLE:
        print(f"Wrote {written}, prices and activation. All are generated, not measured. Next:")
        print(f"  vpp-reserve fcrd bid {shlex.quote(str(written))} --confidence 0.95 --out bids")
    elif example == STUDY_EXAMPLE:
        case, activation = shlex.quote(str(folder)), shlex.quote(str(folder / "activation.csv"))
        print(f"Wrote {written} and its tables. All are generated, not measured. Next:")
        print(f"  vpp-reserve study duration {case} --activation {activation} \\")
        print("    --out durations --samples 128 \\")
        print("    --day winter=2024-01-15 --day spring,autumn=2024-04-15 --day summer=2024-07-15")
    elif example == POOL_EXAMPLE:
        cases = shlex.join(str(folder / f"{name}.toml") for name in ("case", "depot", "blocks"))
        print(f"Wrote three cases into {folder}. Their data are generated, not measured. Next:")
        _print_way_to_bids(cases, folder, "fingrid", "bids.xml")
    elif example == PARK_EXAMPLE:
        print(f"Wrote {written} and its tables. All are made up, not measured. Next:")
        _print_way_to_bids(shlex.quote(str(folder)), folder, "regelleistung", "bids.json")
    else:
        print(f"Wrote {written} and its tables. Next:")
        print(f"  vpp-reserve assess {shlex.quote(str(folder))} --out run")


def _print_way_to_bids(cases: str, folder: Path, format: str, bid_file: str) -> None:
    market = shlex.quote(str(folder / "market.toml"))
    print(f"  vpp-reserve day {cases} --date 2024-04-15 --out run")
    print(f"  vpp-reserve export run --format {format} --market {market} --out {bid_file}")
