"""Finds the least-cost operation that holds a run's position at the forecast, or says why not."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vpp_reserve.ac.sum import network_to_correct
from vpp_reserve.arrays import Floats
from vpp_reserve.case.problem import Problem
from vpp_reserve.errors import InputError
from vpp_reserve.model.state import DISPATCH
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.position import problem_of, solver_of
from vpp_reserve.reserve.stages.at_forecast import (
    Operated,
    cheapest_operations,
    grouped_for_cost,
    most_held,
)
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.rounding import percent_down
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.operation import Operation

NOT_IN_AC = "no schedule was found that holds this quantity in an AC power flow"


class NotHeldError(InputError):
    pass


@dataclass(frozen=True, eq=False)
class Operations:
    """What a problem's members do. One that has no feasible operation is left out."""

    problem: Problem
    groups: Sequence[tuple[list[int], Operated]]  # with their members' places
    is_linear_only: bool  # though a member asks to hold in AC

    @property
    def by_member(self) -> dict[int, Operation]:
        each = (zip(places, own.operations, strict=True) for places, own in self.groups)
        return {place: operation for pairs in each for place, operation in pairs}

    @property
    def export_kw(self) -> Floats:
        """The dispatch's net export, by member and step; NaN for one that is left out."""
        found_kw = np.full((len(self.problem.members), self.problem.steps), np.nan)
        for place, own in self.by_member.items():
            found_kw[place] = [own.export_kw[DISPATCH, t] for t in range(self.problem.steps)]
        return found_kw

    @property
    def called_shares(self) -> dict[str, Floats]:
        """By state and step: how much of the way from the dispatch gives just what is held.

        The model asks for at least that, and a solver gives more where more costs nothing.
        """
        problem, steps = self.problem, range(self.problem.steps)
        shifts = [shift for shift in problem.shifts if not shift.is_buffer]
        found = dict.fromkeys([DISPATCH, *(shift.name for shift in shifts)], np.ones(len(steps)))
        if not problem.has_endurance:  # a state's levels then run through all its steps
            return found
        held_kw = problem.asked_kw * problem.by_step(problem.position)
        owed_kw, members = {DISPATCH: np.zeros(len(steps))}, self.by_member.values()
        for shift in shifts:
            own_kw = moved_kw = owed_kw[shift.before or DISPATCH] + shift.per_kw @ held_kw
            if not problem.corrects_for_ac:  # or else the surplus covers the losses, and stays
                each_kw = [
                    [x.export_kw[shift.name, t] - x.export_kw[DISPATCH, t] for t in steps]
                    for x in members
                ]
                moved_kw = np.maximum(own_kw, np.abs(np.sum(each_kw, axis=0)))
            owed_kw[shift.name], found[shift.name] = own_kw, own_kw / moved_kw.clip(min=1e-9)
        return found


def operate(
    runs: Sequence[Run],
    held_kw: Floats,
    baselines_kw: Floats | Sequence[Floats],
    executor: Executor,
    progress: Progress,
) -> Operations:
    """Schedule the windows as one, or raise `NotHeldError`."""
    problem = problem_of(runs, held_kw, baselines_kw, at_forecast=True)
    # Awards above the promise have been refused already.
    is_promised = held_kw.ndim > 1 or (held_kw <= [x.summary.q_safe_kw for x in runs]).all()
    solver = solver_of(runs, executor)
    return operate_problem(problem, solver, executor, progress, is_promised=bool(is_promised))


def operate_problem(
    problem: Problem, solver: Solver, executor: Executor, progress: Progress, *, is_promised: bool
) -> Operations:
    where = solver, executor, progress
    needs_ac = any(map(network_to_correct, problem.members))
    try:
        return Operations(problem, _groups(problem, *where, in_ac=needs_ac), False)
    except NotHeldError:
        if not (is_promised and needs_ac):
            raise
    # The search in AC proves nothing, so what the run promises gets a schedule, with a warning.
    return Operations(problem, _groups(problem, *where, in_ac=False), True)


def _groups(
    problem: Problem, solver: Solver, executor: Executor, progress: Progress, *, in_ac: bool
) -> list[tuple[list[int], Operated]]:
    everyone = list(range(len(problem.members)))
    if is_one_group := len(grouped_for_cost(problem).problems) == 1:
        (found,) = cheapest_operations([problem], solver, executor, in_ac=in_ac)
        if found:
            return [(everyone, found)]
    held = most_held(problem, solver, executor, progress, in_ac=in_ac)
    if not any(held.feasible):
        raise NotHeldError("even without reserve, no operation is feasible at the forecast")
    if held.share == 1 and not (is_one_group and held.feasible == [everyone]):
        places, problems = zip(*held.divided(), strict=True)
        each = cheapest_operations(problems, solver, executor, in_ac=in_ac)
        if len(solved := list(filter(None, each))) == len(each):
            return list(zip(places, solved, strict=True))
    if held.share == 1 and in_ac:
        raise NotHeldError(NOT_IN_AC)
    raise NotHeldError(
        "no schedule was found that holds this quantity at the forecast; "
        f"{percent_down(held.share)} of it can be held"
    )
