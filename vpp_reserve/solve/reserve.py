"""Computes g(z), the largest reserve that a case can hold in the realisation of the draw z."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.errors import RunError
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.branching import NODE_LIMIT, branch
from vpp_reserve.solve.burning import burning_kw
from vpp_reserve.solve.diving import Solution, round_by_diving
from vpp_reserve.solve.features import Features
from vpp_reserve.solve.gains import Gain, rank_limits
from vpp_reserve.solve.limits import (
    Limit,
    binding_limits,
    elastic_relaxation,
    least_violating,
    unmet_limits,
)
from vpp_reserve.solve.operation import Operation, operations
from vpp_reserve.solve.program import WARM_STARTS, Program
from vpp_reserve.solve.relaxation import Relaxation
from vpp_reserve.solve.visit_cuts import VisitCuts

# Rounding off the solvers' noise lets equal reserves tie exactly.
_DECIMALS = 6
# Scales a cut on the limits' violation into one on the reserve: negative if infeasible, else huge.
_STEEP_KW = 1e9
_ROUNDING_KW = 1e-3  # of a prediction in single precision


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


class Explained(NamedTuple):
    reserve: Reserve
    limits: tuple[Limit, ...]  # those that bind, or else those that cannot be met
    provision_kw: dict[str, float]  # each kind of device's mean change in power on activation
    gains: tuple[Gain, ...] = ()
    burning_kw: float = 0  # the part of the reserve that rests on stores burning energy

    @property
    def burning_share(self) -> float:
        return round(self.burning_kw / self.reserve.reserve_kw, 4) if self.burning_kw else 0.0


class ReserveFunction:
    """The reserve g(z) of one case. No result depends on earlier calls, or on the process."""

    def __init__(self, program: Program, solver: Solver, warm_starts: int = WARM_STARTS) -> None:
        """Set up g. Each warm start costs a solve or two, and pays off over many draws."""
        self.program, self.solver, self.warm_starts = program, solver, warm_starts

    def __getstate__(self) -> dict[str, object]:
        with_solver = ("lp", "_elastic", "_visit_cuts")
        return {name: value for name, value in vars(self).items() if name not in with_solver}

    def __call__(self, z: Floats) -> Reserve:
        return Reserve.of(self.solve(z))

    def solve_milp(self, z: Floats) -> tuple[Reserve, Ints]:
        """Solve by branch and bound. Also return a hint: the columns that it fixed at zero."""
        return Reserve.of(self.solve(z, nodes=NODE_LIMIT)), np.flatnonzero(self.lp.closed)

    def solve_with_hints(self, z: Floats, hints: list[Ints]) -> Reserve:
        """Dive from each hint that `solve_milp` gave for other draws, and keep the best.

        Which stores should charge when is hard to find, but changes little from draw to draw.
        """
        with _naming(z):
            if (relaxed := self._relax(z)) is None:
                return Reserve(0.0, 0.0, False)
            value_kw, bound = 0.0, float(self.lp.cost @ relaxed)
            for hint in hints:
                self.lp.close(np.isin(np.arange(self.program.continuous), hint))
                value_kw = max(value_kw, -round_by_diving(self.lp, self.lp.solve()).value)
        return Reserve.of(Solution(None, -value_kw, bound))

    def explained(self, z: Floats, nodes: int | None = 0, *, ranked: bool = False) -> Explained:
        """Return the reserve, with what limits it and which kinds of device provide it.

        `ranked` also finds `gains` and `burning_kw`, which takes a few more solves.
        """
        solution = self.solve(z, nodes)
        if solution.x is None:
            return Explained(Reserve.of(solution), unmet_limits(self._elastic, z), {})
        provision_kw = self.program.provision.at(solution.x)
        by_kind = {table: round(kw, _DECIMALS) + 0.0 for table, kw in provision_kw.items()}
        found = Explained(Reserve.of(solution), binding_limits(self.lp, solution.x), by_kind)
        if not (ranked and found.reserve.reserve_kw):
            return found
        gains = rank_limits(self.lp, found.reserve.reserve_kw)
        return found._replace(gains=gains, burning_kw=burning_kw(self.lp, solution.x))

    def operation_at(self, z: Floats, nodes: int | None = 0) -> Operation:
        """Find what every device does to give the reserve, or else to break the limits least."""
        if (x := self.solve(z, nodes).x) is not None:
            return operations(self.lp, x)[0]
        return operations(self._elastic, least_violating(self._elastic, z), feasible=False)[0]

    def solve_with_cut(self, z: Floats) -> tuple[Reserve, Floats]:
        """Return the reserve, and a Benders cut on it for every z, as weights on `features`."""
        with _naming(z):
            if (relaxed := self._relax(z)) is not None:
                coefficients = self.features.coefficients(self.lp.benders_cut(relaxed))
                if self.program.uncertainty.chargers:
                    coefficients = self._visit_cuts.tightened(coefficients)
                return Reserve.of(self._round_and_branch(relaxed, 0)), -coefficients
            self._elastic.restart(self.lp.lower, self.lp.upper)
            if (least := self._elastic.solve()) is None:
                raise RunError("the devices cannot follow their own references")
            violation = self.features.coefficients(self._elastic.benders_cut(least))
        return Reserve(0.0, 0.0, False), -_STEEP_KW * violation

    def predict(self, cuts: Floats, uniform: Floats) -> Floats:
        """Evaluate the lowest cut at draws given as Φ(z); −1 where one proves infeasibility."""
        least = (cuts.astype(np.float32) @ self.features(uniform)).min(axis=0).astype(float)
        return np.where(least < -_ROUNDING_KW, -1, least.clip(min=0))

    def solve(self, z: Floats, nodes: int | None = 0) -> Solution:
        """Maximise q, with at most `nodes` of branch and bound: 0 only dives, None has no limit."""
        with _naming(z):
            return self._round_and_branch(self._relax(z), nodes)

    def _relax(self, z: Floats) -> Floats | None:
        if not np.isfinite(z).all():
            raise ValueError(f"z must be finite: {z}")
        self.lp.restart(*self.program.bounds_at(z))
        return self.lp.solve()

    def _round_and_branch(self, relaxed: Floats | None, nodes: int | None) -> Solution:
        solution = round_by_diving(self.lp, relaxed)
        if nodes != 0 or solution.x is None:
            solution = branch(self.lp, solution, NODE_LIMIT if nodes == 0 else nodes)
        if solution.x is None:
            solution = branch(self.lp, solution, None)
        if solution.x is None and not solution.infeasible:
            raise RunError(f"{self.solver.name} found neither a solution nor that none exists")
        return solution

    @cached_property
    def features(self) -> Features:
        return Features.of(self.program)

    @cached_property
    def lp(self) -> Relaxation:
        lp = Relaxation(self.program, self.solver, self.program.reserve_cost())
        lp.prepare(self.program.warm_start_bounds(self.warm_starts))
        return lp

    @cached_property
    def _visit_cuts(self) -> VisitCuts:
        return VisitCuts(self.lp)

    @cached_property
    def _elastic(self) -> Relaxation:
        return elastic_relaxation(self.program, self.solver)


@contextmanager
def _naming(z: Floats) -> Iterator[None]:
    try:
        yield
    except RunError as error:
        raise RunError(f"{error}, for z = {z.tolist()}") from None
