"""The bidding problem of one clock hour."""

import math
from dataclasses import dataclass

import numpy as np

from vpp_reserve.arrays import Bools, Floats

Bid = tuple[float, float]  # up and down, in kW


@dataclass(frozen=True, eq=False)
class BidProblem:
    """Maximise the weighted bids, with at most a share `epsilon` of the samples short."""

    flex_kw: Floats  # 3 × samples
    weights: tuple[float, float] = (1, 1)
    epsilon: float = 0.1
    buffer: float = 0.2

    @property
    def size(self) -> int:
        return int(self.flex_kw.shape[1])

    @property
    def budget(self) -> int:
        """Count the samples that may be short. 0.29 × 100 must not come out as 28."""
        return math.floor(self.epsilon * self.size + 1e-9)


def bids_within(up_kw: Floats, down_kw: Floats, buffer: float, down_pays: Bools | bool) -> Floats:
    """Return the best bids (up, down) for each pair of upward and downward limits.

    Each has as much downward as its limits and the buffer allow, or none unless `down_pays`.
    """
    most_kw = np.minimum(down_kw, up_kw / buffer) if buffer else down_kw
    bid_down_kw = most_kw * down_pays
    return np.stack([np.maximum(up_kw - buffer * bid_down_kw, 0), bid_down_kw], axis=-1)
