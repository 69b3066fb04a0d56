"""Benders cuts. z and the baseline move only column bounds, so one LP's duals bound them all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vpp_reserve.arrays import Floats

_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class BendersCut:
    """A lower bound on an LP's optimum: `constant` + `slopes` @ limits + `baseline_slopes` @ b.

    The limits are the lower, then the upper bounds of the columns that z moves, and b is the
    baseline. The optimum is minus q, or in a feasibility cut the violation of the network's limits.
    """

    constant: float
    slopes: Floats
    baseline_slopes: Floats
    is_feasibility: bool = False
    visit_gains: Floats | None = None  # by how much it rises if a charger repeats each visit

    @classmethod
    def of(
        cls, optimum: float, reduced_costs: Floats, limits: Floats, baseline_slopes: Floats
    ) -> "BendersCut":
        """Make a cut from a solve with these `limits`. `optimum` is without the baseline's term."""
        slopes = np.concatenate([reduced_costs.clip(min=0), reduced_costs.clip(max=0)])
        slopes[np.abs(slopes) < _NOISE] = 0
        return cls(optimum - float(slopes @ limits), slopes, baseline_slopes)

    def constant_on(self, baseline_kw: Floats) -> float:
        """The constant with the baseline's term in it. A step that is free has no slope."""
        kept_kw = np.where(np.isfinite(baseline_kw), baseline_kw, 0)
        return self.constant + float(self.baseline_slopes @ kept_kw)

    @classmethod
    def summed(cls, cuts: Sequence["BendersCut"]) -> "BendersCut":
        """Add up the cuts of a program's parts. Where any is infeasible, only those count."""
        counted = [cut for cut in cuts if cut.is_feasibility] or cuts
        gains = [cut.visit_gains for cut in counted if cut.visit_gains is not None]
        return replace(
            counted[0],
            constant=sum(cut.constant for cut in counted),
            slopes=sum((cut.slopes for cut in counted[1:]), counted[0].slopes),
            visit_gains=np.sum(gains, axis=0) if gains else None,
        )
