"""The master MILP, which proposes the position that earns most at the forecast, within the cuts.

Its first columns model the day's cost. A small day's own equations do that. A large day's would
make each solve take minutes, so tangents on its cost stand in for them. Money is in thousandths.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.products import Tender
from vpp_reserve.solve.backends.highs import Highs
from vpp_reserve.solve.backends.protocol import Milp
from vpp_reserve.solve.position_cost import PositionCost
from vpp_reserve.solve.program import BASELINE_SLACK_KW, Role, Rows

_GAP_PER_TOLERANCE, _LEAST_GAP = 0.2, 1e-5  # as shares of the capacity revenue
_MOST_NODES = 20_000
_FEW_LAZY_ROWS = 5000
TIE = 1e-5  # of the largest bid: cuts are this inexact, and whole steps often meet a limit exactly
_MILLI_PER_KW_CLEAR = 1e5  # far above what any reserve costs


class Limits(NamedTuple):
    """All that a proposal must keep to. What it pins is the position, and then any baseline."""

    tender: Tender
    baseline_kw: Floats  # NaN where it is chosen, or need not be kept
    slopes: Floats  # of the cuts, slopes @ pinned ≤ room
    room_kw: Floats

    def with_cuts(self, slopes: Floats, room_kw: Floats) -> "Limits":
        rows = np.vstack([self.slopes, slopes])
        return self._replace(slopes=rows, room_kw=np.append(self.room_kw, room_kw))


class Proposed(NamedTuple):
    pinned_kw: Floats
    profit_milli: float  # by the master's model of the cost
    bound_milli: float


class _CostModel(NamedTuple):
    """An LP or a MILP, with the columns that a proposal pins."""

    milp: Milp
    pinned: Ints


class Master(ABC):
    def __init__(self, cost: PositionCost) -> None:
        self.cost, self.program = cost, cost.program
        self.gap_milli = 0.0
        self._blocks = len(self.program.position)

    @staticmethod
    def of(cost: PositionCost) -> "Master":
        """A baseline has so many steps that tangents would never settle."""
        program = cost.program
        has_baseline = len(program.baseline) > len(program.position)
        return OnTangents(cost) if program.is_large and not has_baseline else OnEquations(cost)

    def propose(self, limits: Limits) -> Proposed | None:
        """Solve on the present model of the cost. None if no position keeps the limits."""
        tender, (model, pinned) = limits.tender, self._model(limits.tender)
        lower, upper, cost = model.lower.copy(), model.upper.copy(), model.cost.copy()
        is_free = np.isnan(limits.baseline_kw)
        lower[pinned] = np.append(tender.sold_kw, np.where(is_free, -np.inf, limits.baseline_kw))
        upper[pinned] = np.append(tender.most_kw, np.where(is_free, np.inf, limits.baseline_kw))
        cost[pinned[: self._blocks]] -= (revenue := tender.revenue_milli_per_kw.ravel())
        picks = csr_array(eye_array(len(cost), format="csr")[pinned])
        cuts = csr_array(csr_array(limits.slopes) @ picks)
        rows = model.rows.above(Rows(cuts, np.full(len(limits.room_kw), -np.inf), limits.room_kw))
        if (x := Highs().lp(cost, lower, upper, rows).solve()) is None:
            return None
        share = max(_LEAST_GAP, _GAP_PER_TOLERANCE * self.program.tolerance)
        self.gap_milli = share * float(revenue @ x[pinned[: self._blocks]]) + 1e-3
        milp = Milp(cost, lower, upper, rows, model.binaries, None, _MOST_NODES, self.gap_milli / 2)
        bound, milp = float(cost @ x), _in_whole_steps(milp, picks[: self._blocks], tender)
        if milp.binaries:
            if (found := Highs().milp(replace(milp, is_easy=True))).x is None:
                return None
            x, bound = found.x, max(bound, found.bound)
        pinned_kw, shape = x[pinned], tender.sold_kw.shape
        noise_kw = 1e-3 * tender.step_kw
        held_kw = tender.rounded_down(pinned_kw[: self._blocks].reshape(shape) + noise_kw)
        profit_milli = -float(milp.cost @ x)
        if is_free.any():
            whole = _CostModel(replace(model, lower=lower, upper=upper, rows=rows), pinned)
            pinned_kw[self._blocks :] = self._clear_baseline_kw(whole, x, held_kw.ravel(), limits)
        pinned_kw[: self._blocks] = held_kw.ravel()
        return Proposed(pinned_kw, profit_milli, -bound)

    @abstractmethod
    def tried(self, proposed: Proposed, tender: Tender) -> tuple[float, bool]:
        """Return a proposal's true profit, and whether the model has learnt from a difference."""

    @abstractmethod
    def _model(self, tender: Tender) -> _CostModel: ...

    def _clear_baseline_kw(
        self, model: _CostModel, x: Floats, held_kw: Floats, limits: Limits
    ) -> Floats:
        """Move a solution's baseline off the limits of its position, which rounding would break.

        Each block is asked for a little more. One that cannot give that meets its limits exactly,
        as whole steps often do, and then its baseline goes back to the round figure that does so.
        """
        milp, (blocks, steps) = model.milp, np.split(model.pinned, [self._blocks])
        lower, upper, cost = milp.lower.copy(), milp.upper.copy(), milp.cost.copy()
        tender = limits.tender
        binaries = np.arange(len(cost) - milp.binaries, len(cost))
        lower[binaries] = upper[binaries] = x[binaries].round()
        lower[blocks], cost[blocks] = held_kw, -_MILLI_PER_KW_CLEAR
        more_kw = 2 * TIE * tender.most_kw.max()
        upper[blocks] = held_kw + (held_kw > 0) * more_kw
        if (clear := Highs().lp(cost, lower, upper, milp.rows).solve()) is not None:
            x = clear
        is_tight = (x[blocks] < upper[blocks] - more_kw / 10).reshape(tender.sold_kw.shape)
        members = len(self.program.readouts)
        counts = (len(steps) / members * tender.hours / tender.hours.sum()).round().astype(int)
        is_near = np.abs(x[steps] - x[steps].round()) < min(2 * more_kw, 0.5)
        is_near &= np.tile(is_tight.any(axis=0).repeat(counts), members)
        lower[steps[is_near]] = upper[steps[is_near]] = x[steps[is_near]].round()
        # Such a block's other limits keep their distance through the steps that are still free.
        of_blocks, of_steps = np.split(np.abs(limits.slopes) > 1e-6, [self._blocks], axis=1)
        can_move = of_blocks[:, is_tight.ravel()].any(axis=1) & of_steps[:, ~is_near].any(axis=1)
        less_kw = more_kw * np.pad(can_move, (len(milp.rows) - len(limits.room_kw), 0))
        tighter = replace(milp.rows, upper=milp.rows.upper - less_kw)
        for rows in (tighter, milp.rows) if is_tight.any() else ():
            if (clear := Highs().lp(cost, lower, upper, rows).solve()) is not None:
                x = clear
                break
        # The slack between the dispatch and its baseline is left for rounding.
        baseline_kw = x[steps] - self.program.baseline_rows @ x[: self.program.continuous]
        is_round = np.abs(baseline_kw - baseline_kw.round()) < 2.5 * BASELINE_SLACK_KW
        return np.asarray(np.where(is_round, baseline_kw.round(), baseline_kw) + 0.0)

    def _revenue_milli(self, pinned_kw: Floats, tender: Tender) -> float:
        return float(tender.revenue_milli_per_kw.ravel() @ pinned_kw[: self._blocks])


class OnEquations(Master):
    """Lazy rows, and the binaries of the stores, join the model once they are seen to matter."""

    def __init__(self, cost: PositionCost) -> None:
        super().__init__(cost)
        self._has_binaries, self._rows_seen = False, 0
        self._has_all_rows = len(cost.lp.lazy.ids) <= _FEW_LAZY_ROWS

    def tried(self, proposed: Proposed, tender: Tender) -> tuple[float, bool]:
        found = self.cost.cheapest(proposed.pinned_kw, self.gap_milli / 2)
        profit = self._revenue_milli(proposed.pinned_kw, tender) - found.value
        if profit >= proposed.profit_milli - self.gap_milli:
            return profit, False
        if not self._has_all_rows and len(self.cost.lp.lazy_rows) > self._rows_seen:
            return profit, True
        is_new = not self._has_binaries and (self.program.has_few_binaries or found.x is None)
        self._has_binaries |= is_new
        return profit, is_new

    def _model(self, tender: Tender) -> _CostModel:
        program, lp = self.program, self.cost.lp
        binaries = program.binaries if self._has_binaries else 0
        ids = np.append(lp.fixed_rows, program.rows_with(Role.INTEGER)[: None if binaries else 0])
        lazy = np.arange(len(lp.lazy.ids)) if self._has_all_rows else lp.lazy_rows
        rows = program.rows.take(ids, program.continuous + binaries).above(lp.lazy.rewritten(lazy))
        self._rows_seen, zeros = len(lazy), np.zeros(binaries)
        lower, upper = program.bounds_at(program.forecast)
        lower[program.reserve] = upper[program.reserve] = 0
        ends = np.append(lower, zeros), np.append(upper, zeros + 1)
        return _CostModel(Milp(np.append(lp.cost, zeros), *ends, rows, binaries), program.baseline)


class OnTangents(Master):
    """Its columns are the position and the cost."""

    def __init__(self, cost: PositionCost) -> None:
        super().__init__(cost)
        self._rows: list[Floats] = []  # each has a constant, the slopes, and the cost's weight
        self._costs_milli: dict[bytes, float] = {}

    def tried(self, proposed: Proposed, tender: Tender) -> tuple[float, bool]:
        pinned_kw = proposed.pinned_kw
        is_new = pinned_kw.tobytes() not in self._costs_milli
        return self._revenue_milli(pinned_kw, tender) - self._cost_milli(pinned_kw), is_new

    def _cost_milli(self, pinned_kw: Floats) -> float:
        if (key := pinned_kw.tobytes()) not in self._costs_milli:
            if (tangent := self.cost.tangent(pinned_kw)) is None:
                self._rows.append(np.append(self.cost.limit(pinned_kw), 0))
                self._costs_milli[key] = math.inf
            else:
                self._rows.append(np.append(tangent, -1))
                self._costs_milli[key] = float(tangent @ np.append(1, pinned_kw))
        return self._costs_milli[key]

    def _model(self, tender: Tender) -> _CostModel:
        # Holding reserve never lowers the cost, so this bounds it from the start.
        self._cost_milli(np.zeros(self._blocks))
        rows, ends = np.array(self._rows), np.full(self._blocks + 1, np.inf)
        below = Rows(csr_array(rows[:, 1:]), np.full(len(rows), -np.inf), -rows[:, 0])
        cost = np.append(np.zeros(self._blocks), 1)
        return _CostModel(Milp(cost, -ends, ends, below, 0), np.arange(self._blocks))


def _in_whole_steps(milp: Milp, held: csr_array, tender: Tender) -> Milp:
    """Add a column that counts the steps of each bid, and a binary where one step is too few."""
    sized = np.flatnonzero((tender.step_kw > 0) & (tender.most_kw > tender.sold_kw))
    if not len(sized):
        return milp
    step_kw, sold_kw = tender.step_kw.ravel()[sized], tender.sold_kw.ravel()[sized]
    most = np.floor((tender.most_kw.ravel()[sized] - sold_kw) / step_kw + 1e-6)
    fewest, each = np.ceil(tender.least_kw.ravel()[sized] / step_kw - 1e-6), np.eye(len(sized))
    large = np.flatnonzero(fewest > 1)
    is_bid, endless = each[:, large], np.full(len(large), np.inf)
    whole = np.block(
        [
            [-each * step_kw, 0 * is_bid],
            [each[large], -np.diag(fewest[large])],
            [each[large], -np.diag(most[large])],
        ]
    )
    own = csr_array(np.eye(len(whole), len(sized))) @ held[sized]
    sizes = Rows(
        csr_array(hstack([own, csr_array(whole)], format="csr")),
        np.concatenate([sold_kw, np.zeros(len(large)), -endless]),
        np.concatenate([sold_kw, endless, np.zeros(len(large))]),
    )
    zeros = np.zeros(whole.shape[1])
    return Milp(
        np.append(milp.cost, zeros),
        np.append(milp.lower, zeros),
        np.concatenate([milp.upper, most, np.ones(len(large))]),
        sizes.above(milp.rows),
        milp.binaries + len(zeros),
        nodes=milp.nodes,
        gap=milp.gap,
    )
