"""`vpp-reserve solve`."""

from pathlib import Path
from typing import Annotated

import typer

import vpp_reserve
from vpp_reserve.cli.arguments import CasesArgument, JsonOption, SetOption, SolverOption
from vpp_reserve.cli.printing import print_facts
from vpp_reserve.outputs.facts.sheet import Fact
from vpp_reserve.parallel.mpi import is_root


def solve(
    case: CasesArgument,
    exact: Annotated[bool, typer.Option("--exact", help="Prove the optimum to 0.01%.")] = False,
    solver: SolverOption = "auto",
    as_json: JsonOption = False,
    overrides: SetOption = None,
    write_model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the MILP, as .lp or .mps.")
    ] = None,
) -> None:
    """The reserve at the forecast, and what limits it."""
    result = vpp_reserve.solve_forecast(
        case, overrides=overrides or (), exact=exact, solver=solver, write_model=write_model
    )
    if is_root():
        print_facts(result, as_json, Fact("Model", str(write_model or "")))
