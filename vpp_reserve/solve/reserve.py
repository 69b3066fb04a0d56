"""Computes g(z), the largest reserve that a case can hold in the realisation of the draw z."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.errors import RunError
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.branching import NODE_LIMIT, branch
from vpp_reserve.solve.burning import burning_kw
from vpp_reserve.solve.cuts import BendersCut
from vpp_reserve.solve.diving import Solution, dive_again, has_clash, round_by_diving
from vpp_reserve.solve.features import Features
from vpp_reserve.solve.gains import Gain, rank_limits
from vpp_reserve.solve.limits import (
    Limit,
    binding_limits,
    elastic_relaxation,
    least_violating,
    unmet_limits,
)
from vpp_reserve.solve.memory import Memory
from vpp_reserve.solve.operation import Operation, operations
from vpp_reserve.solve.pattern import Pattern, prepare_with_pattern
from vpp_reserve.solve.program import WARM_STARTS, Bounds, Program
from vpp_reserve.solve.relaxation import Relaxation
from vpp_reserve.solve.visit_cuts import VisitCuts

Result = TypeVar("Result")

# Rounding off the solvers' noise lets equal reserves tie exactly.
_DECIMALS = 6
# Scales a cut on the limits' violation into one on the reserve: negative if infeasible, else huge.
_STEEP_KW = 1e9
_ROUNDING_KW = 1e-3  # of a prediction in single precision
# In a large program, the last of the MIP gap takes most of the time. This share may stay open.
_LARGE_GAP = 0.004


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
        self._memory = Memory()

    def __getstate__(self) -> dict[str, object]:
        with_solver = ("_prepared", "_elastic", "_visit_cuts")
        return {name: value for name, value in vars(self).items() if name not in with_solver}

    def __call__(self, z: Floats) -> Reserve:
        return self._once(self._dive, z)

    def parts(self, z: Floats) -> Iterator[tuple["ReserveFunction", Floats]]:
        """Yield the functions whose reserves add up to this one, each with its own draw."""
        yield self, z

    def sampled_parts(self, z: Floats) -> Iterator[tuple["ReserveFunction", Floats]]:
        """Yield the parts that stand for all in a supply curve."""
        return self.parts(z)

    def sample_scale(self, *, branching: bool) -> float:
        """Return the factor from the reserve of `sampled_parts` to that of the whole."""
        return 1.0

    def with_proven_bound(self, z: Floats, reserve: Reserve) -> Reserve:
        """Give a result for z a bound that holds for the whole case, also if it is in parts."""
        return reserve

    def solve_milp(self, z: Floats) -> tuple[Reserve, Ints]:
        """Solve by branch and bound. Also return a hint: the columns that it fixed at zero."""
        return self._once(self._branch, z)[:2]

    def solve_with_hints(self, z: Floats, hints: list[Ints]) -> Reserve:
        """Dive from each hint that `solve_milp` gave for other draws, and keep the best.

        Which stores should charge when is hard to find, but changes little from draw to draw.
        """
        if self.program.is_certain:
            return self.solve_milp(z)[0]  # all draws are alike, and the hints came from this
        return self._once(self._dive_from, z, tuple(tuple(hint.tolist()) for hint in hints))

    def best_with_hints(self, z: Floats, hints: list[Ints]) -> Reserve:
        """Return the better of a plain dive and of those from the hints."""
        plain = self(z)
        if plain.bound_kw <= plain.reserve_kw + 10**-_DECIMALS:
            return plain
        return plain._replace(reserve_kw=max(plain.reserve_kw, self.solve_with_hints(z, hints)[0]))

    def charging_for(self, z: Floats, quantity_kw: float) -> Bools | None:
        """Mark the stores that charge in an operation with this much reserve, if one is found."""
        solution = self.solve(z)
        if solution.x is not None and -solution.value >= quantity_kw:
            return solution.x[self.program.charge] > solution.x[self.program.discharge]
        reserve, _, charging = self._once(self._branch, z)
        return charging if reserve.reserve_kw >= quantity_kw else None

    def explained(self, z: Floats, nodes: int | None = 0, *, ranked: bool = False) -> Explained:
        """Return the reserve, with what limits it and which kinds of device provide it.

        `ranked` also finds `gains` and `burning_kw`, which takes a few more solves.
        """
        found = self._once(self._explained, z, nodes, ranked)
        return found or Explained(Reserve(0.0, 0.0, False), unmet_limits(self._elastic, z), {})

    def _explained(self, bounds: Bounds, nodes: int | None, ranked: bool) -> Explained | None:
        solution = self._round_and_branch(self._relax(bounds), nodes)
        if solution.x is None:
            return None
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
        return self._once(self._cut_on_features, z)

    def solve_with_cut_on_limits(self, z: Floats) -> tuple[Reserve, BendersCut]:
        """Return the reserve, and a Benders cut that bounds minus it from below."""
        return self._once(self._cut, z)

    def predict(self, cuts: Floats, uniform: Floats) -> Floats:
        """Evaluate the lowest cut at draws given as Φ(z); −1 where one proves infeasibility."""
        features = self.features(uniform, weighed=np.asarray(cuts.any(axis=0)))
        least = (cuts.astype(np.float32) @ features).min(axis=0).astype(float)
        return np.where(least < -_ROUNDING_KW, -1, least.clip(min=0))

    def solve(self, z: Floats, nodes: int | None = 0) -> Solution:
        """Maximise q, with at most `nodes` of branch and bound: 0 only dives, None has no limit."""
        with _naming(z):
            relaxed = self._relax(bounds := self.program.bounds_at(z))
            if nodes == 0:
                return self._rounded(bounds, relaxed)
            return self._round_and_branch(relaxed, nodes)

    def _once(self, solve: Callable[..., Result], z: Floats, *arguments: Hashable) -> Result:
        """Call `solve` with the bounds of z, unless an equal realisation has just been solved."""
        bounds = self.program.bounds_at(z)
        key = solve.__name__, self.program.digest(bounds), arguments
        with _naming(z):
            return self._memory.recall(key, partial(solve, bounds, *arguments))

    def _dive(self, bounds: Bounds) -> Reserve:
        return Reserve.of(self._rounded(bounds, self._relax(bounds)))

    def _branch(self, bounds: Bounds) -> tuple[Reserve, Ints, Bools | None]:
        solution = self._round_and_branch(self._relax(bounds), NODE_LIMIT)
        x, program = solution.x, self.program
        charging = None if x is None else x[program.charge] > x[program.discharge]
        return Reserve.of(solution), np.flatnonzero(self.lp.closed), charging

    def _dive_from(self, bounds: Bounds, hints: tuple[tuple[int, ...], ...]) -> Reserve:
        if (relaxed := self._relax(bounds)) is None:
            return Reserve(0.0, 0.0, False)
        value_kw, bound = 0.0, float(self.lp.cost @ relaxed)
        # A hint from an older version's checkpoint may name any column.
        sides = np.concatenate([self.program.charge, self.program.discharge])
        for hint in hints:
            self.lp.close(np.isin(np.arange(self.program.continuous), np.intersect1d(hint, sides)))
            value_kw = max(value_kw, -round_by_diving(self.lp, self.lp.solve()).value)
        return Reserve.of(Solution(None, -value_kw, bound))

    def _cut(self, bounds: Bounds) -> tuple[Reserve, BendersCut]:
        if (relaxed := self._relax(bounds)) is not None:
            cut = self.lp.benders_cut(relaxed)
            return Reserve.of(self._rounded(bounds, relaxed)), cut
        self._elastic.restart(*bounds)
        if (least := self._elastic.solve()) is None:
            raise RunError("the devices cannot follow their own references")
        violation = self._elastic.benders_cut(least)
        steep = BendersCut(_STEEP_KW * violation.constant, _STEEP_KW * violation.slopes)
        return Reserve(0.0, 0.0, False), steep

    def _cut_on_features(self, bounds: Bounds) -> tuple[Reserve, Floats]:
        if self.program.uncertainty.chargers and (relaxed := self._relax(bounds)) is not None:
            coefficients = self.features.coefficients(self.lp.benders_cut(relaxed))
            coefficients = self._visit_cuts.tightened(coefficients)
            return Reserve.of(self._rounded(bounds, relaxed)), -coefficients
        reserve, cut = self._cut(bounds)
        return reserve, -self.features.coefficients(cut)

    def _relax(self, bounds: Bounds) -> Floats | None:
        self.lp.restart(*bounds)
        return self.lp.solve()

    def _rounded(self, bounds: Bounds, relaxed: Floats | None) -> Solution:
        """Repair the relaxation that has just been solved: by the kept pattern, or by a dive."""
        lp, pattern = self._prepared
        if pattern is None or relaxed is None or not has_clash(lp, relaxed):
            return self._round_and_branch(relaxed, 0)
        found = pattern.solve(lp, bounds, float(lp.cost @ relaxed))
        if not pattern.serves(found):
            dived = self._round_and_branch(self._relax(bounds), 0)
            found = min(dived, found, key=lambda solution: solution.value)
        return found

    def _round_and_branch(self, relaxed: Floats | None, nodes: int | None) -> Solution:
        solution = round_by_diving(self.lp, relaxed)
        is_rough = self.program.is_large and nodes is not None and not solution.infeasible
        gap = _LARGE_GAP * abs(solution.bound) if is_rough else None
        # With only one realisation, a second dive costs little, and often spares branch and bound.
        if is_rough and self.program.is_certain and not solution.is_optimal(gap):
            solution = dive_again(self.lp, solution)
        if nodes != 0 or solution.x is None:
            solution = branch(self.lp, solution, NODE_LIMIT if nodes == 0 else nodes, gap)
        if solution.x is None:
            solution = branch(self.lp, solution, None)
        if solution.x is None and not solution.infeasible:
            raise RunError(f"{self.solver.name} found neither a solution nor that none exists")
        if self.program.has_merged_stores and relaxed is not None and solution.x is not None:
            return Solution.of(self.lp, solution.x, float(self.lp.cost @ relaxed))
        return solution

    @cached_property
    def features(self) -> Features:
        return Features.of(self.program)

    @property
    def lp(self) -> Relaxation:
        return self._prepared[0]

    @cached_property
    def _prepared(self) -> tuple[Relaxation, Pattern | None]:
        lp = Relaxation(self.program, self.solver, self.program.reserve_cost())
        return lp, prepare_with_pattern(lp, self.program.warm_start_bounds(self.warm_starts))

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
