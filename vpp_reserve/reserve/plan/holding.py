"""What `schedule` is to hold of a plan: all of it, or what was won."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import cast

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.clock import local_text
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.products import Tender, label_of
from vpp_reserve.choices import SolverName
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.awards import has_bid_ids, read_position
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.awards import NOISE_KW
from vpp_reserve.reserve.operating import Operations, operate_problem
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.plan.choosing import PositionChooser
from vpp_reserve.reserve.position import solver_like
from vpp_reserve.runs.plan import Plan
from vpp_reserve.runs.progress import Progress
from vpp_reserve.runs.rounding import kw
from vpp_reserve.warning_codes import CodedWarning

_NO_NOMINATION = (
    "no one schedule holds these awards, so nothing is nominated. Leave out --nomination for a "
    "schedule at the forecast, which you change if a unit fails or the weather turns. To nominate "
    'ahead, make the plans with product.baseline = "fixed"'
)


@dataclass(frozen=True, eq=False)
class PlanHolding:
    """It answers as `nominating.Holding` does."""

    source: Plan
    held_kw: Floats  # by product and block

    @classmethod
    def of(cls, plan: Plan, quantity_kw: float | None, awards: Path | None) -> "PlanHolding":
        """What the plan had as sold stays held, also if the awards do not repeat it."""
        if awards is None:
            return cls(plan, plan.scaled_kw(quantity_kw))
        summary = plan.summary
        won_kw = read_position(awards, summary.start, plan.pool.settings.zone, summary.products)
        if has_bid_ids(awards):  # an exported bid comes on top of what was sold
            won_kw += plan.sold_kw * (won_kw + plan.sold_kw <= plan.held_kw + NOISE_KW)
        won_kw = np.where(won_kw > 0, won_kw, plan.sold_kw)
        if faults := [Fault(cause, str(awards)) for cause in _misfits(plan, won_kw)]:
            raise InputError(faults)
        return cls(plan, won_kw)

    @property
    def pools(self) -> list[Pool]:
        return [self.source.pool]

    @property
    def windows(self) -> list[tuple[datetime, datetime]]:
        return self.source.windows

    @property
    def quantities_kw(self) -> Floats:
        return np.asarray(self.held_kw.max(axis=0))

    @property
    def columns_kw(self) -> dict[str, Floats]:
        each = zip(self.source.summary.products, self.held_kw, strict=True)
        return {"quantity_kw": self.quantities_kw} | {f"held_{name}_kw": x for name, x in each}

    @property
    def own_baselines_kw(self) -> list[Floats]:
        return list(own_kw) if (own_kw := self.source.problem().baselines_kw).size else []

    @property
    def is_proven(self) -> bool:
        return self.source.summary.baseline != "adaptive" and self._is_promised

    def operate(
        self, baselines_kw: Floats | Sequence[Floats], executor: Executor, progress: Progress
    ) -> Operations:
        problem = self.source.problem(self.held_kw).on(baselines_kw).at_forecast()
        solver = solver_like(self.source.summary.solver, executor)
        return operate_problem(problem, solver, executor, progress, is_promised=self._is_promised)

    def nominated(
        self, start_kw: Floats, executor: Executor, progress: Progress
    ) -> tuple[Floats, list[CodedWarning]]:
        summary, is_all = self.source.summary, np.allclose(self.held_kw, self.source.held_kw)
        if self.is_proven and (summary.baseline == "given" or is_all):
            return start_kw, []
        # It is a plan on a fixed baseline, in which all is sold already.
        none = np.zeros(self.held_kw.shape)
        problem = self.source.problem().on(start_kw).holding(none + 1)
        tender = Tender(
            summary.products, problem.hours, none, self.held_kw, self.held_kw, none, none
        )
        solver = cast(SolverName, solver_like(summary.solver, executor).name)
        options = Options("guided", seed=summary.seed, solver=solver, tolerance=summary.tolerance)
        try:
            chosen = PositionChooser(problem, tender, options, executor, progress).choose()
        except InputError as error:
            if self.is_proven:
                return start_kw, []
            raise InputError([*error.faults, Fault(_NO_NOMINATION)]) from None
        return chosen.problem.baselines_kw, list(chosen.warnings)

    @property
    def _is_promised(self) -> bool:
        return bool((self.held_kw <= self.source.held_kw + NOISE_KW).all())


def _misfits(plan: Plan, won_kw: Floats) -> Iterator[str]:
    for block, own_kw in zip(plan.summary.blocks, won_kw.ravel().tolist(), strict=True):
        start = local_text(block.start, plan.pool.settings.zone)
        has_won = f"{label_of(block.product)} from {start} has won {kw(own_kw, up=True)}"
        if (above_kw := own_kw - block.quantity_kw) > NOISE_KW:
            planned = kw(block.quantity_kw)
            yield f"{has_won}, which is {kw(above_kw, up=True)} above the plan's {planned}"
        elif own_kw < block.sold_kw - NOISE_KW:
            yield f"{has_won}, and {kw(block.sold_kw)} were sold before. List all that is won"
