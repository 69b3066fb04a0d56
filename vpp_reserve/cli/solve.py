"""`vpp-reserve solve`."""

from pathlib import Path
from typing import Annotated

import typer

import vpp_reserve
from vpp_reserve.cli.arguments import CaseArgument, JsonOption, SetOption, SolverOption
from vpp_reserve.cli.printing import print_result
from vpp_reserve.cli.text import kw, table
from vpp_reserve.parallel.mpi import is_root


def solve(
    case: CaseArgument,
    exact: Annotated[bool, typer.Option("--exact", help="Prove the optimum to 0.01%.")] = False,
    solver: SolverOption = "auto",
    as_json: JsonOption = False,
    overrides: SetOption = None,
    write_model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the MILP, as .lp or .mps.")
    ] = None,
) -> None:
    """The reserve at the forecast, and what limits it."""
    from vpp_reserve.solve.gains import limiting  # late, so that --help loads no solver

    result = vpp_reserve.solve_forecast(
        case, overrides=overrides or (), exact=exact, solver=solver, write_model=write_model
    )
    if not is_root():
        return
    rows = [
        ("Reserve at the forecast", kw(result.reserve_kw, 3)),
        ("Proven upper bound", kw(result.bound_kw, 3, up=True)),
        ("AC power flow", str(result.ac_correction or "")),
    ]
    if result.zero_reason:
        rows.append(("Why none", result.zero_reason))
    else:
        rows.append(("Limited by", "\n".join(limiting(result.gains, result.limits))))
    rows.append(("Model", str(write_model or "")))
    print_result(result, table(rows), as_json)
