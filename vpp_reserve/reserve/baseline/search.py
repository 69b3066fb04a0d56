"""Searches for a baseline by cutting planes: propose one, solve draws that might break it, repeat.

The search has random streams of its own, so what is estimated afterwards owes nothing to its luck.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from vpp_reserve.arrays import Floats
from vpp_reserve.estimate.cut_pool import CutPool, outlier_size
from vpp_reserve.estimate.ranking import Population
from vpp_reserve.estimate.response import Advance, Map, Space, Stream, generator
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.baseline.master import CLIFF_SHARE, least_cost, most_reserve
from vpp_reserve.reserve.baseline.tails import Proposal, Tails
from vpp_reserve.runs.progress import Progress
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.baseline_cost import cost_tangent
from vpp_reserve.solve.driver import Driver
from vpp_reserve.solve.effort import QUICK
from vpp_reserve.solve.group import Group
from vpp_reserve.solve.program import BASELINE_SLACK_KW, Program
from vpp_reserve.uncertainty.outliers import draw_outliers

NO_RESERVE_KW = 1e-4

_WARM_STARTS = 2
_TAIL_DRAWS = 600  # of the population, that are expected to fall short
_MOST_DRAWS = 2**24
_POPULATION = 100  # its number, which no estimator's population has
_PROBES = 12  # in each round: so many draws at the edge, and so many outliers
_FEWEST_PROBES = 3  # the same for each of many proposals
_FIRST_OUTLIERS = 26
_SHRINK_FACTORS = np.linspace(1, 0.1, 19)
_FAR = 0.1  # a cut with more room than this share of the quantity is seldom tried
_CHUNK = 4
_PASSES = 3  # the rounds in a row that a proposal must survive
_ROUNDS, _ROUNDS_PER_STEP, _MOST_ROUNDS = 16, 2, 120
_MORE_RISK = (
    0.06  # a proposal survives if new cuts add no more to its shortfalls, in units of the risk
)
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

    def __init__(
        self, program: Program, solver: Solver, seed: int, executor: Executor, progress: Progress
    ) -> None:
        self._solver, self._seed, self._executor, self.progress = solver, seed, executor, progress
        self._rng, self.solves, self._pool = generator(seed, Stream.BASELINE), 0, CutPool()
        self._steps, self._uncertainty = len(program.baseline), program.uncertainty
        self.go_on_with(program)
        self._tails: Tails | None = None
        self._near_kw: Floats = np.zeros(0)
        self._reach_kw = 0.0

    def go_on_with(self, program: Program, *details: object) -> None:
        """Change to a tighter program, for which the cuts hold too. `details` tell it apart."""
        self.group = Group(Driver(program.on_no_baseline(), self._solver, _WARM_STARTS))
        self._details = details

    def share(self) -> Map:
        return self.progress.journal.share(self._executor, self.group, "baseline", *self._details)

    def largest(self, risk: float) -> tuple[Proposal, bool]:
        """Find the baseline with the largest reliable quantity, and say if the search settled."""
        map_, tried, passes = self.share(), list[Proposal](), 0
        with self.progress.stage("baseline search", 16 * _PROBES) as advance:
            tails = self._begin(risk, map_, advance)
            for _ in range(self._most_rounds):
                if not passes:
                    proposal = most_reserve(tails, self._near_kw, self._reach_kw)
                    self._near_kw = proposal.baseline_kw
                    if proposal.quantity_kw < 0:  # more cuts could only make it worse
                        return _rounded(proposal, map_), True
                    tried.append(proposal)
                tails = self._solve(self._probes(tails, proposal, _PROBES), risk, map_, advance)
                enough_kw = (1 - self.group.program.tolerance / 2) * proposal.quantity_kw
                enough = Proposal(proposal.baseline_kw, enough_kw)
                passes = passes + 1 if survives(tails, enough, 1, CLIFF_SHARE) else 0
                if passes == _PASSES:
                    return _rounded(proposal, map_), True
        rescored = (Proposal(x.baseline_kw, tails.quantile_kw(x.baseline_kw)) for x in tried)
        return _rounded(max(rescored, key=lambda proposal: proposal.quantity_kw), map_), False

    def cheapest(self, risk: float, quantities_kw: Floats, own_kw: Floats) -> Floats:
        """Find each quantity's cheapest baseline. Where none is found, it is `own_kw`."""
        map_, count = self.share(), max(_FEWEST_PROBES, _PROBES // len(quantities_kw))
        proposals = [Proposal(own_kw, quantity_kw) for quantity_kw in quantities_kw.tolist()]
        found, passes = (
            np.tile(own_kw, (len(proposals), 1)),
            np.zeros(len(proposals), dtype=np.int64),
        )
        left, planned = list(range(len(proposals))), 12 * count * len(proposals)
        shares = [CLIFF_SHARE] * len(proposals)  # of the risk, that each may spend
        with self.progress.stage("cheapest baselines", planned) as advance:
            tails = self._begin(risk, map_, advance, own_kw)
            tangents = [cut for cut in map_(_cost_cut, [proposals[0], proposals[-1]]) if len(cut)]
            for _ in range(self._most_rounds if tangents else 0):
                for n in (n for n in left if not passes[n]):
                    near_kw, asked_kw = proposals[n].baseline_kw, float(quantities_kw[n])
                    proposals[n], shares[n] = least_cost(
                        tails, near_kw, self._reach_kw, asked_kw, np.array(tangents)
                    )
                if not (left := [n for n in left if proposals[n].quantity_kw >= 0]):
                    break
                probes = [x for n in left for x in self._probes(tails, proposals[n], count)]
                tails, known = self._solve(probes, risk, map_, advance), np.array(tangents)
                for n, cut in zip(left, map_(_cost_cut, [proposals[n] for n in left]), strict=True):
                    holds = len(cut) > 0 and survives(tails, proposals[n], shares[n], shares[n])
                    if holds and self._is_priced(proposals[n], cut, known):
                        passes[n] += 1
                    else:
                        passes[n] = 0
                        tangents += [cut] if len(cut) else []
                    if passes[n] == _PASSES:
                        found[n] = _rounded(proposals[n], map_).baseline_kw
                left = [n for n in left if passes[n] < _PASSES]
        return found

    @property
    def _tail_draws(self) -> int:
        return _TAIL_DRAWS

    @property
    def _most_rounds(self) -> int:
        return min(_MOST_ROUNDS, _ROUNDS + _ROUNDS_PER_STEP * self._steps)

    def _is_priced(self, proposal: Proposal, tangent: Floats, known: Floats) -> bool:
        """Tell whether the tangents that a proposal was made on had its cost about right."""
        point = np.concatenate([[1, proposal.quantity_kw], proposal.baseline_kw])
        gap = _COST_GAP_PER_MW_H * proposal.quantity_kw * self.group.program.duration_h
        return bool(tangent @ point - (known @ point).max() <= gap + 1e-3)

    def _begin(
        self, risk: float, map_: Map, advance: Advance, near_kw: Floats | None = None
    ) -> Tails:
        """Find the first cuts: on the dispatch that adapts, on each step alone, and on outliers."""
        probes = []
        if not self._pool:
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
        return draw_outliers(self._uncertainty, count, outlier_size(risk), self._rng)

    def _probes(self, tails: Tails, proposal: Proposal, count: int) -> list[Probe]:
        """Choose draws that the cuts call safe: those that barely are, and extreme ones.

        A baseline can be impossible where the reserve is ample, which only the latter show.
        """
        rng, baseline_kw = self._rng, proposal.baseline_kw
        probes = at_the_edge(tails, proposal, count, rng)
        outliers = rng.permutation(self._outliers(10 * _PROBES, tails.risk))[:count]
        wide = len(outliers) // 3
        outliers[:wide] = 3 * rng.standard_normal((wide, self._uncertainty.dimension))
        probes += [Probe(baseline_kw, z, proposal.quantity_kw) for z in outliers]
        # A solve shows only the worst of the steps, so a long baseline is also tried in parts.
        in_parts = count * (self._steps // 8)
        for z in tails.population.z(rng.choice(tails.draws.ravel(), in_parts + 1))[1:]:
            length = round(self._steps ** rng.uniform())
            after = np.arange(self._steps) - rng.integers(self._steps - length + 1)
            probes.append(Probe(np.where((after >= 0) & (after < length), baseline_kw, np.nan), z))
        return probes

    def _solve(self, probes: Sequence[Probe], risk: float, map_: Map, advance: Advance) -> Tails:
        """Add the probes' cuts, and return all cuts with their lowest offsets at this risk."""
        known = len(self._pool)
        task = partial(_cuts_of, known=self._pool.rows)
        for part in map_(task, [probes[i : i + _CHUNK] for i in range(0, len(probes), _CHUNK)]):
            self._pool.add(cut for cuts in part for cut in cuts)
            self.solves += len(part)
            advance(len(part))
        tails = self._tails if self._tails and self._tails.risk == risk else None
        if len(new := self._pool.rows[known if tails else 0 :]):
            size = min(_MOST_DRAWS, self._tail_draws / risk)
            space = Space(self._uncertainty.dimension)
            population = Population.of_at_least(size, space, self._seed, _POPULATION)
            more = Tails.of(new, self._steps, population, risk, map_)
            tails = tails.joined(more) if tails else more
        assert tails is not None
        self._tails = tails
        return tails


def at_the_edge(
    tails: Tails, proposal: Proposal, count: int, rng: np.random.Generator
) -> list[Probe]:
    """Choose draws that nearly break the proposal, in as many different ways as possible."""
    room_kw = np.where(tails.failing(proposal)[tails.numbers], np.inf, tails.room_kw(proposal))
    nearest = np.argsort(room_kw.min(axis=1), kind="stable")
    steepest = np.abs(tails.slopes).max(axis=1, keepdims=True).clip(min=1e-9)
    ways = np.column_stack([tails.weights, np.rint(2 * tails.slopes / steepest) + 0.0])[nearest]
    cuts = nearest[np.sort(np.unique(ways, axis=0, return_index=True)[1])]
    chances = 1 / (2 + np.arange(len(cuts)))
    chances[room_kw[cuts].min(axis=1) > _FAR * abs(proposal.quantity_kw)] /= 10
    probes = []
    for cut in rng.choice(cuts, count, p=chances / chances.sum()):
        # A cut can be too kind to any draw, so not only its very lowest are tried.
        later = int(tails.allowed * rng.uniform() ** 2)
        place = min(int(room_kw[cut].argmin()) + later, room_kw.shape[1] - 1)
        (z,), baseline_kw = tails.population.z(tails.draws[cut, [place]]), proposal.baseline_kw
        if not tails.weights[cut] and np.isfinite(edge_kw := room_kw[cut, place]):
            # A draw that keeps the baseline would not tell by how much, so push it over the edge.
            baseline_kw = baseline_kw - 1.1 * edge_kw * np.sign(tails.slopes[cut].round(6))
        probes.append(Probe(baseline_kw, z))
    return probes


def survives(tails: Tails, proposal: Proposal, share: float, cliff_share: float) -> bool:
    """Tell whether a proposal still keeps to these shares of the risk, on later cuts."""
    eased = Proposal(proposal.baseline_kw, (1 - _LESS_RESERVE) * proposal.quantity_kw)
    cliff = tails.risks_spent(eased, tails.weights == 0)
    return tails.risks_spent(eased) <= share + _MORE_RISK and cliff <= cliff_share + _MORE_RISK


def _rounded(proposal: Proposal, map_: Map) -> Proposal:
    """Round a baseline. One that the slack has moved off a round figure goes back to it.

    Or else a battery of 1 MW would give 999.999999 kW, and miss a market's minimum.
    """
    fine_kw, coarse_kw = proposal.baseline_kw.round(_DECIMALS), proposal.baseline_kw.round(2)
    off_kw = np.abs(fine_kw - coarse_kw)
    baseline_kw = np.where(off_kw < 2.5 * BASELINE_SLACK_KW, coarse_kw, fine_kw) + 0.0
    # The cuts' own rounding moves it further. But so far away there may be a limit in between.
    is_near = (coarse_kw % 1 == 0) & (off_kw < _NEAR_WHOLE_KW)
    whole_kw = np.where(is_near, coarse_kw, baseline_kw) + 0.0
    if proposal.quantity_kw > 0 and (whole_kw != baseline_kw).any():
        (cut,) = map_(_cost_cut, [Proposal(whole_kw, (1 - _LESS_RESERVE) * proposal.quantity_kw)])
        baseline_kw = whole_kw if len(cut) else baseline_kw
    return Proposal(baseline_kw, proposal.quantity_kw)


def _start(group: Group, _: None) -> tuple[Floats, float, float]:
    """Return a first baseline, its reserve, and a distance from it that no baseline can exceed."""
    program, rows = group.program, group.program.baseline_rows
    lower, upper = program.bounds_at(program.forecast)
    sizes = np.nan_to_num(np.maximum(-lower, upper), posinf=0).clip(min=1)
    reach_kw = 4 * float((abs(rows) @ sizes).sum()) + 1
    if (x := group.whole.maximise(program.forecast, QUICK).x) is None:
        return np.zeros(len(program.baseline)), 0.0, reach_kw
    return x[program.baseline] - rows @ x, float(x[program.reserve]), reach_kw


def _cuts_of(group: Group, chunk: Sequence[Probe], known: Floats) -> list[list[Floats]]:
    found = []
    for baseline_kw, z, quantity_kw in chunk:
        if quantity_kw is not None:
            path, steps = _SHRINK_FACTORS[:, None] * z, len(baseline_kw)
            shift_kw = known[:, : 1 + steps] @ np.append(-quantity_kw, np.nan_to_num(baseline_kw))
            room_kw = shift_kw[:, None] + known[:, 1 + steps :] @ group.features(ndtr(path))
            z = path[(room_kw.min(axis=0) >= -1e-4).argmax()]
        found.append(list(map(group.features.row, group.whole.cuts(z, baseline_kw))))
    return found


def _cost_cut(group: Group, proposal: Proposal) -> Floats:
    return cost_tangent(group.whole, *proposal)
