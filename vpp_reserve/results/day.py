"""The result of assessing every window of a day."""

import datetime
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from vpp_reserve.results.run import RUN_FORMAT, Run, Summary


class DaySummary(BaseModel):
    """The contents of a day's summary.json."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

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


@dataclass(frozen=True, eq=False)
class Day:
    """Made by `assess_day` and `read_day`. `runs` has one for each window."""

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
