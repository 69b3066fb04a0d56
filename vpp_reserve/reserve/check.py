"""The `check` command, which finds a case's faults and tries its solution in an AC power flow."""

import logging
from collections.abc import Sequence
from typing import ClassVar

from vpp_reserve.case.devices import KINDS
from vpp_reserve.choices import SolverName
from vpp_reserve.described import Described
from vpp_reserve.inputs.settings import Overrides
from vpp_reserve.inputs.sources import CaseSource
from vpp_reserve.parallel.executor import SerialExecutor
from vpp_reserve.reserve.forecast import prepare
from vpp_reserve.reserve.run_time import run_time_warnings
from vpp_reserve.reserve.stages.ac_check import ac_warnings, check_members, pooled_ac
from vpp_reserve.reserve.stages.ac_correction import correct_at_forecast
from vpp_reserve.reserve.stages.explain import why_none_at_forecast
from vpp_reserve.runs.ac import AcCheck, AcCorrection
from vpp_reserve.runs.assumed import notes_on
from vpp_reserve.runs.history import History
from vpp_reserve.runs.record import WarnedRecord
from vpp_reserve.solve.effort import DIVE
from vpp_reserve.uncertainty.realisation import is_certain
from vpp_reserve.warning_codes import Code, Warnings

log = logging.getLogger(__name__)


class CaseCheck(WarnedRecord, Described):
    """What `check_case` found. docs/results.md has the main fields."""

    facts_from: ClassVar[str] = "reserve.facts:check_facts"

    name: str
    buses: int  # those that an external grid supplies; 1 without a network
    devices: dict[str, int]
    sessions_in_window: int
    reserve_kw: float  # at the forecast, without branch and bound
    feasible: bool
    ac: AcCheck | None  # None without a network
    warnings: Warnings
    ac_correction: AcCorrection | None = None  # under network.ac = "correct"
    history: History | None = None  # what was learnt from it
    notes: tuple[str, ...] = ()  # on what the uncertainty rests


def check_case(
    case: CaseSource | Sequence[CaseSource],
    *,
    overrides: Overrides = (),
    solver: SolverName = "auto",
) -> CaseCheck:
    """Check a case or a pool, and raise one `InputError` with every fault. Doubts are warnings."""
    problem, g = prepare(case, overrides, solver)
    pool, z = problem.pool, g.uncertainty.forecast
    # This comes first, as the check's own solves take long in such a case.
    is_known = all(map(is_certain, pool.members))
    slow = [] if is_known else run_time_warnings(g)
    for warning in slow:
        log.warning("%s", warning)
    correction, passed = None, None
    if problem.corrects_for_ac:
        corrector, correction = correct_at_forecast(problem, g, DIVE)
        problem, g = corrector.problem, corrector.g
        passed = corrector.checks() if correction.holds else None
    reserve, limits, *_ = g.explained(z)
    executor = SerialExecutor()
    executor.share(g)
    checks = check_members(problem, [z], executor.map, passed if reserve.reserve_kw > 0 else None)
    ac = pooled_ac(pool.labels, checks, reserve.reserve_kw)
    warnings = [
        *(Code.UNPRICED.warning(x) for member in pool.members for x in member.price_faults),
        *ac_warnings(ac, reserve.reserve_kw, correction),
    ]
    if zero_reason := why_none_at_forecast(pool, reserve, limits):
        warnings.append(Code.NO_RESERVE.warning(f"there is no reserve: {zero_reason}"))
    for warning in warnings:
        log.warning("%s", warning)
    return CaseCheck(
        name=pool.settings.name,
        buses=sum(len(x.feeder.buses) if x.feeder else 1 for x in pool.members),
        devices={
            table: sum(d.units for x in pool.members for d in getattr(x.fleet, table))
            for table in KINDS
        },
        sessions_in_window=sum(len(x.sessions_in_window) for x in pool.members),
        reserve_kw=reserve.reserve_kw,
        feasible=reserve.feasible,
        ac=ac,
        warnings=(*pool.warnings, *slow, *warnings),
        ac_correction=correction,
        history=History.of(pool),
        notes=notes_on([pool]),
    )
