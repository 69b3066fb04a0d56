"""`vpp-reserve day`."""

from typing import Annotated

import typer

import vpp_reserve
from vpp_reserve.cli import arguments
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
    part: arguments.PartOption = None,
    gather: arguments.GatherOption = False,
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
        part=arguments.parsed_part(part),
        gather=gather,
        progress=True,
    )
    if is_root():
        print(f"Part {part} is done." if result is None else day_summary(result, out))
