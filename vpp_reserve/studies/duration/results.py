"""The result of the duration study."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from vpp_reserve.arrays import Floats
from vpp_reserve.described import Described
from vpp_reserve.runs.names import CURVE, DEMAND, OBJECTIVES, SUPPLY
from vpp_reserve.runs.record import Record
from vpp_reserve.studies.duration.need import DIRECTIONS, Outlier
from vpp_reserve.studies.duration.objectives import alignment, availability, pareto, scores
from vpp_reserve.studies.results import StudySummary, StudyWindow

SETTLED = 0.95  # the share of resamples that a choice must win


class NeedSummary(Record):
    """The mean need for balancing, and how the activation files were cleaned to find it."""

    mw: dict[str, dict[str, tuple[float | None, ...]]]  # by direction, season and hour
    days: dict[str, int]  # by season
    limit_mw: float
    outliers: int
    removed: tuple[Outlier, ...]  # the first of them
    interpolated_h: dict[str, float]  # by direction
    averaged_h: dict[str, float]
    notes: tuple[str, ...]  # how the files were read

    @property
    def profiles_mw(self) -> Floats:
        return np.array([list(seasons.values()) for seasons in self.mw.values()], dtype=float)


class Choice(Record):
    """The recommended duration for a direction, and how firmly the samples support it."""

    direction: str  # or "both", for one duration in both
    duration_h: float
    chance: float  # the share of resamples in which it is the best
    rivals_h: tuple[float, ...]  # if sampling error leaves it open: the others that win at times
    tied_h: tuple[float, ...] = ()  # longer ones with the same score
    by_weight: tuple[tuple[float, float, float], ...]  # from and to a weight, its duration_h


class DurationSummary(StudySummary):
    study: Literal["duration"] = "duration"
    days: dict[str, datetime.date]  # by season
    weight: float
    need: NeedSummary
    choices: tuple[Choice, ...]


@dataclass(frozen=True, eq=False)
class HourlySupply:
    """The reliable quantity and its 95% interval, by direction, duration, season and hour."""

    durations_h: list[float]
    q_kw: Floats
    low_kw: Floats
    high_kw: Floats

    @classmethod
    def of(
        cls, windows: Sequence[StudyWindow], days: Mapping[str, datetime.date], zone: ZoneInfo
    ) -> "HourlySupply":
        """Average the windows within each hour. If only up was solved, down is the same."""
        durations_h = sorted({float(window.varied["duration_h"]) for window in windows})
        solved = [way for way in DIRECTIONS if any(w.direction == way for w in windows)]
        sums = np.zeros((4, len(solved), len(durations_h), len(days), 24))
        for window in windows:
            start, end = (pd.Timestamp(t).tz_convert(zone) for t in (window.start, window.end))
            clock = pd.date_range(start, end, freq="min", inclusive="left")
            figures = np.outer(
                [1, window.q_max_kw, *window.q_max_ci_kw], np.bincount(clock.hour, minlength=24)
            )
            way = solved.index(window.direction)
            duration = durations_h.index(window.varied["duration_h"])
            for season, day in enumerate(days.values()):
                if day == start.date():
                    sums[:, way, duration, season] += figures
        means_kw = (sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)).round(6)
        return cls(durations_h, *np.repeat(means_kw, len(DIRECTIONS) // len(solved), axis=1))


@dataclass(frozen=True, eq=False)
class DurationStudy(Described):
    """A duration study, as `study_duration` and `read_study` return it.

    Public are `summary`, `demand`, `supply` and `objectives`.
    """

    facts_from = "studies.facts:duration_facts"

    summary: DurationSummary

    @cached_property
    def profiles(self) -> HourlySupply:
        return HourlySupply.of(self.summary.windows, self.summary.days, self.summary.settings.zone)

    @cached_property
    def demand(self) -> pd.DataFrame:
        axes = {"direction": DIRECTIONS, "season": list(self.summary.days), "hour": range(24)}
        return _long_table(axes, mw=self.summary.need.profiles_mw)

    @cached_property
    def supply(self) -> pd.DataFrame:
        axes = {"direction": DIRECTIONS, "duration_h": self._durations_h}
        hours = {"season": list(self.summary.days), "hour": range(24)}
        found = self.profiles
        return _long_table(
            axes | hours, q_kw=found.q_kw, q_low_kw=found.low_kw, q_high_kw=found.high_kw
        )

    @cached_property
    def objectives(self) -> pd.DataFrame:
        found = self.profiles
        both = availability(found.q_kw), alignment(found.q_kw, self.summary.need.profiles_mw)
        return _long_table(
            {"direction": DIRECTIONS, "duration_h": self._durations_h},
            availability_kw=both[0],
            alignment=both[1],
            pareto=pareto(*both),
            score=scores(*both, self.summary.weight),
            availability_low_kw=availability(found.low_kw),
            availability_high_kw=availability(found.high_kw),
        )

    @property
    def tables(self) -> dict[str, pd.DataFrame | None]:
        own = {DEMAND: self.demand, SUPPLY: self.supply, OBJECTIVES: self.objectives}
        return {**own, CURVE: self.summary.curves()}

    @property
    def _durations_h(self) -> list[float]:
        durations_h = self.profiles.durations_h
        return list(map(int, durations_h)) if all(h % 1 == 0 for h in durations_h) else durations_h


def _long_table(axes: Mapping[str, Sequence[object]], **columns: np.ndarray) -> pd.DataFrame:
    """Flatten arrays over these axes into a table, with a row for each cell that has a value."""
    index = pd.MultiIndex.from_product([list(x) for x in axes.values()], names=list(axes))
    table = pd.DataFrame({name: array.ravel() for name, array in columns.items()}, index=index)
    return table.dropna().reset_index()
