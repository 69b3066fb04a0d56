"""The whole model."""

from dataclasses import dataclass

import pyomo.environ as pyo

from vpp_reserve.case.case import Case
from vpp_reserve.model.battery import add_batteries
from vpp_reserve.model.cost import add_cost
from vpp_reserve.model.drivers import add_drivers
from vpp_reserve.model.ev import add_evs
from vpp_reserve.model.generator import add_generators
from vpp_reserve.model.heat_pump import add_heat_pumps
from vpp_reserve.model.load import add_loads
from vpp_reserve.model.network import add_network
from vpp_reserve.model.notes import Notes, Pyomo
from vpp_reserve.model.product import activations, add_activation
from vpp_reserve.model.state import DISPATCH, State
from vpp_reserve.model.uncertainty import Uncertainty


@dataclass(frozen=True)
class Formulation:
    """A Pyomo model without an objective. `notes.moving` gives its uncertain bounds."""

    model: Pyomo
    notes: Notes
    states: dict[str, State]
    uncertainty: Uncertainty


def build(case: Case) -> Formulation:
    model, notes, uncertainty = pyo.ConcreteModel(), Notes(), Uncertainty.of(case)
    model.reserve_kw = pyo.Var(within=pyo.NonNegativeReals)
    add_drivers(model, uncertainty, notes)

    model.state = pyo.Block([DISPATCH, *activations(case.settings.product)])
    states = {name: State(name, block, case, notes) for name, block in model.state.items()}
    for state in states.values():
        add_loads(state)
        add_generators(state)
        add_heat_pumps(state)
        add_batteries(state)
        add_evs(state)
        add_network(state)

    dispatch, *activated = states.values()
    for state in activated:
        add_activation(state, dispatch, model.reserve_kw)
    add_cost(model, dispatch, activated)
    return Formulation(model, notes, states, uncertainty)
