"""The whole model."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyomo.environ as pyo

from vpp_reserve.case.case import Case
from vpp_reserve.case.pool import PooledCase
from vpp_reserve.errors import InputError
from vpp_reserve.model.battery import add_batteries
from vpp_reserve.model.carry import add_window_ends
from vpp_reserve.model.cost import add_cost
from vpp_reserve.model.drivers import add_drivers
from vpp_reserve.model.ev import add_evs
from vpp_reserve.model.generator import add_generators
from vpp_reserve.model.heat_pump import add_heat_pumps
from vpp_reserve.model.load import add_loads
from vpp_reserve.model.network import add_network
from vpp_reserve.model.notes import Notes, Pyomo
from vpp_reserve.model.product import activations, add_activation
from vpp_reserve.model.state import DISPATCH, State, Window
from vpp_reserve.model.uncertainty import Uncertainty


@dataclass(frozen=True)
class Formulation:
    """A Pyomo model without an objective. `notes.moving` gives its uncertain bounds."""

    model: Pyomo
    notes: Notes
    states: dict[str, State]
    uncertainty: Uncertainty


def build(case: Case, windows: Sequence[Window] = ()) -> Formulation:
    """With `windows`, which divide the case's steps, each holds its own `held_kw`."""
    if isinstance(case, PooledCase):
        raise InputError("a pool has no model of its own; take one of its members")
    model, notes, uncertainty = pyo.ConcreteModel(), Notes(), Uncertainty.of(case)
    model.reserve_kw = pyo.Var(within=pyo.NonNegativeReals)
    model.held_kw = pyo.Var(range(len(windows)), within=pyo.NonNegativeReals)
    add_drivers(model, uncertainty, notes)

    model.state = pyo.Block([DISPATCH, *activations(case.settings.product)])
    dispatch = State(DISPATCH, model.state[DISPATCH], case, notes, windows)
    activated = [
        State(name, model.state[name], case, notes, windows, dispatch)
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
    return Formulation(model, notes, states, uncertainty)
