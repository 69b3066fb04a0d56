"""The result of a sweep over settings."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import pandas as pd

from vpp_reserve.described import Described
from vpp_reserve.runs.names import CURVE, SWEEP
from vpp_reserve.studies.results import StudySummary, StudyWindow


class SweepSummary(StudySummary):
    study: Literal["sweep"] = "sweep"

    @property
    def keys(self) -> list[str]:
        return list(self.windows[0].varied)


@dataclass(frozen=True, eq=False)
class Sweep(Described):
    """A sweep, as `study_sweep` and `read_study` return it. Public are `summary` and `table`."""

    facts_from = "studies.facts:sweep_facts"

    summary: SweepSummary

    @cached_property
    def table(self) -> pd.DataFrame:
        """The table of sweep.csv."""
        return pd.DataFrame([window.varied | _figures(window) for window in self.summary.windows])

    @property
    def tables(self) -> dict[str, pd.DataFrame | None]:
        return {SWEEP: self.table, CURVE: self.summary.curves()}


def price_at_q_max(window: StudyWindow, column: str = "average_price_per_mw_h") -> float:
    """Return the price at the reliable quantity, or NaN if no supply curve reaches it."""
    if window.curve and math.isclose(window.curve[-1]["quantity_kw"], window.q_max_kw):
        return window.curve[-1][column]
    return math.nan


def _figures(window: StudyWindow) -> dict[str, object]:
    return {
        "q_max_kw": window.q_max_kw,
        "q_safe_kw": window.q_safe_kw,
        "average_price_per_mw_h": price_at_q_max(window),
        "price_per_mw_h": price_at_q_max(window, "price_per_mw_h"),
        "q_low_kw": window.q_max_ci_kw[0],
        "q_high_kw": window.q_max_ci_kw[1],
        "tail_gap": window.tail_gap,
        "forecast_kw": window.forecast_kw,
    }
