"""What a pool needs beyond one case: its programs, its members' own bids, its AC check."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.pool import labels, members_of
from vpp_reserve.estimate.interval import Quantile, estimate_quantile
from vpp_reserve.estimate.response import Item, Map, Result
from vpp_reserve.estimate.subset import FEWEST_SAMPLES
from vpp_reserve.model.state import Window
from vpp_reserve.results.ac import AcCheck, Margins
from vpp_reserve.results.checkpoint import fingerprint
from vpp_reserve.results.run import Member
from vpp_reserve.solve.choose import Size
from vpp_reserve.solve.compile import compile_case
from vpp_reserve.solve.pooled import PooledReserve, of_member
from vpp_reserve.solve.program import Program
from vpp_reserve.solve.protocol import Solver
from vpp_reserve.solve.reserve import ReserveFunction
from vpp_reserve.studies.ac import check_ac
from vpp_reserve.studies.options import Options
from vpp_reserve.studies.progress import Progress
from vpp_reserve.studies.quantile import sample_reserve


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


def assess_members(
    case: Case, g: PooledReserve, near: Sequence[Floats], seed: int, map_: Map, progress: Progress
) -> tuple[Member, ...]:
    """`map_` runs on `g`. `near` are the draws for the AC check."""
    risk, cases = 1 - case.settings.product.reliability, members_of(case)
    # These figures are only for comparison, so they get the cheapest sound estimate.
    options = Options("guided", FEWEST_SAMPLES, seed, branching=False)
    alone: dict[ReserveFunction, Quantile] = {}
    with progress.stage("each case by itself", len(set(g.members))) as advance:
        for place, member in enumerate(g.members):
            if member not in alone:
                own_map, uncertainty = partial(_map_on, map_, place), member.program.uncertainty
                found = sample_reserve(own_map, uncertainty, risk, options, Progress(quiet=True))
                alone[member] = estimate_quantile(found.sample, risk)
                advance(1)
    draws = [[own for _, own in g.split(z)] for z in near]
    members = []
    for place, (member, label) in enumerate(zip(g.members, g.labels, strict=True)):
        quantile, own_draws = alone[member], [draw[place] for draw in draws]
        members.append(
            Member(
                name=label,
                q_max_kw=quantile.value,
                q_max_ci_kw=(max(0.0, quantile.interval[0]), quantile.interval[1]),
                q_safe_kw=max(0.0, quantile.safe),
                forecast_kw=member(np.zeros(member.program.uncertainty.dimension)).reserve_kw,
                ac=check_ac(cases[place], member, own_draws) if near else None,
            )
        )
    return tuple(members)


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


def _map_on(
    map_: Map, place: int, task: Callable[[Any, Item], Result], items: Sequence[Item], /
) -> Iterator[Result]:
    """The place is part of the task, so a journal keeps the members' results apart."""
    return map_(partial(_on_member, place, task), items)


def _on_member(
    place: int, task: Callable[[Any, Item], Result], g: PooledReserve, item: Item
) -> Result:
    return task(g.members[place], item)
