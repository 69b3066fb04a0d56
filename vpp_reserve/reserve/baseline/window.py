"""The stages of a window whose baseline we choose: the search for it, and the prices it implies."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import bdtrc

from vpp_reserve.arrays import Floats
from vpp_reserve.case.pool import Pool
from vpp_reserve.model.state import Window
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.baseline.search import NO_RESERVE_KW, Search
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.ac_correction import Corrector, learn_from_pilot
from vpp_reserve.reserve.stages.members import compile_members, pooled_reserve
from vpp_reserve.reserve.stages.pricing import curve_draws
from vpp_reserve.reserve.stages.quantile import sample_reserve
from vpp_reserve.runs.baseline import BaselineSearch
from vpp_reserve.runs.curve import PricedDraws, mean_costs, with_hull_prices
from vpp_reserve.runs.progress import Progress
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.baseline import with_named_baseline
from vpp_reserve.solve.baseline_cost import BaselineCost
from vpp_reserve.solve.compile import compile_case, compile_joint
from vpp_reserve.solve.cost import Prices
from vpp_reserve.solve.margins import with_corrections
from vpp_reserve.solve.program import Program
from vpp_reserve.tasks import saved_as
from vpp_reserve.uncertainty.realisation import Uncertainty

_IMPLAUSIBLE = 1e-3  # the chance of so many realisations failing a baseline that holds
_REFINEMENTS = 5
_LOOSE, _LOOSE_PER_MW_H = 0.02, 0.05  # by how much a chord may lie above the cost


def open_baseline_program(pool: Pool) -> Program:
    """Compile a pool that has no baselines yet, so that a solve can hold it to any."""
    if len(pool.members) == 1:
        program = compile_case(pool.members[0], with_baseline=True)
    else:
        window = Window(range(pool.settings.product.steps))
        program = compile_joint(pool, [window], with_baseline=True)
    return with_named_baseline(program, np.ones(len(program.baseline), dtype=bool))


class FixedBaseline:
    """Chooses the baselines of a pool that has neither those nor an AC correction yet."""

    def __init__(
        self, pool: Pool, solver: Solver, options: Options, executor: Executor, progress: Progress
    ) -> None:
        self._pool, self._solver, self._options = pool, solver, options
        self._executor, self._progress = executor, progress
        self._program = open_baseline_program(pool)
        self._search = Search(BaselineCost(self._program, solver), options.seed, executor, progress)

    def choose(self) -> tuple[Pool, BaselineSearch]:
        """Return the pool on the best baseline found, and what the search has to say of it.

        If none holds at the pool's reliability, that is the one for the highest at which one does.
        """
        search, reliability = self._search, self._pool.settings.product.reliability
        plan = search.largest(1 - reliability)
        if plan.quantity_kw > NO_RESERVE_KW and any(x.corrects_for_ac for x in self._pool.members):
            # The correction moves the limits that the baseline stands at, so the search goes on.
            corrector = self._corrector(self._on(plan.baseline_kw))
            learn_from_pilot(corrector, self._options, self._progress)
            if any(corrector.corrections):
                self._correct(corrector.pool)
                plan = search.largest(1 - reliability)
        baseline_kw, outcome = search.conclude(plan, reliability, self._safe_kw)
        return self._on(baseline_kw), outcome

    def price(self, pool: Pool, q_max_kw: float) -> PricedDraws:
        """Price equal steps up to `q_max_kw`, each on its cheapest baseline that holds."""
        steps = pool.settings.supply_curve.steps
        quantity_kw = np.linspace(0, q_max_kw, steps + 1)[1:]
        self._correct(pool)
        priced = self._on_cheapest(pool, quantity_kw, ends_at_own=True)
        # A bid may end anywhere. So find the cost near zero, where it jumps, and where it bends.
        knots, more_kw = priced.at_steps, [q_max_kw * min(0.01, 0.1 / steps)]
        more_kw += [q_max_kw / 2] if steps == 1 else []
        for _ in range(_REFINEMENTS if priced.delivers.any() else 0):
            if not len(asked_kw := np.setdiff1d(more_kw + _bends_kw(knots), knots[0, :, 0])):
                break
            knots = np.hstack([knots, self._on_cheapest(pool, asked_kw).at_steps])
            knots, more_kw = knots[:, knots[0, :, 0].argsort()], []
        return replace(with_hull_prices(priced), knots=knots)

    def _on_cheapest(
        self, pool: Pool, quantity_kw: Floats, *, ends_at_own: bool = False
    ) -> PricedDraws:
        risk, own_kw = 1 - pool.settings.product.reliability, np.concatenate(pool.baselines_kw)
        baselines_kw = np.tile(own_kw, (len(quantity_kw), 1))
        if count := len(quantity_kw) - ends_at_own:
            baselines_kw[:count] = self._search.cheapest(risk, quantity_kw[:count], own_kw)
        z, errors = curve_draws(pool, self._options)
        draws = [(own, None if errors is None else errors[i]) for i, own in enumerate(z)]
        figures = self._priced(draws, quantity_kw, baselines_kw)
        failures = np.isnan(figures[0]).sum(axis=0)
        unsound = (bdtrc(failures - 1, len(z), risk) < _IMPLAUSIBLE) & (baselines_kw != own_kw).any(
            axis=1
        )
        if unsound.any():
            baselines_kw[unsound] = own_kw
            figures[:, :, unsound] = self._priced(
                draws, quantity_kw[unsound], baselines_kw[unsound]
            )
        marginal, opportunity, explicit, gap, undecided = figures
        return PricedDraws(
            *(quantity_kw, z, marginal, opportunity, explicit, gap),
            *(undecided > 0, errors, baselines_kw),
        )

    def _priced(
        self, draws: list[tuple[Floats, Floats | None]], quantity_kw: Floats, baselines_kw: Floats
    ) -> Floats:
        """Return the fields of `Prices`, each by realisation and quantity."""
        task = partial(
            _price_draw,
            quantity_kw=quantity_kw,
            baselines_kw=baselines_kw,
            branching=self._options.branching,
        )
        rows = []
        with self._progress.stage("supply curve", len(draws)) as advance:
            for prices in self._search.share()(task, draws):
                rows.append(Prices(*prices)[:-1])  # a journal gives it back as a list
                advance(1)
        return np.array(rows, dtype=float).transpose(1, 0, 2)

    def _on(self, baseline_kw: Floats) -> Pool:
        return self._pool.with_baselines(np.split(baseline_kw, len(self._pool.members)))

    def _correct(self, pool: Pool) -> None:
        if any(corrections := [case.correction for case in pool.members]):
            program = with_corrections(self._program, corrections)
            self._search.go_on_with(BaselineCost(program, self._solver), corrections)

    def _corrector(self, pool: Pool) -> Corrector:
        g = pooled_reserve(pool, compile_members(pool), self._solver)
        return Corrector(pool, g, self._executor)

    def _safe_kw(self, baseline_kw: Floats, risk: float) -> float:
        """Estimate a baseline's safe quantity roughly, in the linear model."""
        pool, quick = self._on(baseline_kw), self._options.quick()
        map_ = self._corrector(pool).share(self._progress)
        found = sample_reserve(map_, Uncertainty.of(pool), risk, quick, self._progress)
        return max(0.0, found.quantile(risk).safe)


def _bends_kw(knots: Floats) -> list[float]:
    """Choose a quantity between any two knots whose chord may lie well above the convex cost."""
    quantity_kw, cost = mean_costs(knots)
    widths_kw = np.diff(quantity_kw)
    slopes, found = [0.0, *np.diff(cost) / widths_kw, np.inf], []
    for n, width_kw in enumerate(widths_kw):
        # The cost lies above the lines of both neighbours, which meet at this share of the width.
        left, own, right = slopes[n : n + 3]
        if not left < own < right:
            continue
        share = 0.5 if right == np.inf else (right - own) / (right - left)
        further_kw = share * width_kw
        bend_kw, least = quantity_kw[n] + further_kw, cost[n] + left * further_kw
        if (own - left) * further_kw > _LOOSE * least + _LOOSE_PER_MW_H * bend_kw:
            found.append(round(float(bend_kw), 6))
    return found


@saved_as("prices on baselines")
def _price_draw(
    model: BaselineCost,
    draw: tuple[Floats, Floats | None],
    quantity_kw: Floats,
    baselines_kw: Floats,
    branching: bool,
) -> Prices:
    return model.prices(*draw, quantity_kw, baselines_kw, branching=branching)
