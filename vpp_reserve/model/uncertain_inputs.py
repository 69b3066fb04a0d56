"""The uncertain quantities that enter equations.

Each is a variable pinned by its bounds, so that z never moves a coefficient.
"""

import numpy as np
import pyomo.environ as pyo

from vpp_reserve.arrays import Floats
from vpp_reserve.model.hints import Pyomo, SolverHints
from vpp_reserve.uncertainty.realisation import Realisation, Uncertainty


def add_uncertain_inputs(model: Pyomo, uncertainty: Uncertainty, hints: SolverHints) -> None:
    model.load_factor = pyo.Var(range(uncertainty.error_steps))
    model.temperature_shift_k = pyo.Var(range(uncertainty.temperature_steps))
    copula = uncertainty.copula
    model.learnt = pyo.Var([(e.column, t) for e in copula.errors for t in range(copula.steps)])
    model.working = pyo.Var([(row.table, row.id) for row in uncertainty.units])
    inputs = (model.load_factor, model.temperature_shift_k, model.learnt, model.working)
    hints.uncertain_bounds.append(([x for one in inputs for x in one.values()], _pinned))


def in_step(error: Pyomo, step: int) -> Pyomo:
    """An error's variable in this step. One that does not vary has the same in all steps."""
    return error[step if len(error) > 1 else 0]


def _pinned(realisation: Realisation) -> tuple[Floats, Floats]:
    shared = [realisation.load_factor, realisation.temperature_shift_k, realisation.learnt.ravel()]
    values = np.concatenate([*shared, realisation.working], dtype=np.float64)
    return values, values
