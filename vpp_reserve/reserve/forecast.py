"""The `solve` command, which finds the reserve with no forecast error, and the model behind it."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from vpp_reserve.case.problem import Problem
from vpp_reserve.choices import SolverName
from vpp_reserve.described import Described
from vpp_reserve.errors import Fault, InputError, listed
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.settings import Overrides
from vpp_reserve.inputs.sources import CaseSource, open_pool
from vpp_reserve.inputs.tables.files import FilePath
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.standalone import model_at, model_bytes
from vpp_reserve.parallel.executor import SerialExecutor
from vpp_reserve.parallel.mpi import is_root
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.ac_correction import correct_at_forecast
from vpp_reserve.reserve.stages.explain import why_none_at_forecast
from vpp_reserve.reserve.stages.programs import Programs
from vpp_reserve.reserve.stages.solvers import agree_on_solver
from vpp_reserve.runs.ac import AcCorrection
from vpp_reserve.runs.folder import write_output
from vpp_reserve.runs.guards import output_faults
from vpp_reserve.runs.run import burning_warnings
from vpp_reserve.solve.backends.choose import solver_named
from vpp_reserve.solve.driver import Driver
from vpp_reserve.solve.effort import BRANCH, EXACT
from vpp_reserve.solve.gains import Gain
from vpp_reserve.solve.group import Group
from vpp_reserve.solve.limits import Limit
from vpp_reserve.solve.sum import Sum
from vpp_reserve.uncertainty.realisation import Uncertainty

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ForecastReserve(Described):
    """The reserve at the forecast, with the limits that bind or else those that cannot be met."""

    facts_from = "reserve.facts:solve_facts"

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
    case: CaseSource | Sequence[CaseSource],
    *,
    overrides: Overrides = (),
    exact: bool = False,
    solver: SolverName = "auto",
    write_model: FilePath | None = None,
) -> ForecastReserve:
    """Find the reserve at the forecast, of a case or a pool. `exact` closes the MIP gap to 0.01%.

    `write_model` names an .lp or .mps file for the model that is solved.
    """
    file = None if write_model is None else _model_file(Path(write_model))
    problem, g = prepare(case, overrides, solver, exact=exact)
    effort, correction, z = EXACT if exact else BRANCH, None, g.uncertainty.forecast
    if problem.corrects_for_ac:
        corrector, correction = correct_at_forecast(problem, g, effort)
        problem, g = corrector.problem, corrector.g
    if file and is_root():  # before the solve, which may be too slow to wait for
        write_output(file, model_bytes(model_at(problem, z), file.suffix.lower()))
    found = g.explained(z, effort, ranked=True)
    zero_reason = why_none_at_forecast(problem.pool, found.reserve, found.limits)
    for warning in burning_warnings(problem.pool.settings.product, found.burning_share):
        log.warning("%s", warning)
    return ForecastReserve(
        *found.reserve,
        found.limits,
        zero_reason,
        g.groups[0].whole.solver.name,
        found.gains,
        found.burning_share,
        correction,
    )


def build_model(case: CaseSource | Sequence[CaseSource], z: ArrayLike | None = None) -> Pyomo:
    """Return the Pyomo model of one draw, whose `objective` maximises `reserve_kw`.

    `z` defaults to the forecast; `model.z` has each coordinate under its name. A case under
    network.ac = "correct" gets the margins that `solve` finds, unless it has those of a run.
    """
    problem = _read(case, (), Findings())
    uncertainty = Uncertainty.of(problem.pool)
    try:
        draw = uncertainty.forecast if z is None else np.asarray(z, dtype=float)
    except (TypeError, ValueError):
        draw = np.empty(0)
    if draw.shape != (uncertainty.dimension,) or not np.isfinite(draw).all():
        names = listed(uncertainty.coordinates)
        raise InputError(Fault(f"must be {uncertainty.dimension} finite numbers: {names}", "z"))
    if problem.corrects_for_ac and not any(problem.margins):
        problem = correct_at_forecast(*prepare(problem.members, (), "highs"), BRANCH)[0].problem
    return model_at(problem, draw)


def _model_file(file: Path) -> Path:
    if file.suffix.lower() not in (".lp", ".mps"):
        raise InputError(Fault("a model is written as .lp or .mps", str(file)))
    if faults := output_faults(file, None, {}):
        raise InputError(faults)
    return file


def prepare(
    given: CaseSource | Sequence[CaseSource],
    overrides: Overrides,
    solver: SolverName,
    *,
    exact: bool = False,
) -> tuple[Problem, Sum]:
    """Read a case or a pool and build its g(z), for a command that needs only a few solves.

    `exact` neither merges equal devices nor splits a large case.
    """
    problem = _read(given, overrides, Findings(Options(solver=solver).faults()))
    for warning in problem.pool.warnings:
        log.warning("%s", warning)
    problem = problem.with_margins([()] * len(problem.members))  # a run's were for other draws
    programs = (
        Programs.of(problem, merge=False)
        if exact
        else Programs.of_few_solves(problem, Options().tolerance)
    )
    name, reason = agree_on_solver(solver, programs.size, SerialExecutor())
    log.info("solver: %s (%s)", name, reason)
    if not exact:
        return problem, programs.on(solver_named(name), warm_starts=0)
    groups = [Group(Driver(one, solver_named(name), 0)) for one in programs.programs]
    return problem, Sum(programs.grouping, groups)


def _read(
    given: CaseSource | Sequence[CaseSource], overrides: Overrides, findings: Findings
) -> Problem:
    pool = open_pool(given, overrides, findings, needs_prices=False)
    findings.raise_faults()
    assert pool is not None
    return Problem.of(pool)
