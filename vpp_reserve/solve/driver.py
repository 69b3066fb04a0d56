"""The driver of one program: its largest reserve g(z), its cheapest operation, and its cuts.

No result depends on earlier calls, or on the process. Every call may give a baseline of its own.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.errors import RunError
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.burning import burning_kw
from vpp_reserve.solve.cuts import BendersCut
from vpp_reserve.solve.diving import Solution, close_clashes, has_clash, round_by_diving
from vpp_reserve.solve.effort import BRANCH, DIVE, Effort, least_cost, most_reserve
from vpp_reserve.solve.gains import Gain, rank_limits
from vpp_reserve.solve.limits import Limit, binding_limits, elastic_relaxation, unmet_limits
from vpp_reserve.solve.memory import Memory
from vpp_reserve.solve.pattern import Pattern, prepare_with_pattern
from vpp_reserve.solve.program import WARM_STARTS, Bounds, Program, Role
from vpp_reserve.solve.relaxation import Relaxation
from vpp_reserve.solve.visit_cuts import VisitCuts

Result = TypeVar("Result")

# Rounding off the solvers' noise lets equal reserves tie exactly.
DECIMALS = 6
_ROUNDING_KW = 10**-DECIMALS
_NEARLY = 1e-4  # a position that the LP misses by this share may still be proposed
_MET = 1e-7  # a violation within the solvers' tolerance


class Reserve(NamedTuple):
    reserve_kw: float  # of a feasible operation; 0 if there is none
    bound_kw: float
    feasible: bool

    @classmethod
    def of(cls, solution: Solution) -> "Reserve":
        if solution.infeasible:
            return NO_OPERATION
        value_kw, bound_kw = (
            max(0.0, round(-v, DECIMALS)) for v in (solution.value, solution.bound)
        )
        return cls(value_kw, bound_kw, True)

    @property
    def gap_kw(self) -> float:
        return self.bound_kw - self.reserve_kw


NO_OPERATION = Reserve(0.0, 0.0, False)


class Explained(NamedTuple):
    reserve: Reserve
    limits: tuple[Limit, ...]  # those that bind, or else those that cannot be met
    provision_kw: dict[str, float]  # each kind of device's mean change in power on activation
    gains: tuple[Gain, ...] = ()
    burning_kw: float = 0  # the part of the reserve that rests on stores burning energy

    @property
    def burning_share(self) -> float:
        return round(self.burning_kw / self.reserve.reserve_kw, 4) if self.burning_kw else 0.0


class Driver:
    """Keeps a program's LPs on a solver. Sent to another process, it builds them anew there."""

    def __init__(self, program: Program, solver: Solver, warm_starts: int = WARM_STARTS) -> None:
        """Each warm start costs a solve or two, and pays off over many draws."""
        self.program, self.solver, self.warm_starts = program, solver, warm_starts
        self._memory = Memory()

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not hasattr(Driver, name)}

    def maximise(
        self,
        z: Floats,
        effort: Effort = DIVE,
        baseline_kw: Floats | None = None,
        most_kw: float = math.inf,
    ) -> Solution:
        """Find the operation with the largest q in the draw z. Its value is minus that q."""
        lower, upper = self.program.bounds_at(z, baseline_kw)
        upper[self.program.reserve] = min(upper[self.program.reserve], most_kw)
        with _naming(z):
            return self._maximise((lower, upper), effort)

    def cheapest(self, z: Floats, quantity_kw: float, effort: Effort) -> Solution:
        """Find the least-cost operation that holds the quantity. `cost_lp` is left at it."""
        lp = self.cost_lp
        lp.set_cost(self.program.cost())
        for lowest_kw in (quantity_kw, max(0.0, quantity_kw - _ROUNDING_KW)):
            lp.restart(*self.program.bounds_at(z))
            lp.hold(lowest_kw, quantity_kw)
            found = least_cost(lp, effort, partial(self.charging_for, z, lowest_kw, effort))
            if found.x is not None:
                break
        return found

    def cuts(self, z: Floats, baseline_kw: Floats) -> list[BendersCut]:
        """Solve z on a baseline, and return the cuts that touch g there."""
        bounds, found = self.program.bounds_at(z, baseline_kw), []
        if (relaxed := self._relax(bounds)) is not None:
            found.append(self._cut_at(self.lp, relaxed))
            if len(baseline_kw) == len(self.program.position):
                return found + self._cuts_of_binaries(relaxed)
            if (kept := close_clashes(self.lp, relaxed, all_active=True)) is not None:
                if not len(self.program.position) or kept[self.program.reserve] >= 0:
                    return found
                self._relax(bounds)
                return found + self._cuts_of_binaries(relaxed)
        elastic, least = self.elastic, self._least_violating(bounds)
        # The LP may keep a baseline by burning energy in a store, which the MILP cannot. The cut
        # of a dive holds only for its charging pattern, and so errs on the safe side.
        if elastic.cost @ least <= _MET:
            dived = elastic.solve() if round_by_diving(elastic, least).x is not None else None
            if dived is None or elastic.cost @ dived <= _MET:
                return found
            least = dived
        return [*found, self._cut_at(elastic, least)]

    # The estimators meet equal realisations again and again. The next calls remember them.

    def __call__(self, z: Floats) -> Reserve:
        return self._once(self._dive, z)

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

    def solve_with_cut(self, z: Floats) -> tuple[Reserve, BendersCut]:
        return self._once(self._dive_with_cut, z)

    def explained(self, z: Floats, effort: Effort = DIVE, *, ranked: bool = False) -> Explained:
        """Return the reserve, with what limits it and which kinds of device provide it.

        `ranked` also finds `gains` and `burning_kw`, which takes a few more solves.
        """
        found = self._once(self._explained, z, effort, ranked)
        return found or Explained(NO_OPERATION, unmet_limits(self.elastic, z), {})

    def charging_for(
        self, z: Floats, quantity_kw: float, effort: Effort, baseline_kw: Floats | None = None
    ) -> Bools | None:
        """Mark the stores that charge in an operation with this much reserve, if one is found.

        Unless the effort may give up, that is also sought by branching, on the program's baseline.
        """
        found = self.maximise(z, replace(effort, nodes=0), baseline_kw)
        if -found.value >= quantity_kw:
            return self._charging(found)
        if effort.may_give_up or -found.bound < quantity_kw:
            return None
        reserve, _, charging = self._once(self._branch, z)
        return charging if reserve.reserve_kw >= quantity_kw else None

    def _once(self, solve: Callable[..., Result], z: Floats, *arguments: Hashable) -> Result:
        """Call `solve` with the bounds of z, unless an equal realisation has just been solved."""
        bounds = self.program.bounds_at(z)
        key = solve.__name__, self.program.digest(bounds), arguments
        with _naming(z):
            return self._memory.recall(key, partial(solve, bounds, *arguments))

    def _cuts_of_binaries(self, relaxed: Floats) -> list[BendersCut]:
        """Find out whether the LP holds an open position only by burning energy in a store.

        The cut then holds for the best charging pattern alone, and so errs on the safe side.
        """
        lp, program = self.lp, self.program
        short_kw = max(0.0, -relaxed[program.reserve])
        if short_kw > _NEARLY * relaxed[program.position].max() or not program.has_few_binaries:
            return []
        lp.hold(-math.inf, -short_kw)
        best = most_reserve(lp, lp.solve(), BRANCH)
        if best.x is None or best.value <= short_kw + _ROUNDING_KW:
            return []
        return [self._cut_at(lp, best.x)]

    def _dive(self, bounds: Bounds) -> Reserve:
        return Reserve.of(self._maximise(bounds, DIVE))

    def _branch(self, bounds: Bounds) -> tuple[Reserve, Ints, Bools | None]:
        found = self._maximise(bounds, BRANCH)
        return Reserve.of(found), np.flatnonzero(self.lp.closed), self._charging(found)

    def _dive_from(self, bounds: Bounds, hints: tuple[tuple[int, ...], ...]) -> Reserve:
        if (relaxed := self._relax(bounds)) is None:
            return NO_OPERATION
        value, bound = math.inf, float(self.lp.cost @ relaxed)
        for hint in hints:
            self.lp.close(np.isin(np.arange(self.program.continuous), hint))
            value = min(value, round_by_diving(self.lp, self.lp.solve()).value)
        return Reserve.of(Solution(None, value, bound))

    def _dive_with_cut(self, bounds: Bounds) -> tuple[Reserve, BendersCut]:
        if (relaxed := self._relax(bounds)) is None:
            return NO_OPERATION, self._cut_at(self.elastic, self._least_violating(bounds))
        cut = self._cut_at(self.lp, relaxed)
        return Reserve.of(self._rounded(bounds, relaxed, DIVE)), cut

    def _explained(self, bounds: Bounds, effort: Effort, ranked: bool) -> Explained | None:
        solution = most_reserve(self.lp, self._relax(bounds), effort)
        if solution.x is None:
            return None
        provision_kw = self.program.provision.at(solution.x)
        by_kind = {table: round(kw, DECIMALS) + 0.0 for table, kw in provision_kw.items()}
        found = Explained(Reserve.of(solution), binding_limits(self.lp, solution.x), by_kind)
        if not (ranked and found.reserve.reserve_kw):
            return found
        gains = () if self.program.spares_extras else rank_limits(self.lp, found.reserve.reserve_kw)
        return found._replace(gains=gains, burning_kw=burning_kw(self.lp, solution.x))

    def _maximise(self, bounds: Bounds, effort: Effort) -> Solution:
        return self._rounded(bounds, self._relax(bounds), effort)

    def _relax(self, bounds: Bounds) -> Floats | None:
        self.lp.restart(*bounds)
        return self.lp.solve()

    def _rounded(self, bounds: Bounds, relaxed: Floats | None, effort: Effort) -> Solution:
        """Go on from the relaxation that has just been solved. A dive tries the kept pattern."""
        lp, pattern = self._prepared
        if effort.branches or pattern is None or relaxed is None or not has_clash(lp, relaxed):
            return most_reserve(lp, relaxed, effort)
        found = pattern.solve(lp, bounds, float(lp.cost @ relaxed))
        if pattern.serves(found):
            return found
        dived = most_reserve(lp, self._relax(bounds), effort)
        return min(dived, found, key=lambda solution: solution.value)

    def _least_violating(self, bounds: Bounds) -> Floats:
        (lower, upper), violation = map(np.copy, bounds), self.program.reserve
        lower[violation], upper[violation] = 0, math.inf
        self.elastic.restart(lower, upper)
        if (least := self.elastic.solve()) is None:
            raise RunError("the devices cannot follow their own references")
        return least

    def _cut_at(self, lp: Relaxation, x: Floats) -> BendersCut:
        cut = replace(lp.benders_cut(x), is_feasibility=lp is not self.lp)
        if not self.program.uncertainty.chargers or lp.closed.any():
            return cut
        if lp not in self._visit_cuts:
            self._visit_cuts[lp] = VisitCuts(lp)
        return replace(cut, visit_gains=self._visit_cuts[lp].gains())

    def _charging(self, found: Solution) -> Bools | None:
        program = self.program
        return None if found.x is None else found.x[program.charge] > found.x[program.discharge]

    @property
    def lp(self) -> Relaxation:
        """The LP that maximises q."""
        return self._prepared[0]

    @cached_property
    def cost_lp(self) -> Relaxation:
        lp = Relaxation(self.program, self.solver, self.program.cost(), Role.COST)
        lp.prepare(self.program.warm_start_bounds(self.warm_starts) if self.warm_starts else [])
        return lp

    @cached_property
    def elastic(self) -> Relaxation:
        return elastic_relaxation(self.program, self.solver)

    @cached_property
    def _prepared(self) -> tuple[Relaxation, Pattern | None]:
        program = self.program
        new_lp = partial(Relaxation, program, self.solver, program.reserve_cost())
        lp = new_lp()
        # In a plan's many states, pivots from another draw's basis cost more than a cold start.
        if program.is_plan and program.is_large_fleet:
            (at_forecast := new_lp()).solve()
            lp.keep_rows_of(at_forecast)
            return lp, None
        if program.is_large and program.position.size:
            return lp, None  # another position's basis is a worse start than none
        return lp, prepare_with_pattern(lp, program.warm_start_bounds(self.warm_starts))

    @cached_property
    def _visit_cuts(self) -> dict[Relaxation, VisitCuts]:
        return {}


@contextmanager
def _naming(z: Floats) -> Iterator[None]:
    try:
        yield
    except RunError as error:
        raise RunError(f"{error}, for z = {z.tolist()}") from None
