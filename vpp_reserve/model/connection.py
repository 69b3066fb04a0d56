"""The limits of the grid connection on the case's net export."""

import math

import numpy as np
import pyomo.environ as pyo

from vpp_reserve.model.hints import Label, Pyomo
from vpp_reserve.model.load_swings import demand_swings_kva
from vpp_reserve.model.state import State

CONNECTION = "the connection"


def add_connection(state: State) -> None:
    case = state.case
    if not case.settings.connection.has_limits:
        return
    lowest_kw, highest_kw = case.settings.connection.band_kw
    steps = case.steps_of(case.rows)
    swing_kw = -sum((kva.real for kva in demand_swings_kva(case).values()), np.zeros(len(steps)))

    def limit(block: Pyomo, t: int) -> Pyomo:
        """Keep room for the forecast's rows within the step, as a line does."""
        upper_kw = highest_kw - float(swing_kw[steps == t].max())
        lower_kw = min(upper_kw, lowest_kw - float(swing_kw[steps == t].min()))
        lower, upper = (kw if math.isfinite(kw) else None for kw in (lower_kw, upper_kw))
        return lower, block.export_kw[t], upper

    state.block.connection = pyo.Constraint(state.steps, rule=limit)
    texts = f"{abs(lowest_kw):.10g} kW import limit", f"{highest_kw:.10g} kW export limit"
    label = Label(CONNECTION, *texts, is_network=True)
    state.hints.labels.append((state.block.connection, lambda _: label))
    if case.feeder:  # the correction for AC can move only lazy rows
        state.hints.lazy.append((state.block.connection, lambda t: t))
