"""The result of assessing every window of a day."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import AwareDatetime, Field

from vpp_reserve.arrays import Floats
from vpp_reserve.runs.baseline import BaselineSearch
from vpp_reserve.runs.provenance import Provenance
from vpp_reserve.runs.record import Record, WarnedRecord
from vpp_reserve.runs.rounding import percent, percent_down
from vpp_reserve.runs.run import RUN_FORMAT, Assessment, Run, Summary
from vpp_reserve.warning_codes import Warnings


class WholeDay(Record):
    """The details of solving all of a day's windows together, at the forecast."""

    share_bound: float  # no larger share is feasible
    first_failing: AwareDatetime | None  # the first window that cannot be held after those before
    infeasible: tuple[str, ...]  # cases with no operation for the whole day, which count as 0 kW
    groups: int  # a large pool is solved in parts
    solver: str
    fails_in_ac: bool = False  # no operation was found that does what network.ac = "correct" asks


class ReliableShare(Record):
    """The share of the windows' q_max_kw that holds in all of them at once, at the reliability."""

    share: float
    share_ci: tuple[float, float]
    safe_share: float  # its lower bound at 95% confidence
    forecast_share: float
    infeasible_share: float  # of the days that are drawn
    method: str
    solves: int


class DaySummary(WarnedRecord, Provenance):
    """The contents of a day's summary.json."""

    format: int = RUN_FORMAT
    name: str
    date: datetime.date
    warnings: Warnings
    assumed: tuple[str, ...] = ()  # what the promises assume, in place of the user's facts
    windows: tuple[Summary, ...]
    # The largest common share of the windows' q_max_kw that is feasible together.
    feasible_share: Annotated[float, Field(ge=0, le=1)] = 1.0
    whole_day: WholeDay | None = None  # None if nothing is carried from one bid to another
    notes: tuple[str, ...] = ()  # on what the uncertainty rests
    reliable_share: ReliableShare | None = None  # if any, `feasible_share` is its safe share
    # Of each case, if they are fixed and stores link the windows. Else the windows' own are kept.
    baselines_kw: tuple[tuple[float, ...], ...] = ()
    baseline_search: BaselineSearch | None = None

    @property
    def together(self) -> str:
        """Say what the whole-day solve found, in a sentence without its full stop."""
        if (reliable := self.reliable_share) is None:
            return self._at_forecast(self.feasible_share)
        reliability, search = self.windows[0].reliability, self.baseline_search
        if search and not search.found and not self.feasible_share:
            where = " in the strongest window" if search.lower_reliability else ""
            return f"for the whole day, {search.why_none(reliability)}{where}"
        share = "all" if self.feasible_share == 1 else percent_down(self.feasible_share)
        text = (
            f"{share} of the windows’ reliable quantities can be held together on "
            f"{percent(reliability)} of days"
        )
        if reliable.infeasible_share > 1 - reliability:
            text += f", as {100 * reliable.infeasible_share:.3g}% have no feasible operation"
        return text + (f"; {self._at_forecast(reliable.forecast_share)}" if self.whole_day else "")

    def _at_forecast(self, share: float) -> str:
        found = self.whole_day
        if found is None:
            return "no stored energy links the windows’ quantities"
        if share == 1:
            text = (
                "at the forecast, the windows’ reliable quantities can all be held on one day, "
                "though perhaps not activated one after another"
            )
        else:
            text = (
                f"at the forecast, only {percent_down(share)} of the windows’ reliable quantities "
                "can be held on one day"
            )
            if found.groups > 1:
                text += f" (solved in {found.groups} groups of cases, so more may be possible)"
            elif found.share_bound > share + 0.001:
                text += f" (a better solution could reach {found.share_bound:.1%} at most)"
            if found.first_failing:
                text += f"; the first that fails starts at {found.first_failing:%H:%M (UTC%z)}"
        if found.infeasible:
            names = ", ".join(found.infeasible)
            kept = " and on its baseline" if self.windows[0].baseline != "adaptive" else ""
            text += f". No operation within the network’s limits{kept} was found for the day of "
            text += names
        return text


def window_baselines_kw(runs: Sequence[Run]) -> list[Floats]:
    """Put each case's baselines in these windows end to end."""
    return list(map(np.concatenate, zip(*(run.pool.baselines_kw for run in runs), strict=True)))


@dataclass(frozen=True, eq=False)
class Day(Assessment):
    """A day's summary and the run of each window, as `assess_day` and `read_day` return them.

    Public are `summary`, `runs`, and the tables `windows`, `curve` and `baseline`.
    """

    summary: DaySummary
    runs: tuple[Run, ...] = field(repr=False)

    @cached_property
    def windows(self) -> pd.DataFrame:
        """The table of windows.csv."""
        rows = [
            (*run.case.window, run.summary.direction, run.summary.q_max_kw, run.summary.q_safe_kw)
            for run in self.runs
        ]
        return pd.DataFrame(rows, columns=["start", "end", "direction", "q_max_kw", "q_safe_kw"])

    @property
    def baselines_kw(self) -> list[Floats]:
        return list(map(np.array, self.summary.baselines_kw)) or window_baselines_kw(self.runs)

    @cached_property
    def curve(self) -> pd.DataFrame | None:
        """The windows' supply curves, one below the other."""
        curves = [run.curve for run in self.runs if run.curve is not None]
        filled = [curve for curve in curves if not curve.empty]
        return pd.concat(filled or curves[:1], ignore_index=True) if curves else None

    @property
    def share(self) -> float:
        return self.summary.feasible_share

    @property
    def together(self) -> str:
        return self.summary.together

    @property
    def holds_together(self) -> bool:
        return self.summary.reliable_share is not None

    def with_runs(self, runs: Sequence[Run]) -> "Day":
        return replace(self, runs=tuple(runs))
