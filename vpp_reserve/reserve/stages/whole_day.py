"""A run's windows as one problem at the forecast, with stores carried from each to the next."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.day import end_to_end
from vpp_reserve.case.pool import members_of
from vpp_reserve.model.state import Window
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.stages.members import compile_members
from vpp_reserve.runs.day import WholeDay
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.choose import ANY_SIZE, gurobi_obstacle, solver_named
from vpp_reserve.solve.fixed_quantity import most_held
from vpp_reserve.solve.joint import joined
from vpp_reserve.solve.program import Program

_MOST_JOINED = 4  # cases in one program of a day: its time grows much faster than its size
_HEADROOM = 2.0  # a group may hold this many times its part, to make up for another
_WHOLE = 1 - 1e-6


@dataclass(frozen=True, eq=False)
class Group:
    """Members that are solved as one, and what they are to hold in each window."""

    places: tuple[int, ...]
    cases: tuple[Case, ...]  # each over all the windows
    steps: tuple[range, ...]
    quantities_kw: Floats

    @property
    def peak_kw(self) -> float:
        return float(self.quantities_kw.max())

    def program(self) -> Program:
        """Its reserve is that of the window with the largest quantity."""
        windows = list(map(Window, self.steps, (self.quantities_kw > 0).tolist()))
        per_kw = self.quantities_kw / (self.peak_kw or 1)
        return joined(compile_members(self.cases, windows), per_kw)

    def only(self, kept: Sequence[int]) -> "Group":
        places, cases = tuple(self.places[i] for i in kept), tuple(self.cases[i] for i in kept)
        return replace(self, places=places, cases=cases)


@dataclass(frozen=True, eq=False)
class Reach:
    """How many times its quantities a group can hold."""

    group: Group  # without the members that have no feasible operation
    share: float
    bound: float

    @property
    def held_kw(self) -> Floats:
        return self.share * self.group.quantities_kw


def joint_solver(runs: Sequence[Run]) -> str:
    """A licence that admits each window need not admit them all at once."""
    uses_gurobi = runs[0].summary.solver == "gurobi" and gurobi_obstacle(ANY_SIZE) is None
    return "gurobi" if uses_gurobi else "highs"


def groups_of(runs: Sequence[Run], quantities_kw: Floats) -> list[Group]:
    """Between groups, a window is split as their reserves at the forecast are."""
    by_member = zip(*(members_of(run.case) for run in runs), strict=True)
    cases = tuple(end_to_end(windows) for windows in by_member)
    ends = np.cumsum([run.case.settings.product.steps for run in runs]).tolist()
    steps = tuple(map(range, [0, *ends], ends))
    whole = Group(tuple(range(len(cases))), cases, steps, quantities_kw)
    if len(runs) == 1 or len(cases) <= _MOST_JOINED:
        return [whole]
    count = math.ceil(len(cases) / _MOST_JOINED)
    weights = np.array([[m.forecast_kw for m in run.summary.members] for run in runs]).T
    weights[:, weights.sum(axis=0) == 0] = 1
    parts_kw = quantities_kw * weights / weights.sum(axis=0)
    return [
        replace(whole.only(whole.places[n::count]), quantities_kw=parts_kw[n::count].sum(axis=0))
        for n in range(count)
    ]


def reaches(groups: Sequence[Group], solver: str, executor: Executor) -> list[Reach]:
    executor.share(None)
    cap = 1 if len(groups) == 1 else _HEADROOM
    return list(executor.map(partial(_reach, solver=solver, cap=cap), groups))


def solve_whole_day(runs: Sequence[Run], executor: Executor) -> tuple[float, WholeDay | None]:
    """The feasible share of the windows' q_max_kw. No details where nothing is carried."""
    fleet, q_max_kw = runs[0].case.fleet, np.array([run.summary.q_max_kw for run in runs])
    has_stores = fleet.batteries or fleet.heat_pumps or any(r.case.sessions_in_window for r in runs)
    if len(runs) == 1 or not has_stores or not q_max_kw.any():
        return 1.0, None
    solver, bid = joint_solver(runs), np.flatnonzero(q_max_kw).tolist()

    def up_to(last: int) -> tuple[float, list[Reach]]:
        wanted_kw = np.where(np.arange(len(runs)) <= last, q_max_kw, 0)
        found = reaches(groups_of(runs, wanted_kw), solver, executor)
        held_kw = np.sum([reach.held_kw for reach in found], axis=0)
        share = float((held_kw[wanted_kw > 0] / wanted_kw[wanted_kw > 0]).min())
        return 1.0 if share >= _WHOLE else math.floor(1e6 * share + 1e-3) / 1e6, found

    share, found = up_to(bid[-1])
    first = None
    if share < 1:
        first = runs[bid[bisect_left(bid[:-1], True, key=lambda w: up_to(w)[0] < 1)]].summary.start
    operable = {place for reach in found for place in reach.group.places}
    names = [member.name for member in runs[0].summary.members] or [runs[0].summary.name]
    return share, WholeDay(
        share_bound=max(share, round(found[0].bound, 6)) if len(found) == 1 else 1.0,
        first_failing=first,
        infeasible=tuple(name for place, name in enumerate(names) if place not in operable),
        groups=len(found),
        solver=solver,
    )


def _reach(_: object, group: Group, solver: str, cap: float) -> Reach:
    """As in a realisation, a member without a feasible operation counts as 0 kW."""
    if not group.cases:
        return Reach(group, 0.0, 0.0)
    solution, _ = most_held(group.program(), solver_named(solver), cap * group.peak_kw)
    if solution.x is not None:
        peak_kw = group.peak_kw or 1
        return Reach(group, max(0.0, -solution.value / peak_kw), -solution.bound / peak_kw)
    if len(group.cases) == 1:
        return Reach(group.only([]), 0.0, 0.0 if solution.infeasible else cap)
    each = range(len(group.cases))
    kept = [i for i in each if _reach(None, group.only([i]), solver, 0).group.cases]
    if len(kept) == len(each):  # the search gave up on them together
        return Reach(group, 0.0, cap)
    return _reach(None, group.only(kept), solver, cap)
