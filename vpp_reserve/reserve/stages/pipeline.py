"""The stages of one window in order: baseline, quantile, limits, AC check, pooling gain, curve."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from vpp_reserve.case.pool import Pool
from vpp_reserve.estimate.methods import Sampled
from vpp_reserve.estimate.refine import tail_gap
from vpp_reserve.estimate.response import Map
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.baseline.window import FixedBaseline
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.ac_check import ac_warnings, check_members, pooled_ac
from vpp_reserve.reserve.stages.ac_correction import Corrector, sample_corrected
from vpp_reserve.reserve.stages.explain import explain
from vpp_reserve.reserve.stages.lower_reliability import why_none_with_outages
from vpp_reserve.reserve.stages.members import (
    compile_members,
    largest,
    pooled_reserve,
    shortcuts,
    split_warnings,
)
from vpp_reserve.reserve.stages.pricing import price_draws, pricing_warnings
from vpp_reserve.reserve.stages.quantile import sample_reserve
from vpp_reserve.reserve.stages.solvers import agree_on_solver
from vpp_reserve.reserve.stages.standalone import compare_members
from vpp_reserve.runs.ac import AcCheck, AcCorrection
from vpp_reserve.runs.assumed import assumed_in, notes_on
from vpp_reserve.runs.baseline import UNSETTLED, BaselineSearch
from vpp_reserve.runs.curve import PricedDraws, first_block_kw
from vpp_reserve.runs.history import History
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.provenance import provenance
from vpp_reserve.runs.run import Run, Summary, burning_warnings
from vpp_reserve.solve.backends.choose import solver_named
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.branching import NODE_LIMIT
from vpp_reserve.solve.pooled import PooledReserve
from vpp_reserve.uncertainty.realisation import Uncertainty, is_certain

_AC_DRAWS = 3
_NOT_SUBSET = (
    "the guided method took the place of subset simulation, which seldom meets the realisations "
    "that cannot keep a baseline"
)


class Estimated(NamedTuple):
    """A window's sampled reserve, with what the later stages need."""

    pool: Pool  # with its AC correction and its baselines, if it has any
    g: PooledReserve
    map_: Map  # runs on g
    found: Sampled
    solver: Solver
    solver_reason: str
    correction: AcCorrection | None
    passed: Sequence[AcCheck | None] | None  # the members' checks, if the correction holds
    fixed: FixedBaseline | None  # if we choose the baselines
    search: BaselineSearch | None


def estimate_window(
    pool: Pool, options: Options, executor: Executor, progress: Progress
) -> Estimated:
    """Run the stages that decide the window's quantity."""
    journal, risk = progress.journal, 1 - pool.settings.product.reliability
    options = replace(options, confirms_few_samples=pool.settings.defaults.confirms_few_samples)
    if pool.settings.product.baseline != "adaptive":
        options = options.for_a_baseline()
    is_fixed = pool.settings.product.baseline == "fixed"
    if is_fixed:  # a case that is taken from a run brings that run's along
        pool = pool.with_baselines([None] * len(pool.members))
    with progress.doing("building the model"):
        programs = compile_members(pool, with_baseline=is_fixed)
    begun_with = journal.entries.get("solver")
    name, solver_reason = agree_on_solver(options.solver, largest(programs), executor, begun_with)
    journal.save("solver", name)
    progress.say(f"solver: {name} ({solver_reason})")
    solver = solver_named(name)

    fixed, search = None, None
    if is_fixed:
        fixed = FixedBaseline(pool, solver, options, executor, progress)
        pool, search = fixed.choose()
        programs = compile_members(pool)
    with progress.doing("trying the model in parts"):
        g = pooled_reserve(pool, programs, solver)
    for shortcut in shortcuts(g):
        progress.say(shortcut)
    correction, passed = None, None
    if any(case.corrects_for_ac for case in pool.members):
        corrector = Corrector(pool, g, executor)
        found, correction = sample_corrected(corrector, options, progress)
        pool, g, map_ = corrector.pool, corrector.g, corrector.share(progress)
        passed = corrector.checks() if correction.holds else None
    else:
        map_ = journal.share(executor, g, _context_name(pool, g), *pool.baselines_kw)
        found = sample_reserve(map_, Uncertainty.of(pool), risk, options, progress)
    return Estimated(pool, g, map_, found, solver, solver_reason, correction, passed, fixed, search)


def price_window(
    estimated: Estimated, q_max_kw: float, options: Options, executor: Executor, progress: Progress
) -> PricedDraws:
    """Price equal steps up to `q_max_kw`, for the window's supply curve."""
    if estimated.fixed and q_max_kw:
        return estimated.fixed.price(estimated.pool, q_max_kw)
    return price_draws(estimated.g, estimated.pool, q_max_kw, options, executor, progress)


def _context_name(pool: Pool, g: PooledReserve) -> str:
    """Keep out the cuts of older checkpoints, which weighed other features."""
    if any(member.program.merged for member in g.members):
        return "reserve of merged devices"
    varies = Uncertainty.of(pool).error_steps > 1
    has_pumps = any("heat_pumps" in case.devices for case in pool.members)
    return "reserve with thermostats" if varies and has_pumps else "reserve"


def assess_window(pool: Pool, options: Options, executor: Executor, progress: Progress) -> Run:
    """Run every stage for one window. What the progress's journal holds is not solved again."""
    started_s, inputs = time.perf_counter(), options.fingerprint(pool)
    settings, risk = pool.settings, 1 - pool.settings.product.reliability
    estimated = estimate_window(pool.uncorrected(), options, executor, progress)
    pool, g, map_, found, solver, solver_reason, correction, passed, _, search = estimated
    sample, quantile = found.sample, found.quantile(risk)
    nodes = NODE_LIMIT if options.branching and not options.branch_serially else 0
    with progress.doing("finding what limits the reserve"):
        why = explain(pool, sample, executor.map, nodes)
    near = sample.near(risk, _AC_DRAWS) if quantile.value > 0 else []
    with progress.doing("AC power flow"):
        checks = check_members(pool, near, executor.map, passed)
    ac = pooled_ac(pool.labels, checks, quantile.value)
    members = compare_members(g, found, checks, risk, options.seed, map_, progress)
    fails_in_ac = ac_warnings(ac, max(0.0, quantile.safe), correction)
    warnings = [*found.warnings, *fails_in_ac]
    has_stores = any(kind.has_level for case in pool.members for kind in case.kinds)
    nothing_uncertain = has_stores and all(map(is_certain, pool.members))
    warnings += burning_warnings(settings.product, why["burning_share"])
    if search and not search.settled:
        warnings.append(UNSETTLED)
    if search and not search.found and why["zero_reason"]:
        none = search.why_none(settings.product.reliability)
        why["zero_reason"] = f"{none}. On the one that was taken, {why['zero_reason']}"
    if not search and quantile.safe <= 0 < why["forecast_kw"] and Uncertainty.of(pool).units:
        reason = why["zero_reason"]
        why["zero_reason"] = why_none_with_outages(pool, found, reason, options, map_, progress)
    warnings += split_warnings(g, near[0], executor.map) if near else []

    priced = None
    if options.curve:
        priced = price_window(estimated, quantile.value, options, executor, progress)
        warnings += pricing_warnings(priced)

    is_replaced = settings.product.baseline != "adaptive" and options.method == "subset"
    summary = Summary(
        name=settings.name,
        start=pool.window[0],
        end=pool.window[1],
        direction=settings.product.direction,
        reliability=settings.product.reliability,
        currency=settings.currency.upper(),
        q_max_kw=quantile.value,
        q_max_ci_kw=(max(0.0, quantile.interval[0]), quantile.interval[1]),
        q_safe_kw=max(0.0, quantile.safe),
        tail_gap=tail_gap(sample, risk),
        **why,
        ac=ac,
        ac_correction=correction,
        warnings=(*pool.warnings, *warnings),
        assumed=assumed_in([pool]),
        nothing_uncertain=nothing_uncertain,
        history=History.of(pool),
        notes=(*notes_on([pool]), *[_NOT_SUBSET] * is_replaced),
        members=members,
        separate_kw=round(sum(member.q_max_kw for member in members), 6) if members else None,
        baseline=settings.product.baseline,
        baseline_search=search,
        first_block_kw=first_block_kw(priced),
        samples=found.samples,
        branching=options.branching,
        stop_reason=sample.stop_reason,
        solver_reason=solver_reason,
        branched=found.branched,
        **provenance(
            executor,
            inputs,
            [solver.name],
            method=found.method,
            seed=options.seed,
            solves=sample.solves,
            seconds=time.perf_counter() - started_s,
        ),
    )
    return Run(summary, pool.overview, sample, priced)
