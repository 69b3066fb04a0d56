"""Chooses the net export to nominate, so that what was won holds at the run's reliability."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from vpp_reserve.ac.driver import NOISE_KW as AC_NOISE_KW
from vpp_reserve.arrays import Floats
from vpp_reserve.case.activation import Activation
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.errors import InputError
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.awards import NOISE_KW
from vpp_reserve.reserve.baseline.chooser import BaselineChooser
from vpp_reserve.reserve.operating import Operations, operate
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.position import are_linked, obstacle_to_whole_day, problem_of, solver_of
from vpp_reserve.reserve.stages.estimate import estimate
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.progress import Progress, window_name
from vpp_reserve.runs.rounding import kw, percent, period
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.uncertainty.realisation import is_certain
from vpp_reserve.warning_codes import Code, CodedWarning

_DEAR_BASELINE = (
    "for {}, no cheaper baseline could be shown to hold, so {} is nominated. It was chosen for "
    "the most reserve at any cost, and may curtail most of the generation"
)
_CURE = (
    "Change the schedule shortly before delivery, as the run assumes. To nominate ahead, assess "
    'with product.baseline = "fixed" and bid from that run'
)


@dataclass(frozen=True, eq=False)
class Holding:
    """What a run's windows are to hold: a quantity each, or else awards upward and downward."""

    source: Run | Day
    quantities_kw: Floats
    awards_kw: Floats | None

    @classmethod
    def of(
        cls, source: Run | Day, quantity_kw: float | None, awards_kw: Floats | None
    ) -> "Holding":
        quantities_kw = source.promised_kw if awards_kw is None else awards_kw.max(axis=1)
        if quantity_kw is not None:
            quantities_kw = np.full(len(quantities_kw), float(quantity_kw))
        return cls(source, quantities_kw, awards_kw)

    @property
    def runs(self) -> tuple[Run, ...]:
        return self.source.runs

    @property
    def held_kw(self) -> Floats:
        return self.quantities_kw if self.awards_kw is None else self.awards_kw

    @property
    def pools(self) -> list[Pool]:
        return [run.pool for run in self.runs]

    @property
    def windows(self) -> list[tuple[datetime, datetime]]:
        return [run.case.window for run in self.runs]

    @property
    def columns_kw(self) -> dict[str, Floats]:
        """What a schedule says of each window."""
        found = {"quantity_kw": self.quantities_kw}
        if (awards_kw := self.awards_kw) is not None:
            found |= {"awarded_up_kw": awards_kw[:, 0], "awarded_down_kw": awards_kw[:, 1]}
        return found

    @property
    def own_baselines_kw(self) -> list[Floats]:
        return self.source.baselines_kw

    @property
    def is_proven(self) -> bool:
        """Whether the run has shown that its own baseline holds this much."""
        first = self.runs[0]
        is_untried_day = self._is_linked and not self._has_reliable_share
        # The products' rules for stores have changed since runs had format 1.
        has_stores = any(kind.has_level for run in self.runs for kind in run.case.kinds)
        is_outdated = first.summary.format == 1 and first.case.settings.product.endurance_min
        if first.summary.baseline == "adaptive" or is_untried_day or (is_outdated and has_stores):
            return False
        return bool((self._spare_kw >= -NOISE_KW).all())

    def operate(
        self, baselines_kw: Floats | Sequence[Floats], executor: Executor, progress: Progress
    ) -> Operations:
        return operate(self.runs, self.held_kw, baselines_kw, executor, progress)

    def nominated(
        self, start_kw: Floats, executor: Executor, progress: Progress
    ) -> tuple[Floats, list[CodedWarning]]:
        """Return baselines that hold, by member and step, and warnings. Raise if none are found.

        The search begins at `start_kw`: the run's own, or its cheapest net export at the forecast.
        """
        is_all = self.quantities_kw.any() and np.allclose(self._spare_kw, 0, atol=NOISE_KW)
        if self.is_proven and (self.runs[0].summary.baseline == "given" or is_all):
            return start_kw, []
        # Windows that nothing links have their reliability one by one, unless the day has one.
        count = len(self.runs) if self._is_linked or self._has_reliable_share else 1
        edges = np.cumsum([0, *(run.case.settings.product.steps for run in self.runs)])
        chosen, warnings = [], []
        for first in range(0, len(self.runs), count):
            runs, held_kw = self.runs[first : first + count], self.held_kw[first : first + count]
            problem = problem_of(runs, held_kw, start_kw[:, edges[first] : edges[first + count]])
            problem = replace(problem, tolerance=0)  # what was won must be held in full
            within = progress.within(window_name(problem.members[0]))
            problem, own = self._nominated(runs, problem, executor, within)
            chosen.append(problem.baselines_kw)
            warnings += own
        return np.hstack(chosen), warnings

    def _nominated(
        self, runs: Sequence[Run], problem: Problem, executor: Executor, progress: Progress
    ) -> tuple[Problem, list[CodedWarning]]:
        summary, when = runs[0].summary, period(*problem.pool.window)
        if summary.baseline == "adaptive":  # it has to keep none where it holds nothing
            is_held = problem.by_step(problem.is_held)
            problem = problem.on(np.where(is_held, problem.baselines_kw, np.nan))
        if not problem.asked_kw:
            is_ours = summary.baseline != "given"
            return problem.on(problem.baselines_kw * np.nan) if is_ours else problem, []
        nominator = _Nominator(problem, solver_of(runs, executor), summary.seed, executor, progress)
        obstacle = obstacle_to_whole_day(runs[0].cases) if len(runs) > 1 else None
        warnings = []
        if summary.baseline == "fixed":
            if not obstacle and (found := nominator.cheaper_than(problem)):
                return found, []
            warnings = [Code.DEAR_BASELINE.warning(_DEAR_BASELINE.format(when, "the run's own"))]
        # If nothing is uncertain, the schedule at the forecast is the proof.
        cases = [case for run in runs for case in run.cases]
        if self.is_proven or all(is_certain(x) and "loads" not in x.devices for x in cases):
            return problem, warnings
        if obstacle:
            raise InputError(f"a nomination for {when} {obstacle}. {_CURE}, or case by case")
        if nominator.holds(problem):
            return problem, warnings
        if summary.baseline != "given" and (safest := nominator.safest()):
            if found := nominator.cheaper_than(safest):
                return found, []
            if nominator.holds(safest):
                text = _DEAR_BASELINE.format(when, "the safest")
                return safest, [Code.DEAR_BASELINE.warning(text)]
        cure = _CURE if summary.baseline == "adaptive" else "Hold less, or assess again"
        raise InputError(
            f"no nomination was found for {when} that holds {kw(problem.asked_kw)} at "
            f"{percent(summary.reliability)}; the best that was tried holds "
            f"{kw(nominator.most_kw)}. {cure}"
        )

    @property
    def _spare_kw(self) -> Floats:
        """How much more the run has promised, by window and side."""
        own = Activation.of(self.runs[0].case.settings.product).sides_kw
        held_kw = np.outer(self.quantities_kw, own) if self.awards_kw is None else self.awards_kw
        return np.outer(self.source.promised_kw, own) - held_kw

    @property
    def _is_linked(self) -> bool:
        return are_linked([run.pool for run in self.runs])

    @property
    def _has_reliable_share(self) -> bool:
        return len(self.runs) > 1 and self.source.holds_together


class _Nominator:
    """Looks for baselines on which a problem's position holds.

    A baseline that was searched for stands near the realisations that cannot keep it, so it is
    tried on draws that the search never saw.
    """

    def __init__(
        self, problem: Problem, solver: Solver, seed: int, executor: Executor, progress: Progress
    ) -> None:
        self._problem, options = problem, Options("guided", seed=seed, tolerance=0)
        self._how = solver, options, executor, progress
        self.most_kw = 0.0  # the largest safe quantity on any baselines that were tried

    def cheaper_than(self, own: Problem) -> Problem | None:
        """Put the problem on its cheapest baselines; None if those cannot be shown to hold."""
        self._chooser.begin_afresh()
        (cheaper,) = self._chooser.cheapest(np.array([own.asked_kw]), own)
        is_new = not np.array_equal(cheaper.baselines_kw, own.baselines_kw, equal_nan=True)
        return cheaper if is_new and self.holds(cheaper) else None

    def safest(self) -> Problem | None:
        """Put the problem on the baselines with the most reserve, which are not yet tried."""
        self._chooser.begin_afresh()
        choice = self._chooser.largest(self._problem.risk)
        return choice.problem if choice.quantity_kw > 0 else None

    def holds(self, problem: Problem) -> bool:
        found = estimate(problem, *self._how)
        safe_kw = 0 if found.fails_in_ac else found.quantile.safe
        self.most_kw = max(self.most_kw, safe_kw)
        return safe_kw >= problem.asked_kw - AC_NOISE_KW

    @cached_property
    def _chooser(self) -> BaselineChooser:
        return BaselineChooser(self._problem, *self._how)
