"""Holds what an auction has awarded against what a run has promised."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.activation import Activation
from vpp_reserve.case.clock import local_text
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.awards import read_awards
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.rounding import kw
from vpp_reserve.runs.run import Run

NOISE_KW = 1e-6


def awarded_kw(source: Run | Day, path: Path) -> Floats:
    """Read each window's awards upward and downward, and refuse any above the promise."""
    runs = source.runs
    windows = [(run.summary.start, run.summary.end) for run in runs]
    awards_kw = read_awards(path, windows, runs[0].case.settings)
    if faults := list(_excesses(source, awards_kw, path)):
        raise InputError(faults)
    return awards_kw


def _excesses(source: Run | Day, awards_kw: Floats, path: Path) -> Iterator[Fault]:
    runs, settings = source.runs, source.runs[0].case.settings
    limits_kw = source.promised_kw
    if not source.holds_together:
        # That share is for winning every window. The schedule shows whether fewer fit together.
        limits_kw = np.array([run.summary.q_safe_kw for run in runs])
    by_side_kw = np.outer(limits_kw, Activation.of(settings.product).sides_kw)
    for place, side in np.argwhere(awards_kw > by_side_kw + NOISE_KW).tolist():
        won_kw, limit_kw = awards_kw[place, side], by_side_kw[place, side]
        start = local_text(runs[place].summary.start, settings.zone)
        cause = (
            f"the window from {start} has won {kw(won_kw, up=True)} {('up', 'down')[side]}, which "
            f"is {kw(won_kw - limit_kw, up=True)} above the {kw(limit_kw)} that the run promised"
        )
        yield Fault(cause, str(path))
