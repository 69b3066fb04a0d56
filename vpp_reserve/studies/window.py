"""One window, from a checked case to a run."""

import logging
import platform
import time
from importlib.metadata import version

from vpp_reserve.case.case import Case
from vpp_reserve.estimate.interval import estimate_quantile
from vpp_reserve.estimate.refine import tail_gap
from vpp_reserve.parallel.pool import Pool
from vpp_reserve.results.run import Run, Summary
from vpp_reserve.solve.choose import choose_solver
from vpp_reserve.solve.compile import compile_case
from vpp_reserve.solve.cost import CostFunction
from vpp_reserve.solve.integer import NODE_LIMIT
from vpp_reserve.solve.protocol import Solver
from vpp_reserve.solve.reserve import ReserveFunction
from vpp_reserve.studies.explain import explain
from vpp_reserve.studies.options import Options
from vpp_reserve.studies.pricing import price_draws, pricing_warnings
from vpp_reserve.studies.progress import Progress
from vpp_reserve.studies.quantile import sample_reserve, sample_warnings

log = logging.getLogger(__name__)


def assess_window(case: Case, options: Options, pool: Pool, progress: Progress) -> Run:
    started_s = time.perf_counter()
    settings, risk = case.settings, 1 - case.settings.product.reliability
    program = compile_case(case)
    solver, solver_reason = choose_solver(options.solver, program)
    log.info("solver: %s (%s)", solver.name, solver_reason)

    pool.share(ReserveFunction(program, solver))
    dimension = program.uncertainty.dimension
    sample, branched = sample_reserve(pool.map, dimension, risk, options, progress)
    quantile = estimate_quantile(sample, risk)
    why = explain(case, sample, pool.map, NODE_LIMIT if options.branching else 0)
    warnings = sample_warnings(sample, risk, options)

    priced = None
    if options.curve:
        cost = CostFunction(program, solver, branching=options.branching)
        priced = price_draws(
            cost, quantile.value, settings.supply_curve, options.seed, pool, progress
        )
        warnings += pricing_warnings(priced)
    for warning in warnings:
        log.warning("%s", warning)

    summary = Summary(
        name=settings.name,
        start=case.window[0],
        end=case.window[1],
        direction=settings.product.direction,
        reliability=settings.product.reliability,
        currency=settings.currency.upper(),
        q_max_kw=quantile.value,
        q_max_ci_kw=(max(0.0, quantile.interval[0]), quantile.interval[1]),
        q_safe_kw=max(0.0, quantile.safe),
        forecast_kw=why.forecast.reserve_kw,
        infeasible_share=why.infeasible_share,
        tail_gap=tail_gap(sample, risk),
        limits=why.limits,
        forecast_limits=why.forecast_limits,
        infeasible_draws=why.infeasible_draws,
        unmet_limits=why.unmet_limits,
        zero_reason=why.zero_reason,
        warnings=(*case.warnings, *warnings),
        method=options.method,
        samples=options.sample_count(risk),
        seed=options.seed,
        branching=options.branching,
        stop_reason=sample.stop_reason,
        solver=solver.name,
        solver_reason=solver_reason,
        parallel=pool.kind,
        ranks=pool.size,
        solves=sample.solves,
        branched=branched,
        seconds=round(time.perf_counter() - started_s, 3),
        versions=_versions(solver),
    )
    return Run(summary, case, sample, priced)


def _versions(solver: Solver) -> dict[str, str]:
    packages = ("vpp-reserve", "numpy", "scipy", "pyomo", "pandapower")
    found = {name: version(name) for name in packages}
    return {**found, solver.name: solver.version, "python": platform.python_version()}
