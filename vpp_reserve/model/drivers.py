"""The uncertain quantities that enter equations.

Each is a variable pinned by its bounds, so that z never moves a coefficient.
"""

import numpy as np
import pyomo.environ as pyo

from vpp_reserve.arrays import Floats
from vpp_reserve.model.notes import Notes, Pyomo
from vpp_reserve.model.uncertainty import Realisation, Uncertainty


def add_drivers(model: Pyomo, uncertainty: Uncertainty, notes: Notes) -> None:
    model.load_factor = pyo.Var()
    model.temperature_shift_k = pyo.Var()
    model.present = pyo.Var(uncertainty.session_ids)
    variables = [model.load_factor, model.temperature_shift_k, *model.present.values()]
    notes.moving.append((variables, _pinned))


def _pinned(realisation: Realisation) -> tuple[Floats, Floats]:
    shared = [realisation.load_factor, realisation.temperature_shift_k]
    values = np.concatenate([shared, realisation.present])
    return values, values
