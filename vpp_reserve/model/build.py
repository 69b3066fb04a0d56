"""The whole model: every device and the network once for each state, the reserve and its cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module

import pyomo.environ as pyo

from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import Device, DeviceKind
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.model.connection import add_connection
from vpp_reserve.model.cost import add_cost
from vpp_reserve.model.hints import Pyomo, SolverHints
from vpp_reserve.model.member_bounds import members_of
from vpp_reserve.model.network import add_network
from vpp_reserve.model.product import Held, add_activation, add_net_export, add_position
from vpp_reserve.model.state import DISPATCH, State
from vpp_reserve.model.steering import add_steering
from vpp_reserve.model.uncertain_inputs import add_uncertain_inputs
from vpp_reserve.uncertainty.realisation import Uncertainty


@dataclass(frozen=True)
class Formulation:
    """A Pyomo model without an objective. Its variable `reserve_kw` is q."""

    model: Pyomo
    hints: SolverHints
    members: list[dict[str, State]]  # the states of each member, by name


def build(problem: Problem) -> Formulation:
    """Build the model in which the members hold q times the position between them.

    Its baseline and its margins for AC are bounds, which the compiler or `standalone.py` sets.
    """
    model, hints = pyo.ConcreteModel(), SolverHints()
    blocks, held_kw = add_position(model, problem)
    members, bounds = [], hints.uncertain_bounds
    in_pool = members_of([Uncertainty.of(Pool((case,))) for case in problem.members])
    for place, case in enumerate(problem.members):
        first = len(bounds)
        members.append(_add_member(blocks[place], problem, case, hints, held_kw[place]))
        if len(blocks) > 1:
            bounds[first:] = [(own, in_pool[place].rule(rule)) for own, rule in bounds[first:]]
    if problem.steering:
        add_steering(members)
    return Formulation(model, hints, members)


def _add_member(
    block: Pyomo, problem: Problem, case: Case, hints: SolverHints, held_kw: Held
) -> dict[str, State]:
    """Add one member, which holds `held_kw`, and return its states."""
    add_uncertain_inputs(block, Uncertainty.of(Pool((case,))), hints)
    block.state = pyo.Block([DISPATCH, *(shift.name for shift in problem.shifts)])
    dispatch = State(block.state[DISPATCH], problem, case, hints)
    by_name: dict[str | None, State] = {}
    for shift in problem.shifts:
        earlier = by_name.get(shift.before)
        own = block.state[shift.name]
        by_name[shift.name] = State(own, problem, case, hints, dispatch, shift, earlier)
    shifted = list(by_name.values())
    # A row's units move in step, as one larger device.
    devices = {
        k: [k.resized(d, d.units) for d in case.devices.get(k.table, ())] for k in case.kinds
    }
    for state in [dispatch, *shifted]:
        for kind, own in devices.items():
            _add_devices(state, kind, own)
        add_network(state)
        add_net_export(state)
        add_connection(state)
    for state in shifted:
        add_activation(state, shifted, held_kw)
    add_cost(block, dispatch, [state for state in shifted if not state.is_buffer])
    return {state.name: state for state in [dispatch, *shifted]}


def _add_devices(state: State, kind: DeviceKind, devices: Sequence[Device]) -> None:
    equations = import_module(f"vpp_reserve.model.devices.{kind.table}")
    equations.add_block(state, state.new_block(kind.table), devices)
    # A level that a day did not carry would let each window promise the same energy again.
    if kind.has_level != (kind.table in state.levels):
        raise TypeError(f"{kind.table} must call add_levels if and only if it has_level")
