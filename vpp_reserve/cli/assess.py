"""`vpp-reserve assess`."""

import vpp_reserve
from vpp_reserve.cli import arguments
from vpp_reserve.parallel.mpi import is_root


def assess(
    cases: arguments.CasesArgument,
    out: arguments.OutOption,
    method: arguments.MethodOption = "subset",
    samples: arguments.SamplesOption = None,
    seed: arguments.SeedOption = 0,
    solver: arguments.SolverOption = "auto",
    workers: arguments.WorkersOption = None,
    curve: arguments.CurveOption = True,
    branching: arguments.BranchingOption = True,
    force: arguments.ForceOption = False,
    resume: arguments.ResumeOption = False,
    overrides: arguments.SetOption = None,
) -> None:
    """The reliable quantity and the supply curve of one window."""
    from vpp_reserve.cli.run_summary import run_summary

    run = vpp_reserve.assess(
        cases,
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
        progress=True,
    )
    if is_root():
        print(run_summary(run, out))
