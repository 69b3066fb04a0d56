"""The master LP, which proposes a baseline on the cuts. It discards draws until the risk is spent.

Each cut stands at its lowest offset over the draws that are kept. Choosing those is a hard
combinatorial problem, so it is done greedily: by the gain that the duals promise for each draw.
"""

import math

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.errors import RunError
from vpp_reserve.reserve.baseline.tails import Proposal, Tails
from vpp_reserve.solve.backends.highs import Highs
from vpp_reserve.solve.program import Rows

# The share of the risk that may go to draws that cannot keep the baseline. Those give nothing at
# all, so a proposal that spent the whole risk on them would be 0 in every other fresh sample.
CLIFF_SHARE = 0.75
# Units that fail can take that much of the risk by themselves, whatever the baseline.
_LAST_RESORT_SHARE = 0.9

_PENALTY = 1e3  # for each kW by which a cut is broken, beside the objective's steepest slope
_PULL = 0.01  # towards the last baseline, so that of equally good ones the nearest is taken
_PORTIONS = 40  # in which the risk is spent, at most
_CANDIDATES = 6
_WORTH_SPENDING = 1e-3  # the least gain for which the whole risk is spent, as a share of q
_NOISE_KW, _ROUNDING_KW = 1e-6, 1e-3


def most_reserve(tails: Tails, near_kw: Floats, reach_kw: float) -> Proposal:
    """Propose the baseline with the largest quantity, within `reach_kw` of `near_kw`."""
    master = _Master(tails, near_kw, reach_kw)
    master.spend(CLIFF_SHARE, np.ones(len(tails.weights), dtype=bool))
    return master.spend(1, tails.weights > 0)


def least_cost(
    tails: Tails, near_kw: Floats, reach_kw: float, quantity_kw: float, tangents: Floats
) -> tuple[Proposal, float]:
    """Propose the cheapest baseline that holds the quantity, on `tangents` from `cost_tangent`.

    Also return the share of the risk that it could spend.
    """
    for share in (CLIFF_SHARE, _LAST_RESORT_SHARE):
        master = _Master(tails, near_kw, reach_kw, quantity_kw, tangents)
        if (
            proposal := master.spend(share, np.ones(len(tails.weights), dtype=bool))
        ).quantity_kw >= 0:
            break
    return proposal, share


class _Master:
    """Columns: q, the cost, the worst breach, b's rises and falls, and each cut's offset."""

    def __init__(
        self,
        tails: Tails,
        near_kw: Floats,
        reach_kw: float,
        quantity_kw: float | None = None,
        tangents: Floats | None = None,
    ) -> None:
        self.tails, self.near_kw, (count, steps) = tails, near_kw, tails.slopes.shape
        self._is_lost = np.zeros(tails.numbers.max() + 1, dtype=bool)
        self._first = np.zeros(count, dtype=np.int64)  # each cut's lowest draw that is kept
        self._offsets = 3 + 2 * steps + np.arange(count)

        may_break = np.ones(count) if tangents is not None else 1 - tails.weights
        own = np.column_stack([tails.weights, np.zeros(count), -may_break])
        own = np.hstack([own, -tails.slopes, tails.slopes])
        matrix = csr_array(hstack([csr_array(own), -eye_array(count)], format="csr"))
        rows = Rows(matrix, np.full(count, -np.inf), tails.slopes @ near_kw)
        lower = np.concatenate([[-np.inf], np.zeros(2 + 2 * steps), tails.offsets[:, 0]])
        upper = np.concatenate([[reach_kw, 0, np.inf], [reach_kw] * 2 * steps, tails.offsets[:, 0]])
        cost = np.concatenate([[-1, 0, _PENALTY], [_PULL / steps] * 2 * steps, np.zeros(count)])
        if tangents is not None:
            # Scaled so that a cost is worth about as much as the kW that cause it.
            tangents = tangents / max(1.0, np.abs(tangents[:, 2:]).sum(axis=1).max())
            slopes, ones = tangents[:, 2:], np.ones((len(tangents), 1))
            below = csr_array(np.hstack([tangents[:, 1:2], -ones, 0 * ones, slopes, -slopes]))
            rows = rows.above(Rows(below, -np.inf * ones[:, 0], -tangents[:, 0] - slopes @ near_kw))
            lower[:2], upper[:2], cost[:2] = (quantity_kw, -np.inf), (quantity_kw, np.inf), (0, 1)
        # HiGHS has no licence whose size the cuts could exceed.
        self._lp = Highs().lp(cost, lower, upper, rows)

    def spend(self, share: float, is_movable: Bools) -> Proposal:
        """Discard draws until this share of the risk is spent. Only these cuts gain from it."""
        tails, portion = self.tails, math.ceil(self.tails.allowed / _PORTIONS)
        while True:
            if (x := self._lp.solve()) is None:
                raise RunError("HiGHS calls the master LP infeasible, which it cannot be")
            left = int(share * tails.allowed) - int(self._is_lost.sum())
            duals = np.abs(self._lp.reduced_costs()[self._offsets]) * is_movable
            gain, draws = self._best_to_discard(duals, min(portion, left), left)
            if gain * tails.allowed <= _WORTH_SPENDING * abs(x[0]) + _NOISE_KW:
                break
            self._is_lost[draws] = True
            stand_on = tails.numbers[np.arange(len(duals)), self._first]
            moved = np.flatnonzero(is_movable & self._is_lost[stand_on])
            self._first[moved] = self._is_lost[tails.numbers[moved]].argmin(axis=1)
            offsets = tails.offsets[moved, self._first[moved]]
            self._lp.set_bounds(self._offsets[moved], offsets, offsets)
        rises, falls = x[3 : self._offsets[0]].reshape(2, -1)
        if x[2] > _NOISE_KW or x[0] < -_ROUNDING_KW:
            return Proposal(self.near_kw, -1.0)
        return Proposal(self.near_kw + rises - falls, max(0.0, float(x[0])))

    def _best_to_discard(self, duals: Floats, fewest: int, most: int) -> tuple[float, Ints]:
        """Find the run of one cut's lowest draws that gains most for each draw, and that gain.

        Runs of any length are tried, as offsets rise in steps where whole cars are absent.
        """
        best = 0.0, np.zeros(0, dtype=np.int64)
        if most <= 0 or not len(binding := np.flatnonzero(duals > 1e-9)):
            return best
        numbers, offsets = self.tails.numbers[binding], self.tails.offsets[binding]
        kept = np.argsort(self._is_lost[numbers], axis=1, kind="stable")[:, : most + 1]
        numbers, offsets = (
            np.take_along_axis(numbers, kept, 1),
            np.take_along_axis(offsets, kept, 1),
        )
        gains = duals[binding, None] * (offsets - offsets[:, :1])
        lengths = np.arange(fewest, most + 1)
        for cut in np.argsort(-(gains[:, lengths] / lengths).max(1), kind="stable")[:_CANDIDATES]:
            # The same draws may be the lowest of other cuts too, which then gain as well.
            place = np.full(len(self._is_lost), most)
            place[numbers[cut, :most]] = np.arange(most)
            needed = 1 + np.maximum.accumulate(place[numbers[:, :most]], axis=1)
            together = np.bincount(needed.ravel(), np.diff(gains).ravel(), most + 2).cumsum()
            rates = together[lengths] / lengths
            if rates.max() > best[0]:
                best = float(rates.max()), numbers[cut, : lengths[rates.argmax()]]
        return best
