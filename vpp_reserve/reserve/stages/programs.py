"""Compiles a problem group by group, and puts the programs on a solver as the problem's g(z)."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vpp_reserve.case.problem import Grouping, Problem
from vpp_reserve.prototypes.choose import as_bound, with_prototypes
from vpp_reserve.prototypes.cluster import PrototypeCase
from vpp_reserve.runs.checkpoint import case_fingerprint
from vpp_reserve.solve.backends.choose import Size
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.compile import compile_problem
from vpp_reserve.solve.group import Group
from vpp_reserve.solve.program import WARM_STARTS, Program
from vpp_reserve.solve.sum import Sum

_FEW_WARM_STARTS = 2  # for a day, whose solves are dear, and under a tolerance, with few solves


class Programs(NamedTuple):
    """The program of each group. Equal members of a pool share one."""

    grouping: Grouping
    programs: list[Program]

    @classmethod
    def of(cls, problem: Problem, *, merge: bool = True) -> "Programs":
        """Without `merge`, every device has its own columns."""
        return cls._of((with_prototypes(problem) if merge else problem).grouped(), merge=merge)

    @classmethod
    def of_few_solves(cls, problem: Problem, tolerance: float) -> "Programs":
        """Take no shortcut in the solves. Prototypes still stand in, to make them possible."""
        found = with_prototypes(replace(problem, tolerance=tolerance))
        return cls.of(found if found.has_prototypes else problem)

    @classmethod
    def bounding(cls, g: Sum, *, coarse: bool = False) -> "Programs":
        """Compile the sum's problems again, with the mean limits of the prototypes' devices."""
        problems = tuple(as_bound(one, coarse=coarse) for one in g.grouping.problems)
        return cls._of(replace(g.grouping, problems=problems))

    @classmethod
    def _of(cls, grouping: Grouping, *, merge: bool = True) -> "Programs":
        compiled, programs = dict[Hashable, Program](), []
        for number, group in enumerate(grouping.problems):
            may_repeat = len(grouping.problems) > 1 and len(group.windows) == 1
            may_repeat &= not isinstance(group.members[0], PrototypeCase)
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
            first = self.grouping.problems[0]
            # Warm starts decide which optimum is tried in AC, and the margins must not depend on
            # the tolerance.
            in_ac = any(one.corrects_for_ac for one in self.grouping.problems)
            is_dear = len(first.windows) > 1 or (first.tolerance > 0 and not in_ac)
            warm_starts = _FEW_WARM_STARTS if is_dear else WARM_STARTS
            if any(program.is_long for program in self.programs):  # each draw starts afresh
                warm_starts = 0
        groups = {one: Group.of(one, solver, warm_starts) for one in dict.fromkeys(self.programs)}
        return Sum(self.grouping, [groups[program] for program in self.programs])


def journal_key(problem: Problem) -> tuple[object, ...]:
    """What tells a problem from the others of one job, which are about the same cases."""
    return problem.pool.labels, problem.position, problem.baselines_kw, problem.margins


def shortcuts(g: Sum) -> list[str]:
    """Say how large members were made quicker to solve."""
    found: list[str] = []
    for group, problem in zip(g.groups, g.grouping.problems, strict=True):
        name = problem.pool.settings.name
        found += shortcuts_of(problem)
        if group.program.merged:
            found.append(f"{name}: its many equal devices move in step, in a few groups")
        if group.parts:
            priced = f", of which one in {group.stride} is priced" if group.stride > 1 else ""
            found.append(f"{name}: solved in {len(group.parts)} parts{priced}")
    return found


def shortcuts_of(problem: Problem) -> Iterator[str]:
    name = problem.pool.settings.name
    for case in problem.members:
        if case.has_steady_cars:
            yield f"{name}: its cars charge evenly until they are called"
        if isinstance(case, PrototypeCase) and case.clusters:
            devices = sum(len(one.rows) for one in case.clusters)
            yield f"{name}: {len(case.clusters):,} prototypes stand for {devices:,} devices"


def _identity(member: Problem) -> Hashable:
    return *case_fingerprint(member.members[0]).items(), member.baselines_kw.tobytes()
