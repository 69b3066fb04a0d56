"""The `solve` command, which finds the reserve with no forecast error and no EV absent."""

import logging
from dataclasses import dataclass, replace

from vpp_reserve.case.case import Case
from vpp_reserve.case.pool import Pool
from vpp_reserve.choices import SolverName
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.settings import Overrides
from vpp_reserve.inputs.sources import CaseSource, open_single
from vpp_reserve.parallel.executor import SerialExecutor
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.ac_correction import correct_at_forecast
from vpp_reserve.reserve.stages.explain import burning_warnings, why_none_at_forecast
from vpp_reserve.reserve.stages.solvers import agree_on_solver
from vpp_reserve.runs.ac import AcCorrection
from vpp_reserve.solve.backends.choose import Size, solver_named
from vpp_reserve.solve.branching import NODE_LIMIT
from vpp_reserve.solve.compile import compile_case
from vpp_reserve.solve.gains import Gain
from vpp_reserve.solve.limits import Limit
from vpp_reserve.solve.reserve import ReserveFunction
from vpp_reserve.solve.split import reserve_function

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ForecastReserve:
    """The reserve at the forecast, with the limits that bind or else those that cannot be met."""

    reserve_kw: float  # of a feasible operation
    bound_kw: float  # no operation gives more
    feasible: bool
    limits: tuple[Limit, ...]
    zero_reason: str | None
    solver: str
    gains: tuple[Gain, ...] = ()  # what easing each limit by 10% would add
    burning_share: float = 0  # of the reserve, which rests on stores burning energy
    ac_correction: AcCorrection | None = None  # under network.ac = "correct"


def solve_forecast(
    case: CaseSource, *, overrides: Overrides = (), exact: bool = False, solver: SolverName = "auto"
) -> ForecastReserve:
    """Find the reserve at the forecast. `exact` closes the MIP gap to 0.01%."""
    loaded, g = prepare(case, overrides, solver, exact=exact)
    nodes, correction = None if exact else NODE_LIMIT, None
    if loaded.corrects_for_ac:
        corrector, correction = correct_at_forecast(Pool((loaded,)), g, nodes)
        (g,) = corrector.g.members
    z = g.program.uncertainty.forecast
    found = g.explained(z, nodes, ranked=True)
    zero_reason = why_none_at_forecast(Pool.of(loaded), found.reserve, found.limits)
    for warning in burning_warnings(loaded.settings.product, found.burning_share):
        log.warning("%s", warning)
    return ForecastReserve(
        *found.reserve,
        found.limits,
        zero_reason,
        g.solver.name,
        found.gains,
        found.burning_share,
        correction,
    )


def prepare(
    source: CaseSource, overrides: Overrides, solver: SolverName, *, exact: bool = False
) -> tuple[Case, ReserveFunction]:
    """Read a case and build its reserve function, for a command that needs only a few solves.

    `exact` neither merges equal devices nor splits a large case.
    """
    findings = Findings(Options(solver=solver).faults())
    case = open_single(source, overrides, findings)
    findings.raise_faults()
    assert case is not None
    for warning in case.warnings:
        log.warning("%s", warning)

    case = replace(case, correction=())  # that of a run was made for other draws
    program = compile_case(case, merge=not exact)
    name, reason = agree_on_solver(solver, Size.of(program), SerialExecutor())
    log.info("solver: %s (%s)", name, reason)
    make = ReserveFunction if exact else reserve_function
    return case, make(program, solver_named(name), warm_starts=0)
