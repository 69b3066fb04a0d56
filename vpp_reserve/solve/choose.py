"""Which solver to use, and why."""

import numpy as np

from vpp_reserve.choices import SolverName
from vpp_reserve.errors import InputError, RunError
from vpp_reserve.solve.highs import Highs
from vpp_reserve.solve.program import Program, Role
from vpp_reserve.solve.protocol import Solver


def choose_solver(name: SolverName, program: Program) -> tuple[Solver, str]:
    if name == "highs":
        return Highs(), "as asked"
    try:
        return _gurobi_for(
            program
        ), "as asked" if name == "gurobi" else "its licence admits this model"
    except RunError as obstacle:
        if name == "gurobi":
            raise InputError(f"solver = gurobi: {obstacle}") from None
        return Highs(), str(obstacle)


def _gurobi_for(program: Program) -> Solver:
    try:
        from vpp_reserve.solve.gurobi import Gurobi
    except ImportError:
        raise RunError("Gurobi is not installed; it comes with the extra 'gurobi'") from None
    # Count every lazy row, or a size-limited licence could fail in the middle of a run.
    rows = program.rows.take(np.flatnonzero(program.role != Role.DEFINITION))
    ranged = np.isfinite(rows.lower) & np.isfinite(rows.upper) & (rows.lower < rows.upper)
    size = program.continuous + program.binaries, len(rows) + int(ranged.sum())
    gurobi = Gurobi()
    try:
        gurobi.check_licence(*size)
    except RunError as error:
        reason = str(error).split(";")[0]
        raise RunError(f"{reason}, for {size[0]:,} variables and up to {size[1]:,} rows") from None
    return gurobi
