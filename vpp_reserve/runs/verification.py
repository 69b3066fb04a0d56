"""The result of `verify`, and the statistics behind its verdicts."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
from pydantic import AwareDatetime
from scipy.special import bdtr, bdtrc, betaincinv

from vpp_reserve.arrays import Floats
from vpp_reserve.case.settings import BaselineRule
from vpp_reserve.described import Described
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.runs.provenance import Provenance
from vpp_reserve.runs.record import Record, WarnedRecord
from vpp_reserve.runs.run import RUN_FORMAT
from vpp_reserve.warning_codes import Warnings

Verdict = Literal["holds", "fails", "undecided"]

_ERROR = 0.05  # of each end of the interval, so of each verdict and of `certified_kw`
_MOST_DRAWS = 10**9


class WindowVerification(Record):
    """How a quantity fared on fresh draws in one window. docs/verify.md has the main fields."""

    start: AwareDatetime
    end: AwareDatetime
    direction: str
    reliability: float
    quantity_kw: float
    verdict: Verdict
    certified_kw: float
    samples: int
    shortfalls: int
    unresolved: int  # branch and bound stopped with the quantity still inside the bracket
    reliability_ci: tuple[float, float]
    samples_to_decide: int | None
    note: str | None = None  # why nothing was drawn


class Verification(WindowVerification, WarnedRecord, Provenance, Described):
    """The result of `verify`. For a day, `verdict` is of all windows, the rest of the worst."""

    facts_from: ClassVar[str] = "outputs.facts.verification:verification_facts"

    format: int = RUN_FORMAT
    name: str
    fixed_baseline: bool
    windows: tuple[WindowVerification, ...]
    ac: bool = False
    baseline: BaselineRule = "adaptive"  # the run's own
    whole_day: bool = False  # then the quantities are those of the day's strongest window
    warnings: Warnings = ()  # those of the run that forbid a bid: the draws share its faults


def read_verification(file: Path) -> Verification:
    try:
        return Verification.model_validate_json(file.read_bytes())
    except ValueError:
        cause = "cannot be read as a verification; --force starts afresh"
        raise InputError(Fault(cause, str(file))) from None


def reliability_interval(samples: int, shortfalls: int, unresolved: int = 0) -> tuple[float, float]:
    """Return the Clopper-Pearson interval of the reliability, widened by unresolved draws."""
    fewest, most = samples - shortfalls - unresolved, samples - shortfalls
    low = betaincinv(fewest, samples - fewest + 1, _ERROR) if fewest else 0
    high = betaincinv(most + 1, shortfalls, 1 - _ERROR) if shortfalls else 1
    return float(low), float(high)


def verdict_of(interval: tuple[float, float], reliability: float) -> Verdict:
    if interval[0] >= reliability:
        return "holds"
    return "fails" if interval[1] < reliability else "undecided"


def joint_verdict(windows: Sequence[WindowVerification]) -> Verdict:
    """Judge all windows together, with a Bonferroni correction, as some may fail by chance."""
    error = _ERROR / max(1, sum(window.samples > 0 for window in windows))
    for w in windows:
        if w.verdict == "fails" and (
            not w.samples or bdtrc(w.shortfalls - 1, w.samples, 1 - w.reliability) <= error
        ):
            return "fails"
    return "holds" if all(window.verdict == "holds" for window in windows) else "undecided"


def certified_kw(values_kw: Floats, reliability: float) -> float:
    """Return the largest quantity with the verdict `holds`: an order statistic, or else zero."""
    count = len(values_kw)
    passing = int((bdtr(np.arange(count), count, 1 - reliability) <= _ERROR).sum())
    return float(np.sort(values_kw)[passing - 1]) if passing else 0.0


def samples_to_decide(
    samples: int, shortfalls: int, unresolved: int, reliability: float
) -> int | None:
    """Count the draws that would decide at this rate of shortfalls; None beyond a billion."""
    count = samples
    while (count := count + 1 + count // 200) < _MOST_DRAWS:
        short, open_ = (part * count / samples for part in (shortfalls, unresolved))
        low, _ = reliability_interval(count, math.ceil(short + open_))
        _, high = reliability_interval(count, math.floor(short))
        if verdict_of((low, high), reliability) != "undecided":
            return count
    return None
