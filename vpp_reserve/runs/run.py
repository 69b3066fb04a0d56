"""The result of assessing one window."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd
from pydantic import AwareDatetime

from vpp_reserve.case.case import Case
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.settings import BaselineRule
from vpp_reserve.described import Described
from vpp_reserve.estimate.sample import Sample
from vpp_reserve.runs.ac import AcCheck, AcCorrection
from vpp_reserve.runs.baseline import BaselineSearch, baseline_table
from vpp_reserve.runs.basis import History
from vpp_reserve.runs.curve import PricedDraws, curve_table
from vpp_reserve.runs.record import Record, WarnedRecord
from vpp_reserve.solve.gains import Gain
from vpp_reserve.solve.limits import Limit
from vpp_reserve.warning_codes import Warnings

RUN_FORMAT = 2  # format 1 was made with the paper's defaults, and the products' earlier rules


class Member(Record):
    """A case of a pool, and what it could bid by itself."""

    name: str
    q_max_kw: float  # a rough estimate, for comparison
    forecast_kw: float
    ac: AcCheck | None  # in the pool's draws


class Summary(WarnedRecord):
    """The contents of summary.json. docs/results.md describes each field."""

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
    limits: tuple[Limit, ...]
    forecast_limits: tuple[Limit, ...]
    gains: tuple[Gain, ...] | None = None  # None in a run from before limits were ranked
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

    method: str
    samples: int
    seed: int
    branching: bool
    stop_reason: str
    solver: str
    solver_reason: str
    parallel: str
    ranks: int
    solves: int
    branched: int
    seconds: float
    versions: dict[str, str]
    inputs: dict[str, str]

    @property
    def keeps_no_baseline(self) -> bool:
        """Whether the window has a baseline that too many realisations cannot even follow."""
        is_infeasible = self.infeasible_share > 1 - self.reliability
        return self.baseline != "adaptive" and is_infeasible and not self.q_max_kw


@dataclass(frozen=True, eq=False)
class Run(Described):
    """The result of one window, as `assess` and `read_run` return it.

    Public are `summary`, `case`, `cases`, `curve` and `baseline`. For a pool, `case` has the shared
    settings and lists all devices; `cases` are the members.
    """

    facts_from = "outputs.facts.run:run_facts"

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
    def baseline(self) -> pd.DataFrame | None:
        """The table of baseline.csv, or None unless the run's baseline is fixed."""
        is_fixed = self.summary.baseline == "fixed"
        return baseline_table([self.pool], self.pool.baselines_kw) if is_fixed else None

    @cached_property
    def curve(self) -> pd.DataFrame | None:
        """The table of supply_curve.csv, or None if no curve was asked for."""
        return None if self.priced is None else curve_table(self.priced, self.case)

    # A window is a day of one window, so it answers what `Day` does.
    share = 1.0
    together = ""
    holds_together = True

    @property
    def runs(self) -> tuple["Run", ...]:
        return (self,)
