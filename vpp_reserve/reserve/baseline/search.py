"""Searches for a baseline by cutting planes: plan one, solve draws that might break it, repeat.

The search has random streams of its own, so what is estimated afterwards owes nothing to its luck.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from vpp_reserve.arrays import Floats
from vpp_reserve.estimate.ranking import Population
from vpp_reserve.estimate.response import Advance, Map, Space, Stream, generator
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.baseline.master import CLIFF_SHARE, least_cost, most_reserve
from vpp_reserve.reserve.baseline.tails import Plan, Tails
from vpp_reserve.runs.baseline import BaselineSearch
from vpp_reserve.runs.progress import Progress
from vpp_reserve.solve.baseline import SLACK_KW, export_rows
from vpp_reserve.solve.baseline_cost import BaselineCost
from vpp_reserve.tasks import saved_as

NO_RESERVE_KW = 1e-4

_LOWER_RELIABILITIES = (0.9999, 0.9995, 0.999, 0.998, 0.995, 0.99, 0.98, 0.95, 0.9, 0.8, 0.5)
_TAIL_DRAWS = 600  # of the population, that are expected to fall short
_MOST_DRAWS = 2**24
_POPULATION = 100  # its number, which no estimator's population has
_PROBES = 12  # in each round: so many draws at the edge, and so many outliers
_FEWEST_PROBES = 3  # the same for each of many plans
_FIRST_OUTLIERS = 26
_OUTLIER_MARGIN = 1.3  # outliers lie this many standard deviations past the quantile
_SHRINK_FACTORS = np.linspace(1, 0.1, 19)
_FAR = 0.1  # a cut with more room than this share of the quantity is seldom tried
_CHUNK = 4
_PASSES = 3  # the rounds in a row that a plan must survive
_ROUNDS, _ROUNDS_PER_STEP, _MOST_ROUNDS = 16, 2, 120
_MORE_RISK = 0.06  # a plan survives if new cuts add no more to its shortfalls, in units of the risk
_LESS_RESERVE = 0.002  # and a shortfall by less than this share is not counted
_COST_GAP_PER_MW_H = 0.2
_DECIMALS = 6
_NEAR_WHOLE_KW = 5e-4


class Probe(NamedTuple):
    """A draw to solve on a baseline. An outlier is first shrunk until the cuts call it safe."""

    baseline_kw: Floats  # NaN leaves a step free
    z: Floats
    outlier_for_kw: float | None = None


class Search:
    """Collects the cuts of one program. They serve for every quantity and every reliability."""

    def __init__(self, model: BaselineCost, seed: int, executor: Executor, progress: Progress):
        self.model, self.solves, self._is_settled = model, 0, True
        self._seed, self._executor, self._progress = seed, executor, progress
        self._rng, self._details = generator(seed, Stream.BASELINE), tuple[object, ...]()
        self._steps, self._uncertainty = len(model.program.baseline), model.program.uncertainty
        self._cuts: dict[bytes, Floats] = {}
        self._tails: Tails | None = None
        self._near_kw: Floats = np.zeros(0)
        self._reach_kw = 0.0

    def go_on_with(self, model: BaselineCost, *details: object) -> None:
        """Change to a tighter program, for which the cuts hold too. `details` tell it apart."""
        self.model, self._details = model, details

    def share(self) -> Map:
        return self._progress.journal.share(self._executor, self.model, "baseline", *self._details)

    def largest(self, risk: float) -> Plan:
        """Find the baseline with the largest reliable quantity."""
        map_, tried, passes = self.share(), list[Plan](), 0
        with self._progress.stage("baseline search", 16 * _PROBES) as advance:
            tails = self._begin(risk, map_, advance)
            for _ in range(self._most_rounds):
                if not passes:
                    plan = most_reserve(tails, self._near_kw, self._reach_kw)
                    self._near_kw = plan.baseline_kw
                    if plan.quantity_kw < 0:  # more cuts could only make it worse
                        return _rounded(plan, map_)
                    tried.append(plan)
                tails = self._solve(self._probes(tails, plan, _PROBES), risk, map_, advance)
                passes = (passes + 1) * _survives(tails, plan, 1, CLIFF_SHARE)
                if passes == _PASSES:
                    return _rounded(plan, map_)
        self._is_settled = False
        rescored = (Plan(x.baseline_kw, tails.quantile_kw(x.baseline_kw)) for x in tried)
        return _rounded(max(rescored, key=lambda plan: plan.quantity_kw), map_)

    def conclude(
        self, plan: Plan, reliability: float, safe_kw: Callable[[Floats, float], float]
    ) -> tuple[Floats, BaselineSearch]:
        """Return the baseline to take after `largest` gave this plan, and the search's outcome.

        Without reserve, look for the highest reliability that has some. `safe_kw` confirms that,
        given a baseline and a risk.
        """
        is_found, is_settled = plan.quantity_kw > NO_RESERVE_KW, self._is_settled
        baseline_kw, lower = plan.baseline_kw, {}
        for less in (less for less in _LOWER_RELIABILITIES if less < reliability and not is_found):
            if (other := self.largest(1 - less)).quantity_kw <= NO_RESERVE_KW:
                continue
            if (confirmed_kw := safe_kw(other.baseline_kw, 1 - less)) > NO_RESERVE_KW:
                lower = {"lower_reliability": less, "lower_q_safe_kw": confirmed_kw}
                # One that can be kept, though without reserve, is the better nomination.
                baseline_kw = other.baseline_kw if plan.quantity_kw < 0 else baseline_kw
                break
        outcome = BaselineSearch(found=is_found, settled=is_settled, solves=self.solves, **lower)
        return baseline_kw, outcome

    def cheapest(self, risk: float, quantities_kw: Floats, own_kw: Floats) -> Floats:
        """Find each quantity's cheapest baseline. Where none is found, it is `own_kw`."""
        map_, count = self.share(), max(_FEWEST_PROBES, _PROBES // len(quantities_kw))
        plans = [Plan(own_kw, quantity_kw) for quantity_kw in quantities_kw.tolist()]
        found, passes = np.tile(own_kw, (len(plans), 1)), np.zeros(len(plans), dtype=np.int64)
        left, planned = list(range(len(plans))), 12 * count * len(plans)
        shares = [CLIFF_SHARE] * len(plans)  # of the risk, that each may spend
        with self._progress.stage("cheapest baselines", planned) as advance:
            tails = self._begin(risk, map_, advance, own_kw)
            tangents = [cut for cut in map_(_cost_cut, [plans[0], plans[-1]]) if len(cut)]
            for _ in range(self._most_rounds if tangents else 0):
                for n in (n for n in left if not passes[n]):
                    near_kw, asked_kw = plans[n].baseline_kw, float(quantities_kw[n])
                    plans[n], shares[n] = least_cost(
                        tails, near_kw, self._reach_kw, asked_kw, np.array(tangents)
                    )
                if not (left := [n for n in left if plans[n].quantity_kw >= 0]):
                    break
                probes = [x for n in left for x in self._probes(tails, plans[n], count)]
                tails, known = self._solve(probes, risk, map_, advance), np.array(tangents)
                for n, cut in zip(left, map_(_cost_cut, [plans[n] for n in left]), strict=True):
                    holds = len(cut) > 0 and _survives(tails, plans[n], shares[n], shares[n])
                    if holds and self._is_priced(plans[n], cut, known):
                        passes[n] += 1
                    else:
                        passes[n] = 0
                        tangents += [cut] * (len(cut) > 0)
                    if passes[n] == _PASSES:
                        found[n] = _rounded(plans[n], map_).baseline_kw
                left = [n for n in left if passes[n] < _PASSES]
        return found

    @property
    def _most_rounds(self) -> int:
        return min(_MOST_ROUNDS, _ROUNDS + _ROUNDS_PER_STEP * self._steps)

    def _is_priced(self, plan: Plan, tangent: Floats, known: Floats) -> bool:
        """Tell whether the tangents that a plan was made on had its cost about right."""
        point = np.concatenate([[1, plan.quantity_kw], plan.baseline_kw])
        gap = _COST_GAP_PER_MW_H * plan.quantity_kw * self.model.program.duration_h
        return bool(tangent @ point - (known @ point).max() <= gap + 1e-3)

    def _begin(
        self, risk: float, map_: Map, advance: Advance, near_kw: Floats | None = None
    ) -> Tails:
        """Find the first cuts: on the dispatch that adapts, on each step alone, and on outliers."""
        probes = []
        if not self._cuts:
            ((start_kw, reserve_kw, self._reach_kw),) = map_(_start, [None])
            self._near_kw = start_kw if near_kw is None else near_kw
            forecast, free = self._uncertainty.forecast, np.full(self._steps, np.nan)
            probes = [Probe(free, forecast)]
            for is_kept in np.eye(self._steps, dtype=bool):
                for shift_kw in (-self._reach_kw, -reserve_kw / 2, reserve_kw / 2, self._reach_kw):
                    probes.append(Probe(np.where(is_kept, start_kw + shift_kw, np.nan), forecast))
            outliers = self._outliers(_FIRST_OUTLIERS, risk)[:_FIRST_OUTLIERS]
            probes += [Probe(self._near_kw, z) for z in outliers]
        return self._solve(probes, risk, map_, advance)

    def _outliers(self, count: int, risk: float) -> Floats:
        size = max(0.0, -float(ndtri(risk))) + _OUTLIER_MARGIN
        return self._uncertainty.outliers(count, size, self._rng)

    def _probes(self, tails: Tails, plan: Plan, count: int) -> list[Probe]:
        """Choose draws that the cuts call safe: those that barely are, and extreme ones.

        A baseline can be impossible where the reserve is ample, which only the latter show.
        """
        rng, baseline_kw = self._rng, plan.baseline_kw
        probes = _at_the_edge(tails, plan, count, rng)
        outliers = rng.permutation(self._outliers(10 * _PROBES, tails.risk))[:count]
        wide = len(outliers) // 3
        outliers[:wide] = 3 * rng.standard_normal((wide, self._uncertainty.dimension))
        probes += [Probe(baseline_kw, z, plan.quantity_kw) for z in outliers]
        # A solve shows only the worst of the steps, so a long baseline is also tried in parts.
        in_parts = count * (self._steps // 8)
        for z in tails.population.z(rng.choice(tails.draws.ravel(), in_parts + 1))[1:]:
            length = round(self._steps ** rng.uniform())
            after = np.arange(self._steps) - rng.integers(self._steps - length + 1)
            probes.append(Probe(np.where((after >= 0) & (after < length), baseline_kw, np.nan), z))
        return probes

    def _solve(self, probes: Sequence[Probe], risk: float, map_: Map, advance: Advance) -> Tails:
        """Add the probes' cuts, and return all cuts with their lowest offsets at this risk."""
        known = len(self._cuts)
        task = partial(_cuts_of, known=np.array(list(self._cuts.values())))
        for part in map_(task, [probes[i : i + _CHUNK] for i in range(0, len(probes), _CHUNK)]):
            for cut in (cut for cuts in part for cut in cuts):
                self._cuts.setdefault((cut.round(7) + 0.0).tobytes(), cut)
            self.solves += len(part)
            advance(len(part))
        tails = self._tails if self._tails and self._tails.risk == risk else None
        if new := list(self._cuts.values())[known if tails else 0 :]:
            size, space = min(_MOST_DRAWS, _TAIL_DRAWS / risk), Space(self._uncertainty.dimension)
            population = Population.of_at_least(size, space, self._seed, _POPULATION)
            more = Tails.of(np.array(new), self._steps, population, risk, map_)
            tails = tails.joined(more) if tails else more
        assert tails is not None
        self._tails = tails
        return tails


def _at_the_edge(tails: Tails, plan: Plan, count: int, rng: np.random.Generator) -> list[Probe]:
    """Choose draws that nearly break the plan, from as many different ways to fail as possible."""
    room_kw = np.where(tails.failing(plan)[tails.numbers], np.inf, tails.room_kw(plan))
    nearest = np.argsort(room_kw.min(axis=1), kind="stable")
    steepest = np.abs(tails.slopes).max(axis=1, keepdims=True).clip(min=1e-9)
    ways = np.column_stack([tails.weights, np.rint(2 * tails.slopes / steepest) + 0.0])[nearest]
    cuts = nearest[np.sort(np.unique(ways, axis=0, return_index=True)[1])]
    chances = 1 / (2 + np.arange(len(cuts)))
    chances[room_kw[cuts].min(axis=1) > _FAR * abs(plan.quantity_kw)] /= 10
    probes = []
    for cut in rng.choice(cuts, count, p=chances / chances.sum()):
        # A cut can be too kind to any draw, so not only its very lowest are tried.
        later = int(tails.allowed * rng.uniform() ** 2)
        place = min(int(room_kw[cut].argmin()) + later, room_kw.shape[1] - 1)
        (z,), baseline_kw = tails.population.z(tails.draws[cut, [place]]), plan.baseline_kw
        if not tails.weights[cut] and np.isfinite(edge_kw := room_kw[cut, place]):
            # A draw that keeps the baseline would not tell by how much, so push it over the edge.
            baseline_kw = baseline_kw - 1.1 * edge_kw * np.sign(tails.slopes[cut].round(6))
        probes.append(Probe(baseline_kw, z))
    return probes


def _survives(tails: Tails, plan: Plan, share: float, cliff_share: float) -> bool:
    """Tell whether a plan still keeps to these shares of the risk, on later cuts."""
    eased = Plan(plan.baseline_kw, (1 - _LESS_RESERVE) * plan.quantity_kw)
    cliff = tails.risks_spent(eased, tails.weights == 0)
    return tails.risks_spent(eased) <= share + _MORE_RISK and cliff <= cliff_share + _MORE_RISK


def _rounded(plan: Plan, map_: Map) -> Plan:
    """Round a baseline. One that the slack has moved off a round figure goes back to it.

    Or else a battery of 1 MW would give 999.999999 kW, and miss a market's minimum.
    """
    fine_kw, coarse_kw = plan.baseline_kw.round(_DECIMALS), plan.baseline_kw.round(2)
    off_kw = np.abs(fine_kw - coarse_kw)
    baseline_kw = np.where(off_kw < 2.5 * SLACK_KW, coarse_kw, fine_kw) + 0.0
    # The cuts' own rounding moves it further. But so far away there may be a limit in between.
    is_near = (coarse_kw % 1 == 0) & (off_kw < _NEAR_WHOLE_KW)
    whole_kw = np.where(is_near, coarse_kw, baseline_kw) + 0.0
    if plan.quantity_kw > 0 and (whole_kw != baseline_kw).any():
        (cut,) = map_(_cost_cut, [Plan(whole_kw, (1 - _LESS_RESERVE) * plan.quantity_kw)])
        baseline_kw = whole_kw if len(cut) else baseline_kw
    return Plan(baseline_kw, plan.quantity_kw)


@saved_as("start")
def _start(model: BaselineCost, _: None) -> tuple[Floats, float, float]:
    """Return a first baseline, its reserve, and a distance from it that no baseline can exceed."""
    program = model.program
    lower, upper = program.bounds_at(program.uncertainty.forecast)
    sizes = np.nan_to_num(np.maximum(-lower, upper), posinf=0).clip(min=1)
    return *model.start(), 4 * float((abs(export_rows(program)) @ sizes).sum()) + 1


@saved_as("cuts")
def _cuts_of(model: BaselineCost, chunk: Sequence[Probe], known: Floats) -> list[list[Floats]]:
    found = []
    for baseline_kw, z, quantity_kw in chunk:
        if quantity_kw is not None:
            path, steps = _SHRINK_FACTORS[:, None] * z, len(baseline_kw)
            shift_kw = known[:, : 1 + steps] @ np.append(-quantity_kw, baseline_kw)
            room_kw = shift_kw[:, None] + known[:, 1 + steps :] @ model.features(ndtr(path))
            z = path[(room_kw.min(axis=0) >= -1e-4).argmax()]
        found.append(model.cuts(baseline_kw, z))
    return found


@saved_as("cost cut")
def _cost_cut(model: BaselineCost, plan: Plan) -> Floats:
    return model.cost_cut(*plan)
