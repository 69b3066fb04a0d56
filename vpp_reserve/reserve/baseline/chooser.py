"""Chooses a problem's baselines: those with the most reserve, or the cheapest for a quantity.

A search is too slow on one model of a large pool. Each group of its members then has its own, for
its part of the position, and what the baselines hold together is estimated afterwards.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.correction import Correction
from vpp_reserve.case.problem import MOST_JOINED, Problem
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.baseline.search import NO_RESERVE_KW, Search
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.ac_correction import Corrector, learn_from_pilot
from vpp_reserve.reserve.stages.programs import Programs
from vpp_reserve.reserve.stages.quantile import sample_reserve
from vpp_reserve.runs.baseline import BaselineSearch
from vpp_reserve.runs.progress import Progress
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.compile import compile_problem
from vpp_reserve.solve.margins import with_margins

_LOWER_RELIABILITIES = (0.9999, 0.9995, 0.999, 0.998, 0.995, 0.99, 0.98, 0.95, 0.9, 0.8, 0.5)
_LEAST_SHARE = 1e-9  # of the quantity, for a group without reserve: its baseline still has a cost


class Choice(NamedTuple):
    problem: Problem  # on the baselines
    quantity_kw: float  # by the cuts; negative if too few draws can keep a baseline
    is_settled: bool
    by_group_kw: Floats


class BaselineChooser:
    """The problem's own baselines say which steps have one. Their values do not matter."""

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        options: Options,
        executor: Executor,
        progress: Progress,
    ) -> None:
        self.problem, self.options, self.progress = problem, options, progress
        self._solver, self._executor = solver, executor
        self.grouping = problem.grouped(MOST_JOINED)
        with progress.doing("building the model"):
            self._programs = list(map(compile_problem, self.grouping.problems))
        self.shares = self.grouping.shares.clip(min=_LEAST_SHARE)
        self.begin_afresh()

    def begin_afresh(self) -> None:
        """Drop the cuts, as those of one search's charging patterns can bar another's way."""
        self.searches = []
        for number, program in enumerate(self._programs, 1):
            is_alone = len(self._programs) == 1
            progress = self.progress if is_alone else self.progress.within(f"group {number}")
            search = Search(program, self._solver, self.options.seed, self._executor, progress)
            self.searches.append(search)

    def choose(self, *, learns_margins: bool) -> tuple[Problem, BaselineSearch]:
        """Return the problem on the best baselines found, and the outcome of the search.

        If none holds any reserve, look for the highest reliability at which some do.
        """
        risk, lower = self.problem.risk, {}
        choice = self.largest(risk)
        is_found = choice.quantity_kw > NO_RESERVE_KW
        if is_found and learns_margins and self.problem.corrects_for_ac:
            # The margins move the limits that the baselines stand at, so the search goes on.
            corrector = self._corrector(choice.problem)
            learn_from_pilot(corrector, self.options)
            if self.tighten(corrector.problem.margins):
                choice = self.largest(risk)
                is_found = choice.quantity_kw > NO_RESERVE_KW
        chosen = choice.problem
        for less in (x for x in _LOWER_RELIABILITIES if 1 - x > risk + 1e-12 and not is_found):
            if (other := self.largest(1 - less)).quantity_kw <= NO_RESERVE_KW:
                continue
            if (safe_kw := self._safe_kw(other.problem, 1 - less)) > NO_RESERVE_KW:
                lower = {"lower_reliability": less, "lower_q_safe_kw": safe_kw}
                # One that can be kept, though without reserve, is the better nomination.
                chosen = other.problem if choice.quantity_kw < 0 else chosen
                break
        if is_found:
            self.shares = (choice.by_group_kw / choice.quantity_kw).clip(min=_LEAST_SHARE)
        solves = sum(search.solves for search in self.searches)
        return chosen, BaselineSearch(
            found=is_found, settled=choice.is_settled, solves=solves, **lower
        )

    def largest(self, risk: float) -> Choice:
        """Find the baselines with the largest reliable quantity.

        Groups may fall short in the same draws, or each in its own. So baselines for the whole
        risk compete with those for a group's share of it.
        """
        choices = [self._largest(own) for own in dict.fromkeys([risk, risk / len(self.searches)])]
        if len(choices) == 1 or choices[1].quantity_kw <= NO_RESERVE_KW:
            return choices[0]
        return max(choices, key=lambda choice: self._safe_kw(choice.problem, risk))

    def cheapest(self, quantities_kw: Floats, own: Problem) -> list[Problem]:
        """Put the problem on each quantity's cheapest baselines, or else on those of `own`."""
        risk, each = self.problem.risk / len(self.searches), []
        for search, share, own_kw in zip(
            self.searches, self.shares, self.kept_kw(own), strict=True
        ):
            each.append(search.cheapest(risk, share * quantities_kw, own_kw))
        return [self._on(by_group_kw) for by_group_kw in zip(*each, strict=True)]

    def tighten(self, margins: Sequence[Correction]) -> bool:
        """Go on under these margins for AC, and say whether there are any. The cuts still hold."""
        for search, program, places in zip(
            self.searches, self._programs, self.grouping.places, strict=True
        ):
            if any(own := [margins[place] for place in places]):
                search.go_on_with(with_margins(program, own), own)
        return any(margins)

    def kept_kw(self, problem: Problem) -> list[Floats]:
        """List each group's baselines in a problem, in the steps that have one."""
        each_kw = (problem.baselines_kw[places] for places in self.grouping.places)
        return [own_kw[~np.isnan(own_kw)] for own_kw in each_kw]

    def _largest(self, risk: float) -> Choice:
        found, settled = zip(*(search.largest(risk) for search in self.searches), strict=True)
        each_kw = np.array([one.quantity_kw for one in found])
        total_kw = float(self.grouping.total_kw(each_kw) if each_kw.min() >= 0 else each_kw.min())
        return Choice(self._on([one.baseline_kw for one in found]), total_kw, all(settled), each_kw)

    def _on(self, by_group_kw: Sequence[Floats]) -> Problem:
        every_kw = self.problem.baselines_kw.copy()
        for places, kept_kw in zip(self.grouping.places, by_group_kw, strict=True):
            own_kw = every_kw[places]
            own_kw[~np.isnan(own_kw)] = kept_kw
            every_kw[places] = own_kw
        return self.problem.on(every_kw)

    def _corrector(self, problem: Problem) -> Corrector:
        g = Programs.of(problem).on(self._solver)
        return Corrector(problem, g, self._executor, self.progress)

    def _safe_kw(self, problem: Problem, risk: float) -> float:
        """Estimate a problem's safe quantity roughly, in the linear model."""
        corrector, quick = self._corrector(problem), self.options.quick()
        found = sample_reserve(
            corrector.share(), corrector.g.uncertainty, risk, quick, self.progress
        )
        return max(0.0, found.quantile(risk).safe)
