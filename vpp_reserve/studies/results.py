"""What the results of all studies have in common."""

from typing import Any, Literal

import pandas as pd

from vpp_reserve.case.settings import Settings
from vpp_reserve.runs.provenance import Provenance
from vpp_reserve.runs.record import WarnedRecord
from vpp_reserve.runs.run import Run, Summary
from vpp_reserve.warning_codes import Warnings

STUDY_FORMAT = 2  # format 1 knows only the paper's assumptions


class StudyWindow(Summary):
    """A window's summary and its curve. A study keeps no draws, as they would be too many."""

    varied: dict[str, Any]  # the settings that tell it from the others
    curve: tuple[dict[str, float], ...]

    @classmethod
    def of(cls, run: Run, varied: dict[str, Any]) -> "StudyWindow":
        steps = [] if run.curve is None else run.curve.select_dtypes("number").to_dict("records")
        summary: dict[str, Any] = dict(run.summary) | {"inputs": {}}
        return cls.model_validate(summary | {"varied": varied, "curve": steps})


class ManyWindows(WarnedRecord, Provenance):
    """What the summaries of the studies and of a backtest share."""

    format: int
    name: str
    warnings: Warnings
    settings: Settings  # of the first window
    members: tuple[Settings, ...] = ()  # likewise, of each case of a pool

    @property
    def lasts_each_window(self) -> bool:
        """Whether the endurance is each window's own length, which may differ from the first's."""
        return (
            "product.endurance_min" in self.settings.defaulted and not self.settings.product.market
        )

    @property
    def activation_rule(self) -> str:
        if self.lasts_each_window:
            return "an endurance of the whole window"
        return self.settings.product.activation_rule


class StudySummary(ManyWindows):
    """The contents of a study's summary.json. docs/studies.md has the main fields."""

    format: int = STUDY_FORMAT
    study: Literal["duration", "sweep"]
    windows: tuple[StudyWindow, ...]

    def curves(self) -> pd.DataFrame | None:
        """The windows' supply curves, one below the other, after the settings that vary."""
        rows = [
            window.varied
            | {"start": window.start, "end": window.end, "direction": window.direction}
            | step
            | {"currency": window.currency}
            for window in self.windows
            for step in window.curve
        ]
        return pd.DataFrame(rows, dtype=object) if rows else None
