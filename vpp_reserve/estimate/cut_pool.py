"""The Benders cuts that have been learnt of one function. Each holds for every draw."""

from collections.abc import Iterable

import numpy as np
from scipy.special import ndtri

from vpp_reserve.arrays import Floats

_DECIMALS = 7  # cuts that agree this far are one
_OUTLIER_MARGIN = 1.3  # standard deviations past the quantile


class CutPool:
    """Distinct cuts, each a row of numbers, in the order in which they were found."""

    def __init__(self) -> None:
        self._cuts: dict[bytes, Floats] = {}

    def __len__(self) -> int:
        return len(self._cuts)

    @property
    def rows(self) -> Floats:
        return np.array(list(self._cuts.values()))

    def add(self, cuts: Iterable[Floats]) -> None:
        for cut in cuts:
            self._cuts.setdefault((cut.round(_DECIMALS) + 0.0).tobytes(), cut)


def outlier_size(risk: float) -> float:
    """How far from the forecast to solve draws, for cuts on the ways to fail that are rare."""
    return max(0.0, -float(ndtri(risk))) + _OUTLIER_MARGIN
