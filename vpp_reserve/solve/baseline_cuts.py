"""Benders cuts on g(b, z), the reserve around the baseline b, which hold for every b and every z.

A cut is a row of numbers: a weight, a slope for each step of b, and a coefficient for each feature.

    weight × q ≤ slopes @ b + coefficients @ features(z)

An optimality cut has the weight 1. A feasibility cut has 0, and says that b can be kept at all.
"""

from functools import cached_property

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.errors import RunError
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.baseline import SLACK_KW, export_rows
from vpp_reserve.solve.cuts import BendersCut
from vpp_reserve.solve.diving import close_clashes, round_by_diving
from vpp_reserve.solve.features import Features
from vpp_reserve.solve.limits import elastic_relaxation
from vpp_reserve.solve.program import Bounds, Program
from vpp_reserve.solve.relaxation import Relaxation
from vpp_reserve.solve.visit_cuts import VisitCuts

_MET = 1e-7  # a violation within the solvers' tolerance
_LEAST_SLOPE = 1e-5  # scales the cut of a network limit that no baseline can mend


def bounds_on(program: Program, baseline_kw: Floats, z: Floats) -> Bounds:
    """Return the bounds of the draw z on this baseline. NaN leaves a step free."""
    lower, upper = program.bounds_at(z)
    lower[program.baseline] = np.nan_to_num(baseline_kw, nan=-np.inf)
    upper[program.baseline] = np.nan_to_num(baseline_kw, nan=np.inf)
    return lower, upper


class BaselineCuts:
    """The cuts of a program from `with_named_baseline`. No result depends on earlier calls."""

    def __init__(self, program: Program, solver: Solver) -> None:
        self.program, self.solver = program, solver

    def __getstate__(self) -> dict[str, object]:
        return {"program": self.program, "solver": self.solver}

    def start(self) -> tuple[Floats, float]:
        """Return the net export that gives the most reserve at the forecast, and that reserve."""
        program = self.program
        self._lp.restart(*program.bounds_at(program.uncertainty.forecast))
        if (x := round_by_diving(self._lp, self._lp.solve()).x) is None:
            return np.zeros(len(program.baseline)), 0.0
        missed_kw = export_rows(program) @ x
        return x[program.baseline] - missed_kw, float(x[program.reserve])

    def cuts(self, baseline_kw: Floats, z: Floats) -> list[Floats]:
        """Solve z on the baseline, and return the cuts that touch g there."""
        lp, elastic, found = self._lp, self._elastic, []
        bounds = bounds_on(self.program, baseline_kw, z)
        lp.restart(*bounds)
        if (x := lp.solve()) is not None:
            found.append(self._cut(lp, x, 1))
            if close_clashes(lp, x, all_active=True) is not None:
                return found
        elastic.restart(*bounds)
        if (least := elastic.solve()) is None:
            raise RunError(f"the devices cannot follow their own references, for z = {z.tolist()}")
        if least[self.program.reserve] <= _MET:
            # The LP may keep a baseline by burning energy in a store, which the MILP cannot. The
            # cut of a dive holds only for its charging pattern, and so errs on the safe side.
            if round_by_diving(elastic, least).x is None or (least := elastic.solve()) is None:
                return found
            if least[self.program.reserve] <= _MET:
                return found
        return [*found, self._cut(elastic, least, 0)]

    def _cut(self, lp: Relaxation, x: Floats, weight: int) -> Floats:
        program, costs = self.program, np.where(lp.closed, 0, lp.lp.reduced_costs())
        columns, slopes = program.uncertain_columns, costs[program.baseline]
        limits = np.concatenate([lp.lower[columns], lp.upper[columns]])
        at_zero = float(lp.cost @ x - slopes @ x[program.baseline])
        coefficients = self.features.coefficients(BendersCut.of(at_zero, costs[columns], limits))
        if program.uncertainty.chargers and not lp.closed.any():
            coefficients = self._visit_cuts[weight].tightened(coefficients)
        steepness = np.abs(slopes).sum()
        if not weight:
            coefficients[0] += SLACK_KW * steepness  # that is left for the rounding
        scale = 1 if weight else max(steepness, _LEAST_SLOPE)
        return np.concatenate([[weight], -slopes / scale, -coefficients / scale])

    @cached_property
    def features(self) -> Features:
        return Features.of(self.program)

    @cached_property
    def _lp(self) -> Relaxation:
        lp = Relaxation(self.program, self.solver, self.program.reserve_cost())
        lp.prepare(self.program.warm_start_bounds(2))
        return lp

    @cached_property
    def _elastic(self) -> Relaxation:
        return elastic_relaxation(self.program, self.solver)

    @cached_property
    def _visit_cuts(self) -> tuple[VisitCuts, VisitCuts]:
        return VisitCuts(self._elastic), VisitCuts(self._lp)
