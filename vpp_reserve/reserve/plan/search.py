"""Searches for the position that earns most, among those that the cuts call reliable.

It is the baseline's search, in which the position is pinned as well: propose, solve the draws that
might break the proposal, and repeat.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from vpp_reserve.arrays import Bools, Floats
from vpp_reserve.case.problem import Problem
from vpp_reserve.estimate.response import Advance, Map
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.baseline.master import CLIFF_SHARE
from vpp_reserve.reserve.baseline.search import Probe, Search, at_the_edge, survives
from vpp_reserve.reserve.baseline.tails import Proposal, Tails
from vpp_reserve.reserve.plan.master import TIE, Limits, Master, Proposed
from vpp_reserve.runs.progress import Progress
from vpp_reserve.solve.backends.highs import Highs
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.driver import Driver
from vpp_reserve.solve.group import Group
from vpp_reserve.solve.program import Program, Rows

_RISK_SHARE = CLIFF_SHARE  # the rest is left for what the cuts miss, and for sampling error
_PROBES, _PASSES, _MOST_ROUNDS = 6, 2, 60
_MOST_TRIED, _TRIED_IN_A_ROUND = 60, 6  # proposals whose true cost is found
_MOST_RESCALED = 8
_TAIL_DRAWS_IF_LARGE = 160  # whose scatter is well within the risk that is left


class Choice(NamedTuple):
    pinned_kw: Floats
    profit_milli: float
    bound_milli: float
    is_settled: bool = True


def best_choice(
    master: Master, limits: Limits, tails: Tails | None, *, briefly: bool = False
) -> Choice | None:
    """Refine the master's model of the cost until its proposal is as good as it says."""
    best = None
    for _ in range(_TRIED_IN_A_ROUND if briefly else _MOST_TRIED):
        if (proposed := within_risk(master, limits, tails)) is None:
            break
        profit_milli, has_learnt = master.tried(proposed, limits.tender)
        if best is None or profit_milli > best.profit_milli:
            best = Choice(proposed.pinned_kw, profit_milli, math.inf)
        is_near = best.profit_milli >= proposed.profit_milli - master.gap_milli
        best = best._replace(bound_milli=proposed.bound_milli, is_settled=is_near or not has_learnt)
        if best.is_settled:
            break
    return None if best is None or (best.is_settled and best.profit_milli == -math.inf) else best


def within_risk(
    master: Master, limits: Limits, tails: Tails | None, tries: int = _MOST_RESCALED
) -> Proposed | None:
    """Let each cut fail in the same share of draws, and lower that until all together fail few."""
    if tails is None:
        return master.propose(limits)
    tender = limits.tender
    allowed = share = _RISK_SHARE
    sold_room_kw = np.full(len(tails.weights), -np.inf)
    if not np.isnan(limits.baseline_kw).any():  # what is sold is for the certification to judge
        sold_kw = np.append(tender.sold_kw, limits.baseline_kw)
        allowed = max(allowed, tails.risks_spent(_proposal(sold_kw, limits)))
        sold_room_kw = -tails.slopes @ sold_kw
    found = None
    for _ in range(tries):
        room_kw = tails.offsets[:, int(share * tails.allowed)] + tails.weights * _tie_kw(limits) / 2
        cuts = limits.with_cuts(-tails.slopes, np.maximum(room_kw, sold_room_kw))
        if (proposed := master.propose(cuts)) is None:
            break
        found, proposal = proposed, _proposal(proposed.pinned_kw, limits)
        if (spent := tails.risks_spent(proposal)) <= allowed:
            break
        worst = (tails.room_kw(proposal) < 0).sum(axis=1).max() / tails.allowed
        share = 0.95 * min(share, worst) * allowed / spent
    return found


def _proposal(pinned_kw: Floats, limits: Limits) -> Proposal:
    return Proposal(pinned_kw, -_tie_kw(limits))


def _tie_kw(limits: Limits) -> float:
    tender = limits.tender
    return float(TIE * tender.most_kw.max()) if tender.step_kw.any() or tender.sold_kw.any() else 0


class PositionSearch(Search):
    """The cuts of an open problem. `is_free` marks the steps in which no baseline is kept."""

    def __init__(
        self,
        problem: Problem,
        program: Program,
        solver: Solver,
        seed: int,
        executor: Executor,
        progress: Progress,
    ) -> None:
        self._risk, self._blocks = problem.risk, problem.position.size
        windows = np.arange(len(problem.windows))
        of_steps = np.tile(problem.by_step(windows), len(problem.members))
        self._window_of = np.append(
            np.tile(windows, len(problem.products)), of_steps[: problem.baselines_kw.size]
        )
        self._is_block = np.arange(len(self._window_of)) < self._blocks
        self.is_free: Bools = np.zeros(len(self._window_of), dtype=bool)
        super().__init__(program, solver, seed, executor, progress)

    def go_on_with(self, program: Program, *details: object) -> None:
        # The warm start is found with as much as possible in every block.
        anywhere = program.on(np.where(self._is_block, 0, np.nan))
        self.group, self._details = Group(Driver(anywhere, self._solver, 0)), details

    @property
    def tails(self) -> Tails:
        """The cuts, but for those that rest on a baseline where it is free."""
        tails = self._tails
        assert tails is not None
        kept = np.abs(tails.slopes[:, self.is_free & ~self._is_block]).sum(axis=1) < 1e-9
        names = ("weights", "slopes", "offsets", "draws")
        return replace(tails, **{name: getattr(tails, name)[kept] for name in names})

    def best(self, master: Master, limits: Limits) -> Choice | None:
        """Find the reliable position that earns most. None if none keeps the limits."""
        map_, passes, choice = self.share(), 0, None
        if np.isnan(limits.baseline_kw).any() and not self._pool:
            self.is_free |= limits.tender.most_kw.max(axis=0)[self._window_of] == 0
        with self.progress.stage("position search", 24 * _PROBES) as advance:
            if not self._pool:
                self._add(self._first_probes(master, limits), map_, advance)
            for _ in range(_MOST_ROUNDS):
                if not passes and (choice := self._choice(master, limits)) is None:
                    return None
                assert choice is not None
                proposal = _proposal(choice.pinned_kw, limits)
                before = self.tails.risks_spent(proposal)
                tails = self._add(self._probes_of(proposal), map_, advance)
                share = max(before, _RISK_SHARE)
                holds = choice.is_settled and survives(tails, proposal, share, share)
                if (passes := passes + 1 if holds else 0) == _PASSES:
                    if not self._has_freed_dear_windows(master, limits, choice):
                        return choice
                    passes = 0
        return choice and choice._replace(is_settled=False)

    def learn_from(self, pinned_kw: Floats, draws: Sequence[Floats]) -> Floats | None:
        """Add these draws' cuts, and return the slopes of what limits the position in the first."""
        probes = [Probe(pinned_kw, z) for z in draws]
        self._add(probes, self.share(), lambda _: None)
        cuts = self.group.whole.cuts(draws[0], self._asked(pinned_kw))
        return None if cuts[-1].is_feasibility else cuts[-1].baseline_slopes * self._is_block

    def kept_to(self, limits: Limits) -> Limits:
        """Sell nothing more where no baseline is kept."""
        is_free = self.is_free[: self._blocks].reshape(limits.tender.sold_kw.shape)
        return limits._replace(
            tender=limits.tender.up_to(np.where(is_free, 0, np.inf)),
            baseline_kw=np.where(self.is_free[self._blocks :], np.nan, limits.baseline_kw),
        )

    @property
    def _tail_draws(self) -> int:
        return _TAIL_DRAWS_IF_LARGE if self.group.program.is_large else super()._tail_draws

    def _choice(self, master: Master, limits: Limits) -> Choice | None:
        while len(limits.baseline_kw) and (window := self._unkept_window(limits)) is not None:
            self.is_free |= self._window_of == window
        return best_choice(master, self.kept_to(limits), self.tails, briefly=True)

    def _has_freed_dear_windows(self, master: Master, limits: Limits, choice: Choice) -> bool:
        """Give up the baseline, and so the bids, of each window where the day then earns more."""
        if not np.isnan(limits.baseline_kw).any():
            return False
        first, best_milli = self.is_free, choice.profit_milli + master.gap_milli
        unsold = np.flatnonzero(~limits.tender.sold_kw.any(axis=0))
        for windows in (*unsold, unsold):
            before = self.is_free
            self.is_free = before | np.isin(self._window_of, windows)
            is_new = (self.is_free != before).any()
            found = is_new and best_choice(master, self.kept_to(limits), self.tails, briefly=True)
            if found and found.profit_milli > best_milli:
                best_milli = found.profit_milli + master.gap_milli
            else:
                self.is_free = before
        return self.is_free is not first

    def _unkept_window(self, limits: Limits) -> int | None:
        """Find the window that stands most in the way of keeping a baseline without any reserve."""
        tails = self.tails
        cliffs = tails.weights == 0
        has_sold = np.isin(self._window_of, np.flatnonzero(limits.tender.sold_kw.any(axis=0)))
        if not cliffs.any():
            return None
        slopes, given_kw = tails.slopes[cliffs][:, self._blocks :], limits.baseline_kw
        room_kw = tails.offsets[cliffs, int(_RISK_SHARE / 2 * tails.allowed)]
        matrix = csr_array(np.column_stack([-slopes, -np.ones(len(slopes))]))
        lower, upper = (np.nan_to_num(given_kw, nan=end) for end in (-np.inf, np.inf))
        lp = Highs().lp(
            np.append(np.zeros(len(given_kw)), 1),
            np.append(lower, 0),
            np.append(upper, np.inf),
            Rows(matrix, np.full(len(slopes), -np.inf), room_kw),
        )
        if (x := lp.solve()) is None or x[-1] < 1e-4:
            return None
        blame = np.abs(lp.row_duals()) @ np.abs(slopes) * ~has_sold[self._blocks :]
        by_window = np.bincount(self._window_of[self._blocks :], blame)
        return int(by_window.argmax()) if by_window.max() > 1e-9 else None

    def _first_probes(self, master: Master, limits: Limits) -> list[Probe]:
        """Ask each block, and each window, for all that it has. Push each step off its baseline."""
        forecast, tender = self._uncertainty.forecast, limits.tender
        is_open = np.append(tender.most_kw > 0, np.zeros(len(limits.baseline_kw), dtype=bool))
        marks = [own for own in np.eye(len(is_open), dtype=bool) if (own & is_open).any()]
        marks += [is_open & (self._window_of == n) for n in np.unique(self._window_of[is_open])]
        probes = [Probe(np.where(own, 1.0, np.nan), forecast) for own in marks]
        if len(limits.baseline_kw) and (start := master.propose(limits)):
            far_kw = 2 * float(tender.most_kw.max()) + 1
            for own in np.eye(len(is_open), dtype=bool)[self._blocks :]:
                each_kw = (start.pinned_kw - far_kw, start.pinned_kw + far_kw)
                probes += [Probe(np.where(own, kw, np.nan), forecast) for kw in each_kw]
        return probes

    def _probes_of(self, proposal: Proposal) -> list[Probe]:
        """Add to the baseline's probes some of single windows, as a solve shows only the worst."""
        tails = self.tails
        pinned_kw, rng = proposal.baseline_kw, self._rng
        held = np.unique(self._window_of[~np.isnan(self._asked(pinned_kw))])
        outliers = iter(rng.permutation(self._outliers(20 * _PROBES + len(held), self._risk)))
        probes = at_the_edge(tails, proposal, _PROBES, rng)
        probes += [Probe(pinned_kw, z, 0.0) for _, z in zip(range(_PROBES), outliers, strict=False)]
        for window, z in zip(held, outliers, strict=False):
            own_kw = np.where(self._window_of == window, pinned_kw, np.nan)
            cuts = np.abs(tails.slopes[:, self._window_of == window]).sum(axis=1) > 1e-6
            draws = tails.draws[cuts, : int(tails.allowed) + 1] if cuts.any() else tails.draws
            (bad,) = tails.population.z(rng.choice(draws.ravel(), 1))
            probes += [
                Probe(own_kw, bad),
                Probe(np.where(self._is_block, own_kw, pinned_kw), z, 0.0),
            ]
        return probes

    def _add(self, probes: Sequence[Probe], map_: Map, advance: Advance) -> Tails:
        asked = [probe._replace(baseline_kw=self._asked(probe.baseline_kw)) for probe in probes]
        self._solve(asked, self._risk, map_, advance)
        return self.tails

    def _asked(self, pinned_kw: Floats) -> Floats:
        """Ask nothing of an empty block. Or else one that can hold nothing would hide the rest."""
        return np.where(np.where(self._is_block, pinned_kw <= 0, self.is_free), np.nan, pinned_kw)
