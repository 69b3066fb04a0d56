"""Compiles a problem group by group, and puts the programs on a solver as the problem's g(z)."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from vpp_reserve.case.problem import Grouping, Problem
from vpp_reserve.runs.checkpoint import case_fingerprint
from vpp_reserve.solve.backends.choose import Size
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.compile import compile_problem
from vpp_reserve.solve.group import Group
from vpp_reserve.solve.program import WARM_STARTS, Program
from vpp_reserve.solve.sum import Sum

_WARM_STARTS_OF_A_DAY = 2  # as each of its solves is dear


class Programs(NamedTuple):
    """The program of each group. Equal members of a pool share one."""

    grouping: Grouping
    programs: list[Program]

    @classmethod
    def of(cls, problem: Problem, *, merge: bool = True) -> "Programs":
        grouping, compiled, programs = problem.grouped(), dict[Hashable, Program](), []
        for number, group in enumerate(grouping.problems):
            may_repeat = len(grouping.problems) > 1 and len(problem.windows) == 1
            if (key := _identity(group) if may_repeat else number) not in compiled:
                compiled[key] = compile_problem(group, merge=merge)
            programs.append(compiled[key])
        return cls(grouping, programs)

    @property
    def size(self) -> Size:
        """That of the largest, which a solver's licence must admit."""
        return Size(*map(max, zip(*map(Size.of, self.programs), strict=True)))

    def on_baselines_of(self, problem: Problem) -> "Programs":
        """Pin the programs to other baselines, which the problem has for every step."""
        grouping = problem.grouped()
        each = zip(self.programs, grouping.problems, strict=True)
        return Programs(grouping, [one.on(np.ravel(own.baselines_kw)) for one, own in each])

    def on(self, solver: Solver, warm_starts: int | None = None) -> Sum:
        if warm_starts is None:
            is_day = len(self.grouping.problems[0].windows) > 1
            warm_starts = _WARM_STARTS_OF_A_DAY if is_day else WARM_STARTS
        groups = {one: Group.of(one, solver, warm_starts) for one in dict.fromkeys(self.programs)}
        return Sum(self.grouping, [groups[program] for program in self.programs])


def journal_key(problem: Problem) -> tuple[object, ...]:
    """What tells a problem from the others of one job, which are about the same cases."""
    return problem.pool.labels, problem.position, problem.baselines_kw, problem.margins


def shortcuts(g: Sum) -> list[str]:
    """Say how large members were made quicker to solve."""
    found = []
    for group, problem in zip(g.groups, g.grouping.problems, strict=True):
        name = problem.pool.settings.name
        if group.program.merged:
            found.append(f"{name}: its many equal devices move in step, in a few groups")
        if group.parts:
            priced = f", of which one in {group.stride} is priced" if group.stride > 1 else ""
            found.append(f"{name}: solved in {len(group.parts)} parts{priced}")
    return found


def _identity(member: Problem) -> Hashable:
    return *case_fingerprint(member.members[0]).items(), member.baselines_kw.tobytes()
