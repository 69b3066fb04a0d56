"""The reserve of a day whose pool is too large for one model, from those of groups of its cases."""

from collections.abc import Sequence

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.solve.pooled import PooledReserve
from vpp_reserve.solve.reserve import Reserve, ReserveFunction


class GroupedReserve(PooledReserve):
    """What a pool can hold in its largest window, and pro rata in the rest.

    Each group holds some multiple of its own part of every window, and the window in which they add
    up to least decides. One group can so make up for another, though less freely than in one model.
    """

    def __init__(self, groups: Sequence[ReserveFunction], parts_kw: Floats) -> None:
        """`parts_kw` has a row for each group, and a column for each window."""
        super().__init__(groups, [f"group {n}" for n in range(1, len(groups) + 1)])
        whole_kw = parts_kw.sum(axis=0)
        shapes = parts_kw / parts_kw.max(axis=1, keepdims=True)
        self._weights = (whole_kw.max() * shapes[:, whole_kw > 0] / whole_kw[whole_kw > 0]).T

    def total(self, parts: Sequence[Reserve]) -> Reserve:
        value_kw, bound_kw = self._least(np.array([part[:2] for part in parts])).round(6).tolist()
        return Reserve(value_kw, bound_kw, all(part.feasible for part in parts))

    def predict(self, cuts: Floats, uniform: Floats) -> Floats:
        each = zip(self.split(uniform, is_uniform=True), self.split_cuts(cuts), strict=True)
        return self._least(np.clip([g.predict(own, z) for (g, z), own in each], 0, None))

    def _least(self, by_group_kw: Floats) -> Floats:
        return np.asarray((self._weights @ by_group_kw).min(axis=0))
