"""What a pool needs beyond one case: its programs, its members' own bids, its AC check."""

from collections.abc import Sequence

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.pool import labels, members_of
from vpp_reserve.estimate.response import Map
from vpp_reserve.model.state import Window
from vpp_reserve.reserve.stages.ac import check_ac
from vpp_reserve.runs.ac import AcCheck, Margins
from vpp_reserve.runs.checkpoint import fingerprint
from vpp_reserve.runs.run import Member
from vpp_reserve.solve.backends.choose import Size
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.compile import compile_case
from vpp_reserve.solve.pooled import PooledReserve, of_member
from vpp_reserve.solve.program import Program
from vpp_reserve.solve.reserve import ReserveFunction


def compile_members(members: Sequence[Case], windows: Sequence[Window] = ()) -> list[Program]:
    """Equal cases share one program."""
    keys = [tuple(fingerprint(member, {}).items()) for member in members]
    distinct = dict(zip(keys, members, strict=True))
    programs = {key: compile_case(member, windows) for key, member in distinct.items()}
    return [programs[key] for key in keys]


def largest(programs: Sequence[Program]) -> Size:
    return Size(*map(max, zip(*map(Size.of, programs), strict=True)))


def pooled_reserve(case: Case, programs: Sequence[Program], solver: Solver) -> PooledReserve:
    functions = {program: ReserveFunction(program, solver) for program in programs}
    return PooledReserve([functions[program] for program in programs], labels(members_of(case)))


def describe_members(
    case: Case, g: PooledReserve, alone_kw: Sequence[float], near: Sequence[Floats], map_: Map
) -> tuple[Member, ...]:
    """`map_` runs on `g`. `near` are the pool's draws for the AC check."""
    draws = [[own for _, own in g.split(z)] for z in near]
    items = [
        (place, member, alone_kw[place], [draw[place] for draw in draws])
        for place, member in enumerate(members_of(case))
    ]
    return tuple(map_(_described, items))


def _described(g: PooledReserve, item: tuple[int, Case, float, list[Floats]]) -> Member:
    place, case, q_max_kw, draws = item
    member = g.members[place]
    return Member(
        name=g.labels[place],
        q_max_kw=q_max_kw,
        forecast_kw=member(np.zeros(member.program.uncertainty.dimension)).reserve_kw,
        ac=check_ac(case, member, draws) if draws else None,
    )


def pooled_ac(members: Sequence[Member], q_max_kw: float) -> AcCheck | None:
    """Each member at its worst. The margins are the widest that any of them needs."""
    checks = {member.name: member.ac for member in members if member.ac}
    if not checks:
        return None
    violations = [
        violation.model_copy(update={"subject": of_member(violation.subject, name)})
        for name, ac in checks.items()
        for violation in ac.violations
    ]
    cures = [ac.margins for ac in checks.values() if ac.violations]
    margins = None
    if cures and all(cures):
        margins = Margins(**{k: max(getattr(c, k) for c in cures) for k in Margins.model_fields})
    error_kw = sum(ac.reserve_error_kw for ac in checks.values())
    return AcCheck(
        realisations=max(ac.realisations for ac in checks.values()),
        max_voltage_error_pu=max(ac.max_voltage_error_pu for ac in checks.values()),
        reserve_error_kw=round(error_kw, 6),
        reserve_error_share=round(error_kw / q_max_kw, 7),
        violations=tuple(sorted(violations, key=lambda v: (v.value is not None, -v.excess))),
        margins=margins,
    )
