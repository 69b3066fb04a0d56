"""The whole model: every device and the network once for each state, the reserve and its cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module

import pyomo.environ as pyo

from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import Device, DeviceKind
from vpp_reserve.case.pool import Pool
from vpp_reserve.model.cost import add_cost
from vpp_reserve.model.drivers import add_drivers
from vpp_reserve.model.hints import Pyomo, SolverHints
from vpp_reserve.model.member_bounds import members_of
from vpp_reserve.model.network import add_network
from vpp_reserve.model.product import add_activation, add_net_export, buffers, shifts
from vpp_reserve.model.state import DISPATCH, State, Window
from vpp_reserve.uncertainty.realisation import Uncertainty


@dataclass(frozen=True)
class Formulation:
    """A Pyomo model without an objective. Its variable `reserve_kw` is q."""

    model: Pyomo
    hints: SolverHints
    members: list[dict[str, State]]  # the states of each case, by name
    uncertainty: Uncertainty


def build(case: Case) -> Formulation:
    """Build the model of one case, which holds q in every step of its window."""
    model, hints = pyo.ConcreteModel(), SolverHints()
    model.reserve_kw = pyo.Var(within=pyo.NonNegativeReals)
    window = Window(range(case.settings.product.steps))
    states = _add_case(model, case, hints, [window], [model.reserve_kw])
    return Formulation(model, hints, [states], Uncertainty.of(Pool((case,))))


def build_joint(pool: Pool, windows: Sequence[Window]) -> Formulation:
    """Build one model of a pool over several windows, with its stores carried through them.

    Between them, the members hold each window's share of q.
    """
    model, hints, uncertainty = pyo.ConcreteModel(), SolverHints(), Uncertainty.of(pool)
    model.reserve_kw = pyo.Var(within=pyo.NonNegativeReals)
    model.member = pyo.Block(range(len(pool.members)))
    members, bounds = [], hints.uncertain_bounds
    parts = members_of([Uncertainty.of(Pool((case,))) for case in pool.members])
    for place, case in enumerate(pool.members):
        block, first = model.member[place], len(bounds)
        block.held_kw = pyo.Var(range(len(windows)), within=pyo.NonNegativeReals)
        members.append(_add_case(block, case, hints, windows, list(block.held_kw.values())))
        if len(pool.members) > 1:
            bounds[first:] = [(own, parts[place].rule(rule)) for own, rule in bounds[first:]]

    def held_together(_: Pyomo, n: int) -> Pyomo:
        held_kw = pyo.quicksum(block.held_kw[n] for block in model.member.values())
        return held_kw == windows[n].share * model.reserve_kw

    model.held_together = pyo.Constraint(range(len(windows)), rule=held_together)
    return Formulation(model, hints, members, uncertainty)


def _add_case(
    block: Pyomo, case: Case, hints: SolverHints, windows: Sequence[Window], held_kw: list[Pyomo]
) -> dict[str, State]:
    """Add one case, which holds `held_kw[n]` in window n, and return its states."""
    add_drivers(block, Uncertainty.of(Pool((case,))), hints)
    product = case.settings.product
    block.state = pyo.Block([DISPATCH, *shifts(product)])
    dispatch = State(DISPATCH, block.state[DISPATCH], case, hints, windows)
    shifted = [
        State(name, block.state[name], case, hints, windows, dispatch, name in buffers(product))
        for name in shifts(product)
    ]
    # A row's units move in step, as one larger device.
    devices = {
        k: [k.resized(d, d.units) for d in case.devices.get(k.table, ())] for k in case.kinds
    }
    for state in [dispatch, *shifted]:
        for kind, own in devices.items():
            _add_devices(state, kind, own)
        add_network(state)
        add_net_export(state)
    states = {state.name: state for state in [dispatch, *shifted]}
    for state in shifted:
        add_activation(state, states, held_kw)
    add_cost(block, dispatch, [state for state in shifted if not state.is_buffer])
    return states


def _add_devices(state: State, kind: DeviceKind, devices: Sequence[Device]) -> None:
    equations = import_module(f"vpp_reserve.model.devices.{kind.table}")
    equations.add_block(state, state.new_block(kind.table), devices)
    # A level that a day did not carry would let each window promise the same energy again.
    if kind.has_level != (kind.table in state.levels):
        raise TypeError(f"{kind.table} must call add_levels if and only if it has_level")
