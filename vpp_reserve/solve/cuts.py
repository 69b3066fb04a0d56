"""Benders cuts. z moves only column bounds, so one LP's duals bound the LP of every z."""

from dataclasses import dataclass

import numpy as np

from vpp_reserve.arrays import Floats

_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class BendersCut:
    """A lower bound on the LP's optimum under any `limits`: `constant` + `slopes` @ `limits`.

    `limits` are the lower, then the upper bounds of the columns that z moves.
    """

    constant: float
    slopes: Floats

    @classmethod
    def of(cls, optimum: float, reduced_costs: Floats, limits: Floats) -> "BendersCut":
        slopes = np.concatenate([reduced_costs.clip(min=0), reduced_costs.clip(max=0)])
        slopes[np.abs(slopes) < _NOISE] = 0
        return cls(optimum - float(slopes @ limits), slopes)
