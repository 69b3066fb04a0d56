"""The two bidding methods of Lunde et al. that solve linear programs: ALSO-X and CVaR.

As printed, each program has a variable for every sample. Those only add up a convex, piecewise
linear function of the two bids. So HiGHS gets the bids alone, and a cutting plane for each piece
that a solution breaks. The optimum is the same; tests compare it with the printed programs'.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from vpp_reserve.arrays import Floats
from vpp_reserve.errors import RunError
from vpp_reserve.fcrd.problem import Bid, BidProblem
from vpp_reserve.fcrd.rules import DOWN, ENERGY, UP
from vpp_reserve.solve.backends.highs import Highs
from vpp_reserve.solve.program import Rows

BISECTION_TOLERANCE = 1e-5  # δ of the paper's algorithm 1

_ROUNDING = 1e-9
_BOUND = np.array([2])  # the LP's columns are the upward bid, the downward bid and the bound


def also_x(problem: BidProblem) -> Bid:
    """Bisect for the loosest LP relaxation whose bid still keeps the P90 rule (algorithm 1)."""
    largest_kw = problem.flex_kw.max(axis=1)
    most_kw = problem.flex_kw.min(axis=1) + largest_kw  # the paper's indicator y is at most 1
    big_m_kw = np.where(largest_kw > 0, largest_kw, 1)
    program = _CuttingPlaneLp(problem, big_m_kw, most_kw, lambda losses: (losses > 0).astype(float))
    best_kw = program.solve(0)
    low, high = 0.0, problem.epsilon * problem.size
    while high - low >= BISECTION_TOLERANCE:
        middle = (low + high) / 2
        bid_kw = program.solve(middle)
        is_short = (program.needs @ bid_kw)[:, None] - problem.flex_kw > _ROUNDING
        if np.count_nonzero(is_short.any(axis=0)) <= problem.budget:
            low, best_kw = middle, bid_kw
        else:
            high = middle
    return float(best_kw[UP]), float(best_kw[DOWN])


def cvar(problem: BidProblem) -> Bid:
    """Find the best bid that is not short on average over the worst share epsilon (program 5)."""
    tail = max(problem.epsilon * problem.size, 1)
    whole = math.floor(tail)

    def worst(losses: Floats) -> Floats:
        order, shares = np.argpartition(-losses, min(whole, len(losses) - 1)), np.zeros_like(losses)
        shares[order[:whole]] = 1 / tail
        shares[order[whole : whole + 1]] = (tail - whole) / tail
        return shares

    bid_kw = _CuttingPlaneLp(problem, np.ones(3), problem.flex_kw.max(axis=1), worst).solve(0)
    return float(bid_kw[UP]), float(bid_kw[DOWN])


class _CuttingPlaneLp:
    """The LP that maximises the bids while `weigh(losses) @ losses` stays within a bound.

    A sample's loss is the most by which the bids pass one of its limits, in `units_kw`.
    """

    def __init__(
        self,
        problem: BidProblem,
        units_kw: Floats,
        most_kw: Floats,
        weigh: Callable[[Floats], Floats],
    ) -> None:
        self.needs = np.array([[1, problem.buffer], [0, 1], [0, 1]])  # of each limit, by bid
        self._slopes = self.needs / units_kw[:, None]
        self._limits = problem.flex_kw / units_kw[:, None]
        self._weigh, self._cuts = weigh, set[tuple[float, ...]]()
        cost = -np.append(problem.weights, 0) / max(problem.weights)
        upper = np.array([most_kw[UP], min(most_kw[DOWN], most_kw[ENERGY]), 0])
        self._lp = Highs().lp(cost, np.zeros(3), upper, _row(1, problem.buffer, 0, most_kw[UP]))

    def solve(self, bound: float) -> Floats:
        self._lp.set_bounds(_BOUND, np.array([bound], float), np.array([bound], float))
        while True:
            if (solution := self._lp.solve()) is None:
                raise RunError("HiGHS found no bid, although a bid of nothing is always possible")
            bid_kw = np.maximum(solution[:2], 0)
            cut = up, down, constant = self._cut_at(bid_kw)
            # A known cut is broken only within the solver's tolerance, so the loop ends.
            excess = up * bid_kw[UP] + down * bid_kw[DOWN] - constant - bound
            if excess <= _ROUNDING or cut in self._cuts:
                return bid_kw
            self._cuts.add(cut)
            self._lp.add_rows(_row(up, down, -1, constant))

    def _cut_at(self, bid_kw: Floats) -> tuple[float, ...]:
        excess = (self._slopes @ bid_kw)[:, None] - self._limits
        shares = self._weigh(excess.max(axis=0))
        counted = np.flatnonzero(shares)
        binding = excess[:, counted].argmax(axis=0)
        slopes = np.bincount(binding, shares[counted], minlength=3) @ self._slopes
        return (*slopes.tolist(), float(shares[counted] @ self._limits[binding, counted]))


def _row(up: float, down: float, bound: float, most: float) -> Rows:
    matrix = csr_array(([float(up), down, bound], [0, 1, 2], [0, 3]), shape=(1, 3))
    return Rows(matrix, np.array([-np.inf]), np.array([most], float))
