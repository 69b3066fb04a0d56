"""The result of assessing every window of a day."""

import datetime
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

import pandas as pd
from pydantic import AwareDatetime, Field

from vpp_reserve.notebook import html_view
from vpp_reserve.runs.record import Record
from vpp_reserve.runs.rounding import percent_down
from vpp_reserve.runs.run import RUN_FORMAT, Run, Summary


class WholeDay(Record):
    """The details of solving all of a day's windows together, at the forecast."""

    share_bound: float  # no larger share is feasible
    first_failing: AwareDatetime | None  # the first window that cannot be held after those before
    infeasible: tuple[str, ...]  # cases with no operation for the whole day, which count as 0 kW
    groups: int  # a large pool is solved in parts
    solver: str
    fails_in_ac: bool = False  # no operation was found that does what network.ac = "correct" asks


class DaySummary(Record):
    """The contents of a day's summary.json."""

    format: int = RUN_FORMAT
    name: str
    date: datetime.date
    method: str
    seed: int
    solver: str
    parallel: str
    ranks: int
    solves: int
    seconds: float
    versions: dict[str, str]
    warnings: tuple[str, ...]
    inputs: dict[str, str]
    windows: tuple[Summary, ...]
    # The largest common share of the windows' q_max_kw that is feasible together.
    feasible_share: Annotated[float, Field(ge=0, le=1)] = 1.0
    whole_day: WholeDay | None = None  # None if nothing is carried from one bid to another
    notes: tuple[str, ...] = ()  # on what the uncertainty rests

    @property
    def together(self) -> str:
        """Say what the whole-day solve found, in a sentence without its full stop."""
        found, share = self.whole_day, self.feasible_share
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
            text += f". No operation within the network’s limits was found for the day of {names}"
        return text


@dataclass(frozen=True, eq=False)
class Day:
    """A day's summary and the run of each window, as `assess_day` and `read_day` return them."""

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

    @cached_property
    def curve(self) -> pd.DataFrame | None:
        """The windows' supply curves, one below the other."""
        curves = [run.curve for run in self.runs if run.curve is not None]
        filled = [curve for curve in curves if not curve.empty]
        return pd.concat(filled or curves[:1], ignore_index=True) if curves else None

    def _repr_html_(self) -> str:
        found = self.summary
        facts = [("Whole day", found.together), *(("Note", note) for note in found.notes)]
        return html_view(f"{found.name}, {found.date}", facts, found.warnings, self.windows)
