"""g(z): the reserve of one realisation."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.errors import RunError
from vpp_reserve.solve.integer import NODE_LIMIT, Solution, branch, repair
from vpp_reserve.solve.limits import (
    Limit,
    binding_limits,
    elastic_relaxation,
    least_violating,
    unmet_limits,
)
from vpp_reserve.solve.operation import Operation
from vpp_reserve.solve.program import Program
from vpp_reserve.solve.protocol import Solver
from vpp_reserve.solve.relaxation import Relaxation

# Rounding off the solvers' noise lets equal reserves tie exactly.
_DECIMALS = 6


class Reserve(NamedTuple):
    reserve_kw: float  # of a feasible operation; 0 if there is none
    bound_kw: float
    feasible: bool

    @classmethod
    def of(cls, solution: Solution) -> "Reserve":
        if solution.infeasible:
            return cls(0.0, 0.0, False)
        value_kw, bound_kw = (
            max(0.0, round(-v, _DECIMALS)) for v in (solution.value, solution.bound)
        )
        return cls(value_kw, bound_kw, True)


class ReserveFunction:
    """A function of z alone: no result depends on the calls before it, or on the process."""

    def __init__(self, program: Program, solver: Solver) -> None:
        self.program, self.solver = program, solver

    def __getstate__(self) -> dict[str, object]:
        return {"program": self.program, "solver": self.solver}  # each process loads its own LP

    def __call__(self, z: Floats) -> Reserve:
        return Reserve.of(self.solve(z))

    def tightened(self, z: Floats) -> Reserve:
        return Reserve.of(self.solve(z, nodes=NODE_LIMIT))

    def explained(self, z: Floats, nodes: int | None = 0) -> tuple[Reserve, tuple[Limit, ...]]:
        """The reserve and the limits that bind, or else the limits that cannot be met."""
        solution = self.solve(z, nodes)
        if solution.x is None:
            return Reserve.of(solution), unmet_limits(self._elastic, z)
        return Reserve.of(solution), binding_limits(self.lp, solution.x)

    def operated(self, z: Floats, nodes: int | None = 0) -> Operation:
        """What every device does to give the reserve, or else to break the limits least."""
        if (x := self.solve(z, nodes).x) is not None:
            return Operation.of(self.lp, x)
        return Operation.of(self._elastic, least_violating(self._elastic, z), feasible=False)

    def solve(self, z: Floats, nodes: int | None = 0) -> Solution:
        """`nodes` limits branch and bound: 0 stops at the repaired value, None at the optimum."""
        if not np.isfinite(z).all():
            raise ValueError(f"z must be finite: {z}")
        try:
            self.lp.restart(*self.program.bounds_at(z))
            solution = repair(self.lp)
            if nodes != 0 or solution.x is None:
                solution = branch(self.lp, solution, NODE_LIMIT if nodes == 0 else nodes)
            if solution.x is None:
                solution = branch(self.lp, solution, None)
            if solution.x is None and not solution.infeasible:
                raise RunError(f"{self.solver.name} found neither a solution nor that none exists")
        except RunError as error:
            raise RunError(f"{error}, for z = {z.tolist()}") from None
        return solution

    @cached_property
    def lp(self) -> Relaxation:
        cost = np.zeros(self.program.continuous)
        cost[self.program.reserve] = -1
        lp = Relaxation(self.program, self.solver, cost)
        lp.prepare(self.program.probes())
        return lp

    @cached_property
    def _elastic(self) -> Relaxation:
        return elastic_relaxation(self.program, self.solver)
