"""Chooses a position from the cuts, and certifies it on draws that the search never saw."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.clock import local_text
from vpp_reserve.case.problem import Problem
from vpp_reserve.case.products import Tender, label_of
from vpp_reserve.errors import Fault, InputError, RunError
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.prototypes.choose import with_prototypes
from vpp_reserve.reserve.baseline.tails import Tails
from vpp_reserve.reserve.options import MAX_TOLERANCE, Options
from vpp_reserve.reserve.plan.master import Limits, Master, OnEquations, OnTangents, Proposed
from vpp_reserve.reserve.plan.search import Choice, PositionSearch, best_choice, within_risk
from vpp_reserve.reserve.stages.estimate import Estimate, estimate
from vpp_reserve.reserve.stages.programs import shortcuts_of
from vpp_reserve.reserve.stages.solvers import solver_for
from vpp_reserve.runs.plan import Certification
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.rounding import kw, percent, percent_down
from vpp_reserve.solve.backends.choose import Size
from vpp_reserve.solve.compile import compile_problem
from vpp_reserve.solve.driver import Driver
from vpp_reserve.solve.margins import with_margins
from vpp_reserve.solve.position_cost import PositionCost
from vpp_reserve.solve.program import Program
from vpp_reserve.warning_codes import Warnings

_MOST_TRIES = 5
_SWAPS = 2  # tries after which a small day's position may only shrink
_ROUGH = 6  # tolerances
_WHOLE = 1 - 1e-7
_SLIGHT_LOSS = 0.02  # of the revenue; a position is scaled down by that much, and not sought anew
_LEARNT_DRAWS = 8
_AT_FORECAST = Certification(safe_share=1, share=1, method="forecast")
_PRICE_OF_SOLD = 1e6  # per MW and hour: so high that all is held that can be


class Certified(NamedTuple):
    problem: Problem  # with all the products, on its baselines and with its margins for AC
    held_kw: Floats
    certification: Certification
    warnings: Warnings = ()
    is_settled: bool = True


class PositionChooser:
    """The problem's baselines are kept if they are given, and else chosen."""

    def __init__(
        self,
        problem: Problem,
        tender: Tender,
        options: Options,
        executor: Executor,
        progress: Progress,
    ) -> None:
        self._options, self._executor, self._progress = options, executor, progress
        problem = problem.holding(np.sign(tender.most_kw))
        with progress.doing("building the model"):
            self.problem = with_prototypes(replace(problem, asked_kw=np.inf))
            # Cars that charge evenly make the draws quick, but would not be the cheapest.
            cases = tuple(replace(case, has_steady_cars=False) for case in self.problem.members)
            self.forecast = replace(self.problem, members=cases).at_forecast()
            if self.problem.has_prototypes:
                executor.expect_much_work()
            executor.share(None)
            self._in_draws, self._at_forecast = executor.map(_opened, [self.problem, self.forecast])
        if self._in_draws.is_large:
            executor.expect_much_work()
        for shortcut in shortcuts_of(self.problem):
            progress.say(shortcut)
        size = Size(*map(max, Size.of(self._in_draws), Size.of(self._at_forecast)))
        self.solver, _ = solver_for(size, options.solver, executor, progress)
        self.master = Master.of(PositionCost(Driver(self._at_forecast, self.solver, 0)))
        self.search = None
        self._best_at_forecast: Choice | None = None
        if not self._in_draws.is_certain or problem.corrects_for_ac:
            how = self.solver, options.seed, executor, progress
            self.search = PositionSearch(self.problem, self._in_draws, *how)
        given_kw = problem.baselines_kw.ravel()
        if problem.pool.settings.product.baseline != "given":
            given_kw = given_kw * np.nan
        cuts = np.zeros((0, tender.sold_kw.size + len(given_kw))), np.zeros(0)
        reach_kw = sum(map(_reach_kw, self.forecast.members))
        self.limits = Limits(tender.up_to(reach_kw), given_kw, *cuts)

    def choose(self) -> Certified:
        """Raises `InputError` if what is sold cannot be held."""
        limits, tender, scaled = self.limits, self.limits.tender, list[Certified]()
        for tries in range(1, _MOST_TRIES + 1):
            if (choice := self._best(limits)) is None:
                break
            tried, found = self._certified(choice.pinned_kw, tries)
            if (share := tried.certification.safe_share) >= _WHOLE:
                if not scaled or self._revenue(tried) >= max(map(self._revenue, scaled)):
                    return tried._replace(is_settled=choice.is_settled)
                break
            assert found is not None
            assert self.search is not None
            if (share * tried.held_kw >= tender.sold_kw).all():
                scaled.append(_cut_to(tried, tender.rounded_down(share * tried.held_kw)))
                if self._revenue(scaled[-1]) >= (1 - _SLIGHT_LOSS) * self._revenue(tried):
                    break
            self._progress.say(
                f"only {percent_down(share)} of these MW would hold, so it tries again"
            )
            limits = self._tighter(limits, choice.pinned_kw, found, share)
            if tries > _SWAPS or self._in_draws.is_large:
                limits = limits._replace(tender=tender.up_to(tried.held_kw))
        return max(scaled, key=self._revenue) if scaled else self._sold_alone()

    @cached_property
    def unguarded(self) -> Choice | Proposed:
        """The best position that holds at the forecast. It bounds the profit of any other."""
        with self._progress.doing("bounding the profit"):
            is_chosen = np.isnan(self.limits.baseline_kw).any()
            limits = self.limits if is_chosen else self._kept(self.limits)
            found = self._best_at_forecast or self._bounding(limits, None)
        if found is None:
            raise RunError("no position was found that holds at the forecast")
        return found

    def profit_without_milli(self, product: int) -> float:
        """Bound what the best plan earns that bids nothing for this product."""
        tender, tails = self.limits.tender, self._tails
        is_own = np.arange(len(tender.products))[:, None] == product
        limits = self._kept(self.limits._replace(tender=tender.up_to(np.where(is_own, 0, np.inf))))
        found = self._bounding(limits, tails)
        return found.bound_milli if found else -np.inf

    def _bounding(self, limits: Limits, tails: Tails | None) -> Choice | Proposed | None:
        """A proposal on the very limit may find no operation. Its bound holds nonetheless."""
        best = best_choice(self.master, limits, tails, briefly=self.master.program.is_large)
        found = best or within_risk(self.master, limits, tails)
        # A few tangents know whole steps, but bound badly far from the chosen position.
        if (
            found
            and isinstance(self.master, OnTangents)
            and (lp := self.in_any_size(limits, tails))
        ):
            return found._replace(bound_milli=min(found.bound_milli, lp.bound_milli))
        return found

    def in_any_size(self, limits: Limits, tails: Tails | None) -> Proposed | None:
        """Solve one LP of the day's own equations, in which bids need not be whole steps."""
        none = 0 * limits.tender.step_kw
        any_size = limits._replace(tender=replace(limits.tender, step_kw=none, least_kw=none))
        return within_risk(OnEquations(self.master.cost), any_size, tails, tries=1)

    @property
    def _tails(self) -> Tails | None:
        return self.search.tails if self.search else None

    def _kept(self, limits: Limits) -> Limits:
        return self.search.kept_to(limits) if self.search else limits

    def _best(self, limits: Limits) -> Choice | None:
        if self.search:
            return self.search.best(self.master, limits)
        with self._progress.doing("choosing the position"):
            found = best_choice(self.master, limits, None)
        self._best_at_forecast = found if limits is self.limits else None
        return found

    def _revenue(self, found: Certified) -> float:
        return float((self.limits.tender.revenue_milli_per_kw * found.held_kw).sum())

    def _certified(self, pinned_kw: Floats, tries: int) -> tuple[Certified, Estimate | None]:
        shape = self.limits.tender.sold_kw.shape
        if self.search:
            is_free = self.search.is_free & (np.arange(len(pinned_kw)) >= np.prod(shape))
            pinned_kw = np.where(is_free, np.nan, pinned_kw)
        held_kw, baselines_kw = np.split(pinned_kw, [np.prod(shape)])
        problem, held_kw = self.problem.on(baselines_kw.round(6)), held_kw.reshape(shape)
        if self.search is None or not held_kw.any():
            return Certified(problem, held_kw, _AT_FORECAST), None
        options = replace(self._options, seed=(self._options.seed + tries - 1) % 2**63)
        held = problem.holding_only(held_kw)
        if not self._in_draws.is_large:  # a whole step may hang on the last of the tolerance
            held, options = replace(held, tolerance=0), replace(options, tolerance=0)
        elif self.limits.tender.step_kw.any():
            # Whole steps seldom meet the limit, so a rough estimate mostly proves them safe.
            options = replace(options, tolerance=min(MAX_TOLERANCE, _ROUGH * options.tolerance))
        how = self.solver, options, self._executor, self._progress.within(f"certification {tries}")
        found = estimate(held, *how)
        quantile, asked_kw = found.quantile, np.inf if found.fails_in_ac else held_kw.max()
        certification = Certification(
            safe_share=round(max(0.0, quantile.safe + 1e-5) / asked_kw, 9),
            share=round(quantile.value / asked_kw, 6),
            method=found.found.method,
            tries=tries,
            solves=found.found.sample.solves,
        )
        if any(found.problem.margins):
            problem = problem.with_margins(found.problem.margins)
        return Certified(problem, held_kw, certification, found.found.warnings), found

    def _tighter(self, limits: Limits, pinned_kw: Floats, found: Estimate, share: float) -> Limits:
        """Learn from a failed certification. The next position relieves what limited this one."""
        search, margins = self.search, found.problem.margins
        assert search is not None
        if any(margins):
            self.problem = self.problem.with_margins(margins)
            search.go_on_with(with_margins(self._in_draws, margins), margins)
        sample, risk = found.found.sample, self.problem.risk
        levels = risk * np.linspace(1, 0.3, _LEARNT_DRAWS)
        slopes = search.learn_from(pinned_kw, [sample.z(sample.around(x, 0)[0]) for x in levels])
        if slopes is None or not share:
            return limits
        return limits.with_cuts(slopes, np.array([share * slopes @ pinned_kw]))

    def _sold_alone(self) -> Certified:
        limits, tender, share = self.limits, self.limits.tender, 1.0
        if choice := self._best(limits._replace(tender=tender.up_to(0))):
            tried, _ = self._certified(choice.pinned_kw, _MOST_TRIES + 1)
            if (share := tried.certification.safe_share) >= _WHOLE:
                return tried
        raise InputError(self._shortfalls(share))

    def _shortfalls(self, safe_share: float) -> Iterator[Fault]:
        """Hold as much as possible of what is sold, and name what is left."""
        tender, first = self.limits.tender, self.problem.members[0]
        sold_kw, none = tender.sold_kw, 0 * tender.sold_kw
        most = Tender(
            tender.products, tender.hours, none + _PRICE_OF_SOLD, none, sold_kw, none, none
        )
        limits = self.limits._replace(tender=most)
        if (choice := self._best(limits)) is None:
            yield Fault("even without reserve, no operation of the day is feasible at the forecast")
            return
        found = within_risk(self.master, self._kept(limits), self._tails) or choice
        short_kw = sold_kw - found.pinned_kw[: sold_kw.size].reshape(sold_kw.shape)
        if short_kw.max() < 2e-3:
            short_kw = (1 - safe_share) * sold_kw
        reliability = percent(first.settings.product.reliability)
        for product, window in np.argwhere(short_kw > min(2e-3, short_kw.max() / 2)).tolist():
            start = local_text(self.problem.spans[window][0], first.settings.zone)
            yield Fault(
                f"what is sold cannot be held at {reliability}: "
                f"{label_of(tender.products[product])} from {start} is "
                f"{kw(short_kw[product, window], up=True)} short of its "
                f"{kw(sold_kw[product, window])}"
            )


def _opened(_: None, problem: Problem) -> Program:
    return compile_problem(problem.opened())


def _cut_to(tried: Certified, held_kw: Floats) -> Certified:
    """What holds of a position holds of a smaller one too."""
    found, is_held = tried.certification, held_kw > 0
    ratio = float((tried.held_kw[is_held] / held_kw[is_held]).min()) if held_kw.any() else 0
    shares = {"safe_share": max(1, ratio * found.safe_share), "share": max(1, ratio * found.share)}
    return tried._replace(held_kw=held_kw, certification=found.model_copy(update=shares))


def _reach_kw(case: Case) -> float:
    """A quantity that the case's devices cannot exceed."""
    return 2 * sum(
        device.units * max(getattr(device, kind.power_column), getattr(device, "discharge_kw", 0))
        for kind in case.kinds
        for device in case.devices.get(kind.table, ())
        if device.gives_reserve
    )
