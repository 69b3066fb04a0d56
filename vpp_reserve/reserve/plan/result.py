"""Makes a day's plan: chooses the position, schedules it, prices its bids, adds up the money."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.forecast import PRICE
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.case.products import Tender, activation_of, label_of
from vpp_reserve.errors import RunError
from vpp_reserve.model.state import DISPATCH
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.plan.charge import charge_and_band_kwh
from vpp_reserve.reserve.plan.choosing import Certified, PositionChooser
from vpp_reserve.reserve.plan.prices import costs_per_mw_h
from vpp_reserve.reserve.stages.at_forecast import Operated, cheapest_operations
from vpp_reserve.runs.assumed import assumed_in, notes_on
from vpp_reserve.runs.plan import Block, DaySchedule, Plan, PlanSummary
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.provenance import provenance
from vpp_reserve.runs.rounding import percent
from vpp_reserve.warning_codes import Code, CodedWarning

_NOTHING_HOLDS = (
    "bids would pay at the forecast, but none holds at this reliability. A lone unit whose "
    "availability is below the reliability is enough for that, and so is one block in which the "
    "fleet may break its limits without reserve. `vpp-reserve day` shows what limits each block"
)


def day_problem(
    windows: Sequence[Pool], whole: Sequence[Case], products: Sequence[str], tolerance: float
) -> Problem:
    """Join the day's blocks, each with the errors that it has learnt for its own hours.

    The `whole` day's cases have its sessions. Without `products`, the cases' own one is held.
    """
    first = tuple(
        replace(x, fleet=day.fleet, learnt=replace(x.learnt, day_sessions=day.learnt.sessions))
        for x, day in zip(windows[0].members, whole, strict=True)
    )
    problem = Problem.of(Pool(first), *windows[1:], tolerance=tolerance)
    settings = problem.pool.settings
    if settings.product.baseline == "fixed":
        problem = problem.on(np.zeros((len(whole), problem.steps)))
    if not products:
        return problem
    terms = [activation_of(name, settings) for name in products]
    problem = problem.with_margins([()] * len(whole))
    return replace(problem, is_plan=True).holding(np.ones((len(terms), len(windows))), terms)


def plan_of(
    problem: Problem,
    tender: Tender,
    options: Options,
    inputs: dict[str, str],
    executor: Executor,
    progress: Progress,
) -> Plan:
    started_s, settings = time.perf_counter(), problem.pool.settings
    chooser = PositionChooser(problem, tender, options, executor, progress)
    chosen = chooser.choose()
    with progress.doing("finding the schedule"):
        held, operated, idle, warnings = _operations(chooser, chosen, executor)
    export_kw = np.array(
        [[one.export_kw[DISPATCH, t] for t in range(problem.steps)] for one in operated.operations]
    )
    prices = np.array([case.per_step(PRICE) for case in problem.members])
    energy_milli = float((prices * export_kw).sum()) * settings.product.step_h
    capacity_milli = float((tender.revenue_milli_per_kw * chosen.held_kw).sum())
    profit_milli = capacity_milli - operated.cost_milli
    # The master leaves out what no position changes, such as the loads' bill.
    beside_milli = chooser.master.program.constant_cost + idle.beside_prototypes_milli
    with progress.doing("pricing the bids"):
        costs = costs_per_mw_h(chooser, chosen, profit_milli + beside_milli)
    bound_milli = chooser.unguarded.bound_milli - beside_milli
    cases = problem.with_margins(chosen.problem.margins).pool
    if settings.product.baseline == "fixed":
        kept_kw = chosen.problem.baselines_kw
        cases = cases.with_baselines(list(np.where(np.isnan(kept_kw), export_kw, kept_kw)))
    is_free = np.isnan(chosen.problem.baselines_kw)
    free = tuple(
        n for n, steps in enumerate(problem.windows) if is_free[:, steps.start : steps.stop].any()
    )
    blocks = tuple(_blocks(problem, tender, chosen.held_kw, costs))
    warnings += _warnings(chosen, [blocks[n].start for n in free if tender.most_kw[:, n].any()])
    would_bid = chooser.unguarded.pinned_kw[: chosen.held_kw.size].any()
    if would_bid and not chosen.held_kw.any() and not free:
        warnings.append(Code.NO_RESERVE.warning(_NOTHING_HOLDS))
    money_milli = {
        "profit": profit_milli,
        "profit_bound": bound_milli,
        "profit_without_reserve": -idle.cost_milli,
        "capacity_revenue": capacity_milli,
        "energy_revenue": energy_milli,
        "running_cost": operated.cost_milli + energy_milli,
    }
    charge_kwh, least_kwh, most_kwh = charge_and_band_kwh(held, operated.operations)
    summary = PlanSummary(
        name=settings.name,
        date=cases.window[0].date(),
        start=cases.window[0],
        end=cases.window[1],
        currency=settings.currency.upper(),
        reliability=settings.product.reliability,
        **{name: round(milli / 1000, 2) + 0.0 for name, milli in money_milli.items()},
        certification=chosen.certification,
        products=tender.products,
        any_size=not tender.step_kw.any(),
        baseline=settings.product.baseline,
        free_blocks=free,
        tolerance=options.tolerance,
        warnings=(*cases.warnings, *warnings),
        assumed=tuple(_assumed(held, cases)),
        notes=notes_on([cases]),
        blocks=blocks,
        schedule=DaySchedule(
            export_kw=tuple(map(_rounded, export_kw)),
            price_per_mwh=_rounded(prices.mean(axis=0)),
            charge_kwh=_rounded(charge_kwh),
            least_kwh=_rounded(least_kwh),
            most_kwh=_rounded(most_kwh),
        ),
        **provenance(
            executor,
            inputs,
            [chooser.solver.name],
            method=options.method,
            seed=options.seed,
            solves=chosen.certification.solves + (chooser.search.solves if chooser.search else 0),
            seconds=time.perf_counter() - started_s,
        ),
    )
    return Plan(summary, cases.members)


def _operations(
    chooser: PositionChooser, chosen: Certified, executor: Executor
) -> tuple[Problem, Operated, Operated, list[CodedWarning]]:
    """Schedule the day with its position, and without any. A baseline that we chose then goes."""
    forecast = chooser.forecast.on(chosen.problem.baselines_kw)
    idle = forecast if forecast.pool.settings.product.baseline == "given" else forecast.on([])
    if any(chosen.problem.margins):
        forecast = forecast.with_margins(chosen.problem.margins)
    problems = forecast.holding_only(chosen.held_kw), idle.holding_only(0 * chosen.held_kw)
    for in_ac in dict.fromkeys([forecast.corrects_for_ac, False]):
        operated, without = cheapest_operations(problems, chooser.solver, executor, in_ac=in_ac)
        if operated and without:
            text = "the profit is that of a schedule that holds in the linear model only"
            is_linear = in_ac != forecast.corrects_for_ac
            return problems[0], operated, without, [Code.LINEAR_ONLY.warning(text)][:is_linear]
    raise RunError("no schedule was found that holds the position at the forecast")


def _blocks(problem: Problem, tender: Tender, held_kw: Floats, costs: Floats) -> Iterator[Block]:
    spans = problem.spans
    for (product, window), quantity_kw in np.ndenumerate(held_kw):
        (start, end), at = spans[window], (product, window)
        price, cost = (
            None if np.isnan(x) else round(float(x), 6)
            for x in (tender.prices_per_mw_h[at], costs[at])
        )
        yield Block(
            start=start,
            end=end,
            product=tender.products[product],
            quantity_kw=quantity_kw,
            price_per_mw_h=price,
            cost_per_mw_h=cost,
            sold_kw=tender.sold_kw[at],
        )


def _warnings(chosen: Certified, free: Sequence[datetime]) -> Iterator[CodedWarning]:
    yield from chosen.warnings
    if not chosen.is_settled:
        yield Code.PLAN_UNSETTLED.warning(
            "the search ran out of rounds, so another position may earn more. This one is certified"
        )
    if free:
        yield Code.BASELINE_NOT_KEPT.warning(
            f"nothing is bid in the blocks from {', '.join(f'{start:%H:%M}' for start in free)}. "
            "The fleet cannot keep a baseline there, or that would cost more than the bids earn"
        )


def _assumed(held: Problem, cases: Pool) -> Iterator[str]:
    of_one_window = "(activation_share)", "they have until midnight"
    yield from (line for line in assumed_in([cases]) if not line.endswith(of_one_window))
    shares = {
        label_of(one.name): one.activation_share
        for one in held.products
        if one.activation_share and held.asked_kw
    }
    if shares:
        each = (
            f"{label} is called {percent(share)} of the time" for label, share in shares.items()
        )
        yield f"{', '.join(each)} (activation_share)"
    if len(held.products) > 1:
        yield "calls of different products that overlap end together"


def _rounded(figures: Floats) -> tuple[float, ...]:
    return tuple((figures.round(3) + 0.0).tolist())
