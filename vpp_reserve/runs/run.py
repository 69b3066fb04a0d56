"""The result of assessing one window."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pydantic import AwareDatetime

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.settings import BaselineRule, Product
from vpp_reserve.described import Described
from vpp_reserve.estimate.sample import Sample
from vpp_reserve.runs.ac import AcCheck, AcCorrection
from vpp_reserve.runs.baseline import BaselineSearch, baseline_table
from vpp_reserve.runs.curve import PricedDraws, curve_table
from vpp_reserve.runs.history import History
from vpp_reserve.runs.provenance import Provenance
from vpp_reserve.runs.record import Record, WarnedRecord
from vpp_reserve.runs.released_warnings import with_cure
from vpp_reserve.solve.gains import Gain
from vpp_reserve.solve.limits import Limit
from vpp_reserve.warning_codes import Code, CodedWarning, Warnings

RUN_FORMAT = 2  # format 1 was made with the paper's defaults, and the products' earlier rules
_NOTABLE_BURNING_SHARE = 0.1


class Member(Record):
    """A case of a pool, and what it could bid by itself."""

    name: str
    q_max_kw: float  # a rough estimate, for comparison
    forecast_kw: float
    ac: AcCheck | None  # in the pool's draws


class Summary(WarnedRecord, Provenance):
    """The contents of summary.json. docs/results.md has the main fields."""

    format: int = RUN_FORMAT
    name: str
    start: AwareDatetime
    end: AwareDatetime
    direction: str
    reliability: float
    currency: str

    q_max_kw: float
    q_max_ci_kw: tuple[float, float]
    q_safe_kw: float
    forecast_kw: float
    infeasible_share: float
    tail_gap: float
    tolerance: float = 0
    gap_share: float | None = None  # of q_safe_kw, below the quantile of the proven bounds
    limits: tuple[Limit, ...]
    forecast_limits: tuple[Limit, ...]
    gains: tuple[Gain, ...] | None = None  # None if the limits were not ranked
    burning_share: float = 0  # of the reserve, which rests on stores burning energy
    provision_kw: dict[str, float]
    infeasible_draws: int
    unmet_limits: tuple[Limit, ...]
    zero_reason: str | None
    ac: AcCheck | None
    ac_correction: AcCorrection | None = None  # under network.ac = "correct"
    warnings: Warnings
    assumed: tuple[str, ...] = ()  # what the promise assumes, in place of the user's facts
    nothing_uncertain: bool = False  # the case has stores, and no draw can change its reserve
    history: History | None = None  # what was learnt from it
    notes: tuple[str, ...] = ()  # on what the uncertainty rests
    members: tuple[Member, ...] = ()  # of a pool
    separate_kw: float | None = None  # the sum of their q_max_kw
    baseline: BaselineRule = "adaptive"
    baseline_search: BaselineSearch | None = None  # for a fixed one
    first_block_kw: float | None = None  # the part of its curve that must win whole

    samples: int
    branching: bool
    stop_reason: str
    solver_reason: str
    branched: int

    @property
    def keeps_no_baseline(self) -> bool:
        """Whether the window has a baseline that too many realisations cannot even follow."""
        is_infeasible = self.infeasible_share > 1 - self.reliability
        return self.baseline != "adaptive" and is_infeasible and not self.q_max_kw


class Assessment(Described):
    """What `Run` and `Day` both answer. A window is a day of one window."""

    facts_from = "outputs.facts.run:run_facts"

    if TYPE_CHECKING:  # each of the two has these, as fields or as properties

        @property
        def summary(self) -> WarnedRecord: ...

        @property
        def runs(self) -> tuple["Run", ...]:
            """The run of each window."""

        @property
        def share(self) -> float:
            """The share of the windows' quantities that can be held on one day."""

        @property
        def holds_together(self) -> bool:
            """Whether the reliability is that of all windows at once, and not only of each."""

        @property
        def baselines_kw(self) -> list[Floats]:
            """Each case's baseline over all windows; none if the dispatch adapts."""

    @property
    def promised_kw(self) -> Floats:
        """What `export` offers in each window."""
        return np.array([self.share * run.summary.q_safe_kw for run in self.runs], dtype=float)

    @cached_property
    def baseline(self) -> pd.DataFrame | None:
        """The table of baseline.csv, or None unless the baseline is fixed."""
        if self.runs[0].summary.baseline != "fixed":
            return None
        return baseline_table([run.pool for run in self.runs], self.baselines_kw)

    @property
    def reasons_against_bid(self) -> Warnings:
        """Why nothing may be bid or nominated, also from a run that a release has stored."""
        found = self.summary.unfit_for_bid
        return tuple(map(with_cure, found)) if self.runs[0].summary.format == 1 else found


@dataclass(frozen=True, eq=False)
class Run(Assessment):
    """The result of one window, as `assess` and `read_run` return it.

    Public are `summary`, `case`, `cases`, `curve` and `baseline`. For a pool, `case` has the shared
    settings and lists all devices; `cases` are the members.
    """

    summary: Summary
    case: Case = field(repr=False)
    sample: Sample = field(repr=False)
    priced: PricedDraws | None = field(repr=False)

    @cached_property
    def pool(self) -> Pool:
        return Pool.of(self.case)

    @property
    def cases(self) -> tuple[Case, ...]:
        return self.pool.members

    @cached_property
    def curve(self) -> pd.DataFrame | None:
        """The table of supply_curve.csv, or None if no curve was asked for."""
        return None if self.priced is None else curve_table(self.priced, self.case)

    @property
    def runs(self) -> tuple["Run", ...]:
        return (self,)

    @property
    def share(self) -> float:
        return 1.0

    @property
    def together(self) -> str:
        return ""

    @property
    def holds_together(self) -> bool:
        return True

    @property
    def baselines_kw(self) -> list[Floats]:
        return self.pool.baselines_kw

    def with_runs(self, runs: Sequence["Run"]) -> "Run":
        (run,) = runs
        return run


def burning_warnings(product: Product, share: float) -> list[CodedWarning]:
    """Forbid a bid if this share of a reserve, which rests on stores burning energy, is notable."""
    if share <= _NOTABLE_BURNING_SHARE:
        return []
    cure = "Set product.market or product.endurance_min, or product.recovery = after-window"
    if product.endurance_min is not None or product.recovery == "after-window":
        cure = "Assess a shorter window or endurance, or the stores as cases of one pool"
    return [
        Code.BURNS_ENERGY.warning(
            f"over {_NOTABLE_BURNING_SHARE:.0%} of the reserve rests on stores burning energy: "
            "some charge while others discharge, and their losses act as a load. No price covers "
            f"that wear, so it cannot be bid. {cure}"
        )
    ]
