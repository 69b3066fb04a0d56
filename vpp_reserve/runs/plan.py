"""The result of `plan`."""

import datetime
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, starmap
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import AwareDatetime

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.markets import MARKETS, PRODUCTS
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.case.products import activation_of
from vpp_reserve.case.settings import BaselineRule
from vpp_reserve.described import Described
from vpp_reserve.runs.baseline import baseline_table
from vpp_reserve.runs.provenance import Provenance
from vpp_reserve.runs.record import Record, WarnedRecord
from vpp_reserve.warning_codes import Warnings

PLAN_FORMAT = 1
_COLUMNS = ("start", "end", "product", "quantity_kw", "price_per_mw_h", "cost_per_mw_h")


class Block(Record):
    """What is held of one product in one block."""

    start: AwareDatetime
    end: AwareDatetime
    product: str
    quantity_kw: float
    price_per_mw_h: float | None  # as expected; None if none was given
    cost_per_mw_h: float | None  # of the bid; None without one
    sold_kw: float = 0  # the part of the quantity that was won before

    @property
    def least_price_per_mw_h(self) -> float:
        """Where a winner is paid its own bid, asking only the cost would give the gain away."""
        return (self.price_per_mw_h or 0) * MARKETS[PRODUCTS[self.product][0]].pays_as_bid

    @property
    def bid_kw(self) -> float:
        return round(self.quantity_kw - self.sold_kw, 6)


class Certification(Record):
    """How the position fared on draws that had no part in choosing it."""

    safe_share: float  # of the position that holds at the reliability, at 95% confidence
    share: float  # the estimate itself
    method: str  # "forecast" if nothing is uncertain, or nothing is held
    tries: int = 0  # each but the last found part of its position unsafe
    solves: int = 0


class DaySchedule(Record):
    """The operation at the forecast. Charges are the batteries' sum, at each edge of a step."""

    export_kw: tuple[tuple[float, ...], ...]  # by case and step
    price_per_mwh: tuple[float, ...]
    charge_kwh: tuple[float, ...]  # empty without batteries, like the next two
    least_kwh: tuple[float, ...]  # that the upward calls need
    most_kwh: tuple[float, ...]


class PlanSummary(WarnedRecord, Provenance):
    """The contents of a plan's summary.json. docs/plan.md has the main fields."""

    format: int = PLAN_FORMAT
    command: Literal["plan"] = "plan"
    name: str
    date: datetime.date
    start: AwareDatetime
    end: AwareDatetime
    currency: str
    reliability: float
    profit: float
    profit_bound: float
    profit_without_reserve: float
    capacity_revenue: float
    energy_revenue: float
    running_cost: float
    certification: Certification
    products: tuple[str, ...]
    any_size: bool
    baseline: BaselineRule
    free_blocks: tuple[int, ...] = ()  # in which no baseline is kept, counted from 0
    tolerance: float
    warnings: Warnings
    assumed: tuple[str, ...]
    notes: tuple[str, ...]
    blocks: tuple[Block, ...]  # by product, and then in order of time
    schedule: DaySchedule


@dataclass(frozen=True, eq=False)
class Plan(Described):
    """A plan, as `plan` and `read_plan` return it. Public are `summary`, `table` and `baseline`."""

    facts_from = "outputs.facts.plan:plan_facts"

    summary: PlanSummary
    cases: tuple[Case, ...] = field(repr=False)  # each spans the day, with any baseline it keeps

    @cached_property
    def pool(self) -> Pool:
        return Pool(self.cases)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The table of plan.csv."""
        zone, blocks = self.pool.settings.zone, self.summary.blocks
        rows = [
            dict(x) | {"start": x.start.astimezone(zone), "end": x.end.astimezone(zone)}
            for x in sorted(blocks, key=lambda block: block.start.timestamp())
        ]
        columns = [*_COLUMNS, *(["sold_kw"] if self.sold_kw.any() else [])]
        return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[3:], float))

    @cached_property
    def baseline(self) -> pd.DataFrame | None:
        """The table of baseline.csv, or None unless the baseline is fixed."""
        is_fixed = self.summary.baseline == "fixed"
        return baseline_table([self.pool], self.pool.baselines_kw) if is_fixed else None

    @property
    def windows(self) -> list[tuple[datetime.datetime, datetime.datetime]]:
        first = self.summary.products[0]
        return [(x.start, x.end) for x in self.summary.blocks if x.product == first]

    @property
    def held_kw(self) -> Floats:
        """By product and block, like `sold_kw`."""
        return self.by_block([block.quantity_kw for block in self.summary.blocks])

    @property
    def sold_kw(self) -> Floats:
        return self.by_block([block.sold_kw for block in self.summary.blocks])

    @property
    def reasons_against_bid(self) -> Warnings:
        return self.summary.unfit_for_bid

    def scaled_kw(self, largest_kw: float | None) -> Floats:
        """Return the position, or a multiple of it whose largest quantity is this."""
        held_kw = self.held_kw
        return held_kw if largest_kw is None else held_kw * largest_kw / (held_kw.max() or 1)

    def by_block(self, figures: list[float]) -> Floats:
        return np.reshape(figures, (len(self.summary.products), -1))

    def problem(self, held_kw: Floats | None = None) -> Problem:
        """Pose the day on the plan's baselines, for its own position or for another."""
        summary, pool = self.summary, self.pool
        ends_s = [end.timestamp() for _, end in self.windows]
        edges = np.searchsorted(pool.members[0].edges_s, np.subtract(ends_s, 1e-3)).tolist()
        problem = Problem(
            self.cases,
            tuple(starmap(range, pairwise([0, *edges]))),
            tuple(activation_of(name, pool.settings) for name in summary.products),
            np.ones(self.held_kw.shape),
            np.zeros((len(self.cases), 0)),
            tolerance=summary.tolerance,
            is_plan=True,
        )
        if baselines_kw := pool.baselines_kw:
            is_free = problem.by_step(np.isin(range(len(edges)), summary.free_blocks))
            problem = problem.on(np.where(is_free, np.nan, baselines_kw))
        return problem.holding_only(self.held_kw if held_kw is None else held_kw)
