"""What a run says of its baseline: the promise in words, the search's outcome, and its table."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from vpp_reserve.arrays import Floats
from vpp_reserve.case.forecast import BASELINE
from vpp_reserve.case.pool import Pool
from vpp_reserve.runs.record import Record
from vpp_reserve.runs.rounding import kw, percent
from vpp_reserve.warning_codes import Code

# What each `product.baseline` assumes, in one line.
ASSUMPTIONS = {
    "adaptive": "assumes you can still change your schedule once the outcome is known",
    "given": f"assumes you nominate the forecast’s {BASELINE}, and cannot trade later",
    "fixed": "assumes you nominate baseline.csv, and cannot trade later",
}
UNSETTLED = Code.BASELINE_UNSETTLED.warning(
    "the search for a baseline ran out of rounds, so there may be a better one. The quantity is "
    "that of the baseline that was taken. Fewer steps make the search easier"
)


class BaselineSearch(Record):
    """The outcome of the search for a fixed baseline."""

    found: bool  # whether it saw one that holds any reserve at the run's reliability
    settled: bool  # False if it ran out of rounds, so that a better one is likely
    solves: int
    # If it saw none: the highest reliability at which it did, and what that one can promise.
    lower_reliability: float | None = None
    lower_q_safe_kw: float | None = None

    def why_none(self, reliability: float) -> str:
        text = f"no baseline was found that holds any reserve at {percent(reliability)}"
        if self.lower_reliability is None or self.lower_q_safe_kw is None:
            return text + (", nor at any reliability down to 50%" if reliability > 0.5 else "")
        return (
            f"{text}. The highest reliability with one is {percent(self.lower_reliability)}, "
            f"where about {kw(self.lower_q_safe_kw)} could be promised"
        )


def first_block_text(quantity_kw: float) -> str:
    return (
        f"keeping any baseline has a cost, so the price of the first {kw(quantity_kw)} covers it "
        "only if all of them win"
    )


def baseline_table(windows: Sequence[Pool], baselines_kw: Sequence[Floats]) -> pd.DataFrame:
    """Tabulate each member's baseline over all the windows' steps. A pool also gets their sum."""
    pool = windows[0]
    starts_s = np.concatenate([window.members[0].edges_s[:-1] for window in windows])
    times = [datetime.fromtimestamp(t, pool.settings.zone).isoformat() for t in starts_s]
    columns = {pool.qualified(n, BASELINE): own for n, own in enumerate(baselines_kw)}
    if len(columns) > 1:
        columns["total_kw"] = np.sum(baselines_kw, axis=0)
    return pd.DataFrame({"time": times} | {name: x.round(6) + 0.0 for name, x in columns.items()})
