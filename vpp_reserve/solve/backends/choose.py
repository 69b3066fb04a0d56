"""Finds a solver by name, and tests whether Gurobi can be used."""

import sys
from typing import NamedTuple

import numpy as np

from vpp_reserve.errors import RunError
from vpp_reserve.solve.backends.highs import Highs
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.program import Program, Role


class Size(NamedTuple):
    columns: int
    rows: int

    @classmethod
    def of(cls, program: Program) -> "Size":
        """Count columns and rows, lazy ones too, so that a limited licence cannot fail mid-run."""
        lower, upper = program.rows.lower, program.rows.upper
        ranged = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
        rows = (1 + ranged)[program.role != Role.DEFINITION].sum()
        return cls(program.continuous + program.binaries, int(rows))


ANY_SIZE = Size(10_000, 10_000)  # beyond what a size-limited licence admits


def solver_named(name: str) -> Solver:
    if name == "highs":
        return Highs()
    from vpp_reserve.solve.backends.gurobi import Gurobi

    return Gurobi()


def gurobi_obstacle(size: Size) -> str | None:
    """Say why Gurobi cannot solve a model of this size here, or return None if it can."""
    try:
        from vpp_reserve.solve.backends.gurobi import Gurobi
    except ImportError:
        return "Gurobi is not installed; it comes with the extra 'gurobi'"
    try:
        Gurobi().check_licence(*size)
    except RunError as error:
        return " ".join(str(error).split(";")[0].split())
    return None


def gurobi_notice() -> str | None:
    """Return what Gurobi's licence says of its permitted use, once `gurobi_obstacle` found none."""
    from vpp_reserve.solve.backends.gurobi import Gurobi

    return Gurobi().licence_notice()


def release_gurobi() -> None:
    """Give back this process's licence token, if it took one."""
    if module := sys.modules.get("vpp_reserve.solve.backends.gurobi"):
        module.Gurobi().release_licence()
