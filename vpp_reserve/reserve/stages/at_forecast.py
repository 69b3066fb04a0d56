"""Solves a position at the forecast: how much of it can be held, and its cheapest operation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from vpp_reserve.ac.driver import AcDriver
from vpp_reserve.ac.sum import network_to_correct
from vpp_reserve.case.problem import Grouping, Problem
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.prototypes.choose import with_prototypes
from vpp_reserve.prototypes.handing_back import real_operation
from vpp_reserve.reserve.stages.programs import journal_key
from vpp_reserve.runs.progress import Progress
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.compile import compile_problem
from vpp_reserve.solve.driver import Driver, Reserve
from vpp_reserve.solve.group import Group
from vpp_reserve.solve.merging import unmerged
from vpp_reserve.solve.operation import Operation, operations
from vpp_reserve.solve.sum import Sum

_HEADROOM = 2.0  # a group may hold this many times its part, to make up for another
_WHOLE = 1 - 1e-6


class _GroupHolds(NamedTuple):
    kept: Sequence[int]  # its members that have a feasible operation; the others count as 0 kW
    reserve_kw: float
    bound_kw: float
    fails_in_ac: bool = False  # then the reserve is that of the linear model


@dataclass(frozen=True, eq=False)
class Held:
    """How much of a problem's position its groups can hold."""

    problem: Problem
    grouping: Grouping
    groups: Sequence[_GroupHolds]

    @property
    def share(self) -> float:
        """Of the position, rounded down to six digits."""
        held_kw = float(self.grouping.total_kw([group.reserve_kw for group in self.groups]))
        share = held_kw / self.problem.asked_kw if self.problem.asked_kw else 1
        return 1.0 if share >= _WHOLE else math.floor(1e6 * share + 1e-3) / 1e6

    @property
    def share_bound(self) -> float:
        """No larger share is feasible. Groups that stood in for each other might reach any."""
        if len(self.groups) > 1:
            return 1.0
        return max(self.share, min(1, round(self.groups[0].bound_kw / self.problem.asked_kw, 6)))

    @property
    def fails_in_ac(self) -> bool:
        return any(group.fails_in_ac for group in self.groups)

    @property
    def feasible(self) -> list[list[int]]:
        """For each group, the places in the problem of the members that have an operation."""
        each = zip(self.grouping.places, self.groups, strict=True)
        return [[places[n] for n in group.kept] for places, group in each]

    def divided(self) -> list[tuple[list[int], Problem]]:
        """Give each group's feasible members just their part of the position, which is held."""
        each = zip(self.grouping.problems, self.groups, strict=True)
        held_kw = np.array([own.position * group.reserve_kw for own, group in each])
        total_kw = held_kw.sum(axis=0)
        needed = self.problem.asked_kw * self.problem.position / np.where(total_kw, total_kw, 1)
        return [
            (places, self.problem.only(places).holding(needed * own_kw))
            for places, own_kw in zip(self.feasible, held_kw, strict=True)
            if places
        ]


class Operated(NamedTuple):
    """The operation of each member of one program. Costs are in thousandths of the currency."""

    operations: list[Operation]
    cost_milli: float
    gap_milli: float
    parts: int  # in which it was solved
    beside_prototypes_milli: float = 0  # of the cost: what the real devices draw beyond theirs


def grouped_for_cost(problem: Problem) -> Grouping:
    """Keep one window's members together, so that the cheapest of them holds the quantity."""
    return problem.grouped(len(problem.members) if len(problem.windows) == 1 else None)


def most_held(
    problem: Problem, solver: Solver, executor: Executor, progress: Progress, *, in_ac: bool = True
) -> Held:
    """Maximise what each group holds of its part of the position."""
    grouping = grouped_for_cost(problem)
    context, key = (grouping.problems, solver), (*journal_key(problem), problem.asked_kw)
    map_ = progress.journal.share(executor, context, "at the forecast", *key)
    found = map_(partial(_group_holds, in_ac=in_ac), range(len(grouping.problems)))
    return Held(problem, grouping, [_GroupHolds(*one) for one in found])


def cheapest_operations(
    problems: Sequence[Problem], solver: Solver, executor: Executor, *, in_ac: bool
) -> list[Operated | None]:
    """Find each problem's least-cost operation that holds its position; None if none is found."""
    executor.share(solver)
    return list(executor.map(partial(_cheapest, in_ac=in_ac), problems))


def _group_holds(
    context: tuple[Sequence[Problem], Solver], number: int, in_ac: bool
) -> _GroupHolds:
    problems, solver = context
    problem, members = problems[number], range(len(problems[number].members))
    most_kw = problem.asked_kw * (1 if len(problems) == 1 else _HEADROOM)
    kept, found = list(members), _maximise(problem, solver, most_kw, in_ac)
    if not found[0].feasible and len(members) > 1:
        kept = [n for n in members if _maximise(problem.only([n]), solver, 0, False)[0].feasible]
        if 0 < len(kept) < len(members):
            found = _maximise(problem.only(kept), solver, most_kw, in_ac)
    elif not found[0].feasible:
        kept = []
    return _GroupHolds(kept, *found[0][:2], found[1])


def _maximise(
    problem: Problem, solver: Solver, most_kw: float, in_ac: bool
) -> tuple[Reserve, bool]:
    """Return the reserve, and whether it holds in the linear model only."""
    problem = with_prototypes(problem)
    group, in_ac_driver = _drivers(problem, solver, in_ac)
    z, gave_up = group.program.forecast, Reserve(0, most_kw, False)
    if in_ac_driver is None:
        found = Sum(problem.grouped(len(problem.members)), [group]).maximise(z, most_kw)
        return found or gave_up, False
    start, corrected = in_ac_driver.maximise(z, most_kw)
    if start.x is None:
        return Reserve.of(start) if start.infeasible else gave_up, False
    if corrected.x is None:
        return Reserve.of(start), True
    return Reserve.of(start)._replace(reserve_kw=corrected.reserve_kw), False


def _cheapest(solver: Solver, problem: Problem, in_ac: bool) -> Operated | None:
    problem = with_prototypes(problem, for_schedule=True)
    group, in_ac_driver = _drivers(problem, solver, in_ac)
    z = group.program.forecast
    if in_ac_driver:
        best, lp = in_ac_driver.cheapest(z, problem.asked_kw)
    else:
        best, lp = group.cheapest(z, problem.asked_kw), group.whole.cost_lp
    if best.x is None:
        return None
    each = map(unmerged, problem.members, operations(lp, best.x))
    found, more_milli = zip(*map(real_operation, problem.members, each), strict=True)
    cost_milli = best.value + group.program.constant_cost + sum(more_milli)
    gap_milli = best.value - best.bound
    return Operated(list(found), cost_milli, gap_milli, len(group.drivers), sum(more_milli))


def _drivers(problem: Problem, solver: Solver, in_ac: bool) -> tuple[Group, AcDriver | None]:
    """Compile a problem for a solve or two. Splitting a network would take more than that."""
    program = compile_problem(problem)
    if not program.has_network:
        return Group.of(program, solver, warm_starts=0), None
    whole, networks = Driver(program, solver, 0), list(map(network_to_correct, problem.members))
    return Group(whole), AcDriver(whole, networks) if in_ac and any(networks) else None
