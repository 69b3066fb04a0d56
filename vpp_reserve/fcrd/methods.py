"""The methods that choose an hour's bid, by name. Those that solve LPs are in linear.py."""

from collections.abc import Callable

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.fcrd.linear import also_x, cvar
from vpp_reserve.fcrd.problem import Bid, BidProblem, bids_within
from vpp_reserve.fcrd.rules import DOWN, UP, down_limit_kw
from vpp_reserve.runs.fcrd_choices import Method


def exact(problem: BidProblem) -> Bid:
    """Solve the paper's MILP (4) by trying each split of the shortfalls between up and down.

    Any bid is short in the samples with the k smallest downward limits, for some k. It does best to
    spend the rest of the allowance on the smallest upward limits among the other samples.
    """
    up_kw, down_kw, budget = problem.flex_kw[UP], down_limit_kw(problem.flex_kw), problem.budget
    most_up_kw = float(np.partition(up_kw, budget)[budget])
    if problem.weights[DOWN] < problem.buffer * problem.weights[UP]:
        return most_up_kw, 0.0
    # Giving up a downward limit gains nothing if the buffer would bind before it anyway.
    if not (candidates := int(np.count_nonzero(problem.buffer * down_kw <= most_up_kw))):
        return 0.0, most_up_kw / problem.buffer
    by_up, by_down = _smallest(up_kw, budget + 1), _smallest(down_kw, min(budget, candidates) + 1)
    rank_up = np.full(problem.size, budget + 1)
    rank_up[by_up] = np.arange(budget + 1)
    binding = _binding_ranks(rank_up[by_down].tolist(), budget)
    bids_kw = bids_within(up_kw[by_up[binding]], down_kw[by_down], problem.buffer, down_pays=True)
    best = bids_kw[np.argmax(bids_kw @ problem.weights)]
    return float(best[UP]), float(best[DOWN])


def _smallest(values: Floats, count: int) -> Ints:
    places = np.argpartition(values, count - 1)[:count]
    return places[np.argsort(values[places])]


def _binding_ranks(ranks: list[int], budget: int) -> Ints:
    """Rank the binding upward limit for each k, when the k lowest downward limits may be short.

    `ranks` are the upward ranks of the samples, in the order of their downward limits.
    """
    binding, is_given_up, found = budget, [False] * (budget + 2), [budget]
    for rank in ranks[:-1]:
        is_given_up[rank] = True
        if rank >= binding:  # it was not short before, so another sample has to be taken back
            binding -= 1
            while is_given_up[binding]:
                binding -= 1
        found.append(binding)
    return np.fromiter(found, np.int64, len(found))


def naive(problem: BidProblem) -> Bid:
    """Bid each limit's own percentile, ignoring that they fail at different times (algorithm 2)."""
    limits_kw = np.quantile(problem.flex_kw, problem.epsilon, axis=1, keepdims=True)
    bid_kw = bids_within(limits_kw[UP], down_limit_kw(limits_kw), problem.buffer, down_pays=True)[0]
    return float(bid_kw[UP]), float(bid_kw[DOWN])


def oracle(flex_kw: Floats, weights: Floats, buffer: float) -> Floats:
    """Return the best bids in hindsight, as hours × 2: those that hold in every minute."""
    least_kw = flex_kw.min(axis=2)
    down_pays = weights[:, DOWN] >= buffer * weights[:, UP]
    return rounded_down(bids_within(least_kw[UP], down_limit_kw(least_kw), buffer, down_pays))


def rounded_down(bids_kw: Floats) -> Floats:
    """Round bids down to the milliwatt, so that those written are those that were tested."""
    return np.floor(bids_kw * 1e6 + 1e-3) / 1e6


FITTED: dict[Method, Callable[[BidProblem], Bid]] = {
    "exact": exact,
    "also-x": also_x,
    "cvar": cvar,
    "naive": naive,
}
