"""Chooses the net export to nominate, so that what was won holds at the run's reliability."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.errors import InputError
from vpp_reserve.inputs.sources import obstacle_to_joining
from vpp_reserve.model.product import sides
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.awards import NOISE_KW
from vpp_reserve.reserve.baseline.day import obstacle_to_whole_day
from vpp_reserve.reserve.baseline.nomination import Nominator
from vpp_reserve.reserve.stages.whole_day import Group, are_linked, joined, joint_solver
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.progress import Progress, window_name
from vpp_reserve.runs.rounding import kw, percent, period
from vpp_reserve.runs.run import Run
from vpp_reserve.solve.backends.choose import solver_named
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

    def group(self, baselines_kw: Sequence[Floats], windows: slice = slice(None)) -> Group:
        """Join some of the windows, on their part of each case's baseline for all of them."""
        first, end, _ = windows.indices(len(self.runs))
        steps = np.cumsum([0, *self._steps])
        kept_kw = [own[steps[first] : steps[end]] for own in baselines_kw]
        group = joined(self.runs[windows], larger_kw := self.quantities_kw[windows], kept_kw)
        if self.awards_kw is None:
            return group
        divisor_kw = np.where(larger_kw > 0, larger_kw, 1)
        return group.with_sides(self.awards_kw[windows] / divisor_kw[:, None])

    def nominated(
        self, executor: Executor, progress: Progress, at_forecast_kw: Sequence[Floats] = ()
    ) -> tuple[Group, list[CodedWarning]]:
        """Return all windows on baselines that hold, and warnings. Raise if none are found.

        An adaptive run has no baselines, and starts from its cheapest net export at the forecast.
        """
        is_free = np.repeat(self.quantities_kw == 0, self._steps)
        start_kw = self.own_baselines_kw or [np.where(is_free, np.nan, x) for x in at_forecast_kw]
        whole, rule = self.group(start_kw), self.runs[0].summary.baseline
        is_all = whole.peak_kw and np.allclose(self._spare_kw, 0, atol=NOISE_KW)
        if self.is_proven and (rule == "given" or is_all):
            return whole, []
        # Windows that nothing links have their reliability one by one, unless the day has one.
        units = [whole]
        if not (self._is_linked or self._has_reliable_share):
            units = [self.group(start_kw, slice(n, n + 1)) for n in range(len(self.runs))]
        found = [
            self._nominated(unit, executor, progress.within(window_name(unit.cases[0])))
            for unit in units
        ]
        chosen, notes = zip(*found, strict=True)
        baselines_kw = tuple(map(np.concatenate, zip(*chosen, strict=True)))
        return replace(whole, baselines_kw=baselines_kw), [
            Code.DEAR_BASELINE.warning(note) for note in notes if note
        ]

    def _nominated(
        self, unit: Group, executor: Executor, progress: Progress
    ) -> tuple[Sequence[Floats], str | None]:
        summary, when = self.runs[0].summary, period(*unit.cases[0].window)
        is_ours = summary.baseline != "given"
        if not unit.peak_kw:  # nothing was won, so nothing has to be kept
            free_kw = [np.full(len(own), np.nan) for own in unit.baselines_kw]
            return free_kw if is_ours else unit.baselines_kw, None
        solver = solver_named(joint_solver(self.runs, executor))
        nominator = Nominator(
            unit, solver, 1 - summary.reliability, summary.seed, executor, progress
        )
        obstacle = _obstacle(unit)
        is_fixed, own_note = summary.baseline == "fixed", None
        if is_fixed:
            if not obstacle and (found := nominator.cheaper_than(unit)):
                return found.baselines_kw, None
            own_note = _DEAR_BASELINE.format(when, "the run's own")
        # If nothing is uncertain, the schedule at the forecast is the proof.
        cases = [case for own in unit.windows for case in own]
        if self.is_proven or all(is_certain(x) and "loads" not in x.devices for x in cases):
            return unit.baselines_kw, own_note
        if obstacle:
            raise InputError(f"a nomination for {when} {obstacle}. {_CURE}, or case by case")
        if nominator.holds(unit):
            return unit.baselines_kw, own_note
        if is_ours and (safest := nominator.safest()):
            if found := nominator.cheaper_than(safest):
                return found.baselines_kw, None
            if nominator.holds(safest):
                return safest.baselines_kw, _DEAR_BASELINE.format(when, "the safest")
        cure = _CURE if summary.baseline == "adaptive" else "Hold less, or assess again"
        raise InputError(
            f"no nomination was found for {when} that holds {kw(unit.peak_kw)} at "
            f"{percent(summary.reliability)}; the best that was tried holds "
            f"{kw(nominator.most_kw)}. {cure}"
        )

    @property
    def _steps(self) -> list[int]:
        return [run.case.settings.product.steps for run in self.runs]

    @property
    def _spare_kw(self) -> Floats:
        """How much more the run has promised, by window and side."""
        own = sides(self.runs[0].case.settings.product)
        held_kw = np.outer(self.quantities_kw, own) if self.awards_kw is None else self.awards_kw
        return np.outer(self.source.promised_kw, own) - held_kw

    @property
    def _is_linked(self) -> bool:
        return are_linked([run.pool for run in self.runs])

    @property
    def _has_reliable_share(self) -> bool:
        return len(self.runs) > 1 and self.source.holds_together


def _obstacle(unit: Group) -> str | None:
    if any(unit.networks) and len(unit.cases) > 1:
        return "must be tried in AC, which the one model of a pool cannot be"
    first = [own[0] for own in unit.windows]
    of_day = obstacle_to_whole_day(first) if len(unit.steps) > 1 else None
    return obstacle_to_joining(first) or of_day
