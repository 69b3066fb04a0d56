"""The stages of one window in order: baseline, quantile, limits, AC check, pooling gain, curve."""

import time
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.estimate.refine import tail_gap
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.prototypes.handing_back import real_draws
from vpp_reserve.reserve.baseline.chooser import BaselineChooser
from vpp_reserve.reserve.baseline.prices import price_on_baselines
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.ac_check import ac_warnings, check_members, pooled_ac
from vpp_reserve.reserve.stages.estimate import Estimate, estimate
from vpp_reserve.reserve.stages.explain import explain
from vpp_reserve.reserve.stages.lower_reliability import why_none_with_outages
from vpp_reserve.reserve.stages.pricing import price_draws, pricing_warnings
from vpp_reserve.reserve.stages.programs import Programs
from vpp_reserve.reserve.stages.solvers import solver_for
from vpp_reserve.reserve.stages.standalone import compare_members
from vpp_reserve.runs.assumed import assumed_in, notes_on
from vpp_reserve.runs.baseline import UNSETTLED, BaselineSearch
from vpp_reserve.runs.curve import PricedDraws, first_block_kw
from vpp_reserve.runs.history import History
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.provenance import provenance
from vpp_reserve.runs.run import Run, Summary, burning_warnings
from vpp_reserve.solve.backends.choose import ANY_SIZE
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.effort import DIVE, Effort
from vpp_reserve.solve.sum import Sum
from vpp_reserve.uncertainty.realisation import is_certain
from vpp_reserve.warning_codes import Code

_AC_DRAWS = 3
_NOTABLE_LOSS = 0.005  # of solving in parts
_NOT_SUBSET = (
    "the guided method took the place of subset simulation, which seldom meets the realisations "
    "that cannot keep a baseline"
)


@dataclass(frozen=True, eq=False)
class EstimatedWindow:
    """A window's sampled reserve, with what the later stages need."""

    estimate: Estimate
    solver: Solver
    solver_reason: str
    chooser: BaselineChooser | None  # if we choose the baselines
    search: BaselineSearch | None

    @property
    def pool(self) -> Pool:
        """The cases as a run stores them: with their margins, and any baselines that we chose."""
        problem = self.estimate.problem
        if self.chooser is None:
            return problem.pool
        return problem.pool.with_baselines(list(problem.baselines_kw))

    @cached_property
    def priced(self) -> Sum:
        """The sum to price. Prototypes have less to forgo than their devices, and seem cheap."""
        g = self.estimate.g
        return Programs.bounding(g, coarse=True).on(self.solver) if g.has_prototypes else g


def estimate_window(
    pool: Pool, options: Options, executor: Executor, progress: Progress
) -> EstimatedWindow:
    """Run the stages that decide the window's quantity."""
    # A case that is taken from a run brings that run's margins and fixed baseline along.
    problem = Problem.of(pool, tolerance=options.tolerance).with_margins([()] * len(pool.members))
    if is_fixed := pool.settings.product.baseline == "fixed":
        problem = problem.on(np.zeros((len(pool.members), problem.steps)))
    with progress.doing("building the model"):
        programs = Programs.of(problem)
    # Later stages also solve the cars one by one, which a licence must admit too.
    is_steady = any(case.has_steady_cars for x in programs.grouping.problems for case in x.members)
    solver, reason = solver_for(
        ANY_SIZE if is_steady else programs.size, options.solver, executor, progress
    )
    chooser, search = None, None
    if is_fixed:
        chooser = BaselineChooser(problem, solver, options, executor, progress)
        problem, search = chooser.choose(learns_margins=True)
        programs = programs.on_baselines_of(problem)
    found = estimate(problem, solver, options, executor, progress, programs)
    return EstimatedWindow(found, solver, reason, chooser, search)


def price_window(
    window: EstimatedWindow, options: Options, executor: Executor, progress: Progress
) -> PricedDraws:
    """Price equal steps up to the window's quantity, for its supply curve."""
    found, q_max_kw = window.estimate, window.estimate.quantile.value
    if window.chooser and q_max_kw:
        return price_on_baselines(window.chooser, found.problem, q_max_kw)
    return price_draws(window.priced, q_max_kw, options, executor, progress)


def _efforts_to_explain(g: Sum, options: Options) -> tuple[Effort, Effort]:
    """At the forecast and at the quantile. Neither solve changes the promise."""
    effort = Effort.of(branching=options.branching and not options.branch_serially)
    if not options.tolerance or all(group.program.is_certain for group in g.groups):
        return effort, effort
    return DIVE if any(group.program.is_large for group in g.groups) else effort, DIVE


def _losses(window: EstimatedWindow, z: Floats, executor: Executor) -> tuple[float, float]:
    """Bound the shares of a draw's reserve that are lost by parts, and by prototypes."""
    g = window.estimate.g
    if not (g.has_prototypes or any(group.parts for group in g.groups)):
        return 0, 0
    ((own_kw, in_parts),) = executor.map(_relaxed, [z])
    if not g.has_prototypes:
        return in_parts, 0
    executor.share(Programs.bounding(g).on(window.solver, warm_starts=0))
    ((most_kw, _),) = executor.map(_relaxed, [z])
    return in_parts, max(0.0, 1 - own_kw / most_kw)


def _relaxed(g: Sum, z: Floats) -> tuple[float, float]:
    """Return a bound on the reserve of the sum's whole programs, and the share that parts lose."""
    loss = g.loss_share(z)
    return g(z).bound_kw / (1 - loss), loss


def assess_window(pool: Pool, options: Options, executor: Executor, progress: Progress) -> Run:
    """Run every stage for one window. What the progress's journal holds is not solved again."""
    started_s, inputs = time.perf_counter(), options.fingerprint(pool)
    settings, risk = pool.settings, 1 - pool.settings.product.reliability
    window = estimate_window(pool, options, executor, progress)
    _, g, map_, found, correction, passed = window.estimate
    pool, search = window.pool, window.search
    sample, quantile = found.sample, found.quantile(risk)
    spares_extras = any(group.program.spares_extras for group in g.groups)
    with progress.doing("finding what limits the reserve"):
        efforts = _efforts_to_explain(g, options)
        why = explain(g.pool, sample, executor.map, *efforts, has_gains=not spares_extras)
    near = sample.near(risk, 1 if spares_extras else _AC_DRAWS) if quantile.value > 0 else []
    with progress.doing("AC power flow"):
        checks = check_members(window.estimate.problem, near, executor.map, passed)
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
    if not search and quantile.safe <= 0 < why["forecast_kw"] and g.uncertainty.units:
        reason = why["zero_reason"]
        why["zero_reason"] = why_none_with_outages(g.pool, found, reason, options, map_, progress)
    with progress.doing("bounding what the shortcuts lose"):
        in_parts, in_prototypes = _losses(window, near[0], executor) if near else (0.0, 0.0)
    if in_parts > _NOTABLE_LOSS:
        text = f"solving this large case in parts may cost up to {in_parts:.1%} of its quantity"
        warnings.append(Code.SOLVED_IN_PARTS.warning(text))
    gap_share = 1 - (1 - found.gap_share(risk)) * (1 - in_parts) * (1 - in_prototypes)

    priced = None
    if options.curve:
        priced = price_window(window, options, executor, progress)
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
        q_max_ci_kw=(max(0.0, quantile.interval[0]), quantile.interval[1] / (1 - in_prototypes)),
        q_safe_kw=max(0.0, quantile.safe),
        tolerance=options.tolerance,
        gap_share=round(gap_share, 6),
        tail_gap=tail_gap(sample, risk),
        **why,
        ac=ac,
        ac_correction=correction,
        warnings=(*pool.warnings, *warnings),
        assumed=assumed_in([pool]),
        nothing_uncertain=nothing_uncertain,
        history=History.of(pool),
        notes=(*notes_on([pool]), *([_NOT_SUBSET] if is_replaced else [])),
        members=members,
        separate_kw=round(sum(member.q_max_kw for member in members), 6) if members else None,
        baseline=settings.product.baseline,
        baseline_search=search,
        first_block_kw=first_block_kw(priced),
        samples=found.samples,
        branching=options.branching,
        stop_reason=sample.stop_reason,
        solver_reason=window.solver_reason,
        branched=found.branched,
        **provenance(
            executor,
            inputs,
            [window.solver.name],
            method=found.method,
            seed=options.seed,
            solves=sample.solves,
            seconds=time.perf_counter() - started_s,
        ),
    )
    if g.has_prototypes:
        in_full = partial(real_draws, g.pool, pool)
        levels = (replace(x, draws=replace(x.draws, z=in_full(x.draws.z))) for x in sample.levels)
        sample = replace(sample, levels=tuple(levels))
        priced = priced and replace(priced, z=real_draws(window.priced.pool, pool, priced.z))
    return Run(summary, pool.overview, sample, priced)
