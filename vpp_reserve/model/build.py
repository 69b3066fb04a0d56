"""The whole model."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyomo.environ as pyo

from vpp_reserve.case.case import Case
from vpp_reserve.case.pool import PooledCase
from vpp_reserve.errors import InputError
from vpp_reserve.model.cost import add_cost
from vpp_reserve.model.devices.batteries import add_batteries
from vpp_reserve.model.devices.ev_sessions import add_evs
from vpp_reserve.model.devices.generators import add_generators
from vpp_reserve.model.devices.heat_pumps import add_heat_pumps
from vpp_reserve.model.devices.loads import add_loads
from vpp_reserve.model.drivers import add_drivers
from vpp_reserve.model.hints import Pyomo, SolverHints
from vpp_reserve.model.network import add_network
from vpp_reserve.model.product import activations, add_activation
from vpp_reserve.model.state import DISPATCH, State, Window
from vpp_reserve.model.uncertainty import Uncertainty
from vpp_reserve.model.window_coupling import add_window_ends


@dataclass(frozen=True)
class Formulation:
    """A Pyomo model without an objective. `hints.uncertain_bounds` gives its uncertain bounds."""

    model: Pyomo
    hints: SolverHints
    states: dict[str, State]
    uncertainty: Uncertainty


def build(case: Case, windows: Sequence[Window] = ()) -> Formulation:
    """With `windows`, which divide the case's steps, each holds its own `held_kw`."""
    if isinstance(case, PooledCase):
        raise InputError("a pool has no model of its own; take one of its members")
    model, hints, uncertainty = pyo.ConcreteModel(), SolverHints(), Uncertainty.of(case)
    model.reserve_kw = pyo.Var(within=pyo.NonNegativeReals)
    model.held_kw = pyo.Var(range(len(windows)), within=pyo.NonNegativeReals)
    add_drivers(model, uncertainty, hints)

    model.state = pyo.Block([DISPATCH, *activations(case.settings.product)])
    dispatch = State(DISPATCH, model.state[DISPATCH], case, hints, windows)
    activated = [
        State(name, model.state[name], case, hints, windows, dispatch)
        for name in activations(case.settings.product)
    ]
    states = {state.name: state for state in [dispatch, *activated]}
    for state in states.values():
        add_loads(state)
        add_generators(state)
        add_heat_pumps(state)
        add_batteries(state)
        add_evs(state)
        add_network(state)
        if len(windows) > 1:
            add_window_ends(state)

    held_kw = [model.held_kw[n] for n, window in enumerate(windows) for _ in window.steps]
    for state in activated:
        add_activation(state, dispatch, held_kw or [model.reserve_kw] * len(state.steps))
    add_cost(model, dispatch, activated)
    return Formulation(model, hints, states, uncertainty)
