"""The `solve` command, which finds the reserve with no forecast error, and the model behind it."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from vpp_reserve.case.case import Case
from vpp_reserve.case.pool import Pool
from vpp_reserve.choices import SolverName
from vpp_reserve.described import Described
from vpp_reserve.errors import Fault, InputError, listed
from vpp_reserve.findings import Findings
from vpp_reserve.inputs.settings import Overrides
from vpp_reserve.inputs.sources import CaseSource, open_single
from vpp_reserve.inputs.tables.files import FilePath
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.standalone import model_at, model_bytes
from vpp_reserve.parallel.executor import SerialExecutor
from vpp_reserve.parallel.mpi import is_root
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.ac_correction import correct_at_forecast
from vpp_reserve.reserve.stages.explain import why_none_at_forecast
from vpp_reserve.reserve.stages.solvers import agree_on_solver
from vpp_reserve.runs.ac import AcCorrection
from vpp_reserve.runs.folder import write_output
from vpp_reserve.runs.guards import output_faults
from vpp_reserve.runs.run import burning_warnings
from vpp_reserve.solve.backends.choose import Size, solver_named
from vpp_reserve.solve.branching import NODE_LIMIT
from vpp_reserve.solve.compile import compile_case
from vpp_reserve.solve.gains import Gain
from vpp_reserve.solve.limits import Limit
from vpp_reserve.solve.reserve import ReserveFunction
from vpp_reserve.solve.split import reserve_function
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
    case: CaseSource,
    *,
    overrides: Overrides = (),
    exact: bool = False,
    solver: SolverName = "auto",
    write_model: FilePath | None = None,
) -> ForecastReserve:
    """Find the reserve at the forecast. `exact` closes the MIP gap to 0.01%.

    `write_model` names an .lp or .mps file for the model that is solved.
    """
    file = None if write_model is None else _model_file(Path(write_model))
    loaded, g = prepare(case, overrides, solver, exact=exact)
    nodes, correction = None if exact else NODE_LIMIT, None
    if loaded.corrects_for_ac:
        corrector, correction = correct_at_forecast(Pool((loaded,)), g, nodes)
        (loaded,), (g,) = corrector.pool.members, corrector.g.members
    z = g.program.uncertainty.forecast
    if file and is_root():  # before the solve, which may be too slow to wait for
        write_output(file, model_bytes(model_at(loaded, z), file.suffix.lower()))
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


def build_model(case: CaseSource, z: ArrayLike | None = None) -> Pyomo:
    """Return the Pyomo model of one draw, whose `objective` maximises `reserve_kw`.

    `z` defaults to the forecast; `model.z` has each coordinate under its name. A case under
    network.ac = "correct" gets the margins that `solve` finds, unless it has those of a run.
    """
    findings = Findings()
    loaded = open_single(case, (), findings)
    findings.raise_faults()
    assert loaded is not None
    uncertainty = Uncertainty.of(Pool((loaded,)))
    try:
        draw = uncertainty.forecast if z is None else np.asarray(z, dtype=float)
    except (TypeError, ValueError):
        draw = np.empty(0)
    if draw.shape != (uncertainty.dimension,) or not np.isfinite(draw).all():
        names = listed(uncertainty.coordinates)
        raise InputError(Fault(f"must be {uncertainty.dimension} finite numbers: {names}", "z"))
    if loaded.corrects_for_ac and not loaded.correction:
        loaded, g = prepare(loaded, (), "highs")
        (loaded,) = correct_at_forecast(Pool((loaded,)), g, NODE_LIMIT)[0].pool.members
    return model_at(loaded, draw)


def _model_file(file: Path) -> Path:
    if file.suffix.lower() not in (".lp", ".mps"):
        raise InputError(Fault("a model is written as .lp or .mps", str(file)))
    if faults := output_faults(file, None, {}):
        raise InputError(faults)
    return file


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
