"""Lossless LinDistFlow. A branch is indexed by the bus that it feeds."""

from collections import defaultdict

import pyomo.environ as pyo

from vpp_reserve.case.feeder import Branch, Feeder
from vpp_reserve.case.settings import NetworkSettings
from vpp_reserve.model.hints import Label, Pyomo
from vpp_reserve.model.load_swings import LoadSwings
from vpp_reserve.model.rating import SIDES, within_rating
from vpp_reserve.model.state import State, Terms


def add_network(state: State) -> None:
    feeder, limits = state.case.feeder, state.case.settings.network
    if feeder is None or limits is None:
        return
    block = state.new_block("network")
    branches = {branch.child: branch for branch in feeder.branches}
    children: dict[int, list[int]] = defaultdict(list)
    for branch in feeder.branches:
        children[branch.parent].append(branch.child)
    block.slots = pyo.Set(dimen=2, initialize=[(bus, t) for bus in branches for t in state.steps])

    _add_flow(state, block, "p_kw", state.p_kw, children)
    _add_flow(state, block, "q_kvar", state.q_kvar, children)
    _add_voltage(state, block, feeder, branches)
    swings = LoadSwings.of(state.case, feeder)
    _limit_voltage(state, block, limits, _laterals(feeder, children), swings)
    _limit_flow(state, block, branches, 1 - limits.rating_margin, swings)


def _add_flow(
    state: State, block: Pyomo, name: str, injected: Terms, children: dict[int, list[int]]
) -> None:
    """Add the flow on each branch, which is the net demand below it."""

    def balance(_: Pyomo, bus: int, t: int) -> Pyomo:
        onward = pyo.quicksum(flow[child, t] for child in children[bus])
        return flow[bus, t] == onward - pyo.quicksum(injected.get((bus, t), ()))

    flow, rows = pyo.Var(block.slots), pyo.Constraint(block.slots, rule=balance)
    block.add_component(name, flow)
    block.add_component(f"{name}_balance", rows)
    state.hints.derived.append((flow, rows))


def _add_voltage(state: State, block: Pyomo, feeder: Feeder, branches: dict[int, Branch]) -> None:
    root_v2_pu = {root.bus: root.vm_pu**2 for root in feeder.roots}

    def voltage_drop(block: Pyomo, bus: int, t: int) -> Pyomo:
        branch = branches[bus]
        parent = branch.parent
        parent_v2_pu = root_v2_pu[parent] if parent in root_v2_pu else block.v2_pu[parent, t]
        drop = branch.r_pu_per_kw * block.p_kw[bus, t] + branch.x_pu_per_kvar * block.q_kvar[bus, t]
        return block.v2_pu[bus, t] == branch.v2_ratio * parent_v2_pu - 2 * drop

    block.v2_pu = pyo.Var(block.slots)
    block.voltage_drop = pyo.Constraint(block.slots, rule=voltage_drop)
    state.hints.derived.append((block.v2_pu, block.voltage_drop))
    state.hints.at_rest += [(v2_pu, 1) for v2_pu in block.v2_pu.values()]
    state.v2_pu.update(block.v2_pu.items())


def _limit_voltage(
    state: State, block: Pyomo, limits: NetworkSettings, lateral: dict[int, int], swings: LoadSwings
) -> None:
    def voltage_band(block: Pyomo, bus: int, t: int) -> Pyomo:
        band = lowest_pu**2, block.v2_pu[bus, t], highest_pu**2
        return _with_room(band, swings.of_voltage(bus, t))

    lowest_pu, highest_pu = limits.band_pu
    block.voltage_band = pyo.Constraint(block.slots, rule=voltage_band)
    lower = f"lower voltage limit of {lowest_pu:g} pu"
    upper = f"upper voltage limit of {highest_pu:g} pu"
    labels = {bus: Label(f"bus {bus}", lower, upper, is_network=True) for bus in lateral}
    state.hints.lazy.append((block.voltage_band, lambda index: (lateral[index[0]], index[1])))
    state.hints.labels.append((block.voltage_band, lambda index: labels[index[0]]))


def _limit_flow(
    state: State, block: Pyomo, branches: dict[int, Branch], usable: float, swings: LoadSwings
) -> None:
    ratings_kva = {bus: b.rating_kva for bus, b in branches.items() if b.rating_kva is not None}

    def rating(block: Pyomo, bus: int, t: int, side: int) -> Pyomo:
        kva = usable * ratings_kva[bus]
        limit = within_rating(block.p_kw[bus, t], block.q_kvar[bus, t], kva, side)
        return _with_room(limit, swings.of_loading(bus, t, kva, side))

    block.rating = pyo.Constraint(list(ratings_kva), state.steps, SIDES, rule=rating)
    margin = " (less its margin)" if usable < 1 else ""
    texts = {bus: f"{round(kva, 1):g} kVA rating{margin}" for bus, kva in ratings_kva.items()}
    labels = {bus: Label(branches[bus].name, s, s, is_network=True) for bus, s in texts.items()}
    state.hints.lazy.append((block.rating, lambda index: index[:2]))
    state.hints.labels.append((block.rating, lambda index: labels[index[0]]))


def _with_room(limit: tuple[float, Pyomo, float], swing: tuple[float, float]) -> Pyomo:
    lower, body, upper = limit
    return min(lower - swing[0], upper - swing[1]), body, upper - swing[1]


def _laterals(feeder: Feeder, children: dict[int, list[int]]) -> dict[int, int]:
    """For each bus, the first bus of its main cable. Voltages along one cable move together."""
    trunk = {root.bus for root in feeder.roots}
    lateral: dict[int, int] = {}
    for branch in feeder.branches:
        on_trunk = branch.parent in trunk
        lateral[branch.child] = branch.child if on_trunk else lateral[branch.parent]
        if on_trunk and len(children[branch.parent]) == 1:
            trunk.add(branch.child)
    return lateral
