"""The optimum of the paper's MILP (4), by sorting."""

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.fcrd.problem import Bid, Problem, bids_within
from vpp_reserve.fcrd.rules import DOWN, UP


def exact(problem: Problem) -> Bid:
    """Try each split of the budget.

    Any bid is short in the k smallest downward limits, for some k. It does best to spend the rest
    of the budget on the smallest upward limits among the other samples.
    """
    up_kw, down_kw = problem.flex_kw[UP], problem.down_limit_kw
    by_up, by_down = (_smallest(limits, problem.budget + 1) for limits in (up_kw, down_kw))
    rank_up = np.full(problem.size, problem.budget + 1)
    rank_up[by_up] = np.arange(len(by_up))
    binding = _binding_ranks(rank_up[by_down].tolist())
    weight_up, weight_down = problem.weights
    down_pays = weight_down >= problem.buffer * weight_up
    bids_kw = bids_within(up_kw[by_up[binding]], down_kw[by_down], problem.buffer, down_pays)
    best = bids_kw[np.argmax(bids_kw @ problem.weights)]
    return float(best[UP]), float(best[DOWN])


def _smallest(values: Floats, count: int) -> Ints:
    places = np.argpartition(values, count - 1)[:count]
    return places[np.argsort(values[places])]


def _binding_ranks(ranks: list[int]) -> list[int]:
    """For each k, the rank of the smallest upward limit that is kept.

    `ranks` are the upward ranks of the samples, in the order of their downward limits.
    """
    binding = len(ranks) - 1
    is_given_up, found = [False] * (len(ranks) + 1), [binding]
    for rank in ranks[:-1]:
        is_given_up[rank] = True
        if rank >= binding:  # it was not short before, so another sample has to be taken back
            binding -= 1
            while is_given_up[binding]:
                binding -= 1
        found.append(binding)
    return found
