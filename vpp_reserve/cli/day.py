"""`vpp-reserve day`."""

import re
from typing import Annotated

import typer

import vpp_reserve
from vpp_reserve.cli import arguments
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.parallel.mpi import is_root


def day(
    cases: arguments.CasesArgument,
    date: Annotated[str, typer.Option(metavar="YYYY-MM-DD", help="The local day.")],
    out: arguments.OutOption,
    method: arguments.MethodOption = "guided",
    samples: arguments.SamplesOption = None,
    seed: arguments.SeedOption = 0,
    solver: arguments.SolverOption = "auto",
    workers: arguments.WorkersOption = None,
    curve: arguments.CurveOption = True,
    branching: arguments.BranchingOption = True,
    force: arguments.ForceOption = False,
    resume: arguments.ResumeOption = False,
    part: Annotated[
        str | None, typer.Option(metavar="K/N", help="Solve only this share of the windows.")
    ] = None,
    gather: Annotated[bool, typer.Option("--gather", help="Write the run from its parts.")] = False,
    overrides: arguments.SetOption = None,
) -> None:
    """The reliable quantity and the supply curve of every window of a day."""
    from vpp_reserve.cli.run_summary import day_summary

    result = vpp_reserve.assess_day(
        cases,
        date,
        out,
        overrides=overrides or (),
        method=method,
        samples=samples,
        seed=seed,
        solver=solver,
        workers=workers,
        curve=curve,
        branching=branching,
        force=force,
        resume=resume,
        part=None if part is None else _part(part),
        gather=gather,
        progress=True,
    )
    if is_root():
        print(f"Part {part} is done." if result is None else day_summary(result, out))


def _part(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)):
        raise InputError(Fault("must be K/N, such as 2/8", column="part", value=text))
    return int(match[1]), int(match[2])
