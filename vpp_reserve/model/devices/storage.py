"""What batteries and EVs share: an energy balance, and never charging while discharging."""

from collections.abc import Mapping
from dataclasses import dataclass

import pyomo.environ as pyo

from vpp_reserve.case.devices import Store
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State


@dataclass(frozen=True)
class Reservoir:
    """One store's limits over the steps in which it is flexible."""

    device: Store
    steps: range
    charge_kw: float
    discharge_kw: float
    start_kwh: float
    band_kwh: tuple[float, float]
    end_kwh: tuple[float, float]
    present: Pyomo = 1  # or a variable that is pinned to 0 or 1

    def if_present(self, limit_kwh: float) -> Pyomo:
        return self.start_kwh + (limit_kwh - self.start_kwh) * self.present

    def limits_kwh(self, t: int) -> tuple[float, float]:
        """The limits on the energy after step t."""
        if t < self.steps[0]:
            return self.start_kwh, self.start_kwh
        return self.end_kwh if t == self.steps[-1] else self.band_kwh


def add_storage(state: State, kind: str, stores: Mapping[str, Reservoir]) -> Pyomo:
    def discharge_kw(i: str, t: int) -> Pyomo:
        return block.discharge_kw[i, t] if stores[i].discharge_kw else 0

    def energy_balance(block: Pyomo, i: str, t: int) -> Pyomo:
        store, device = stores[i], stores[i].device
        first = t if store.discharge_kw else max(store.steps[0], state.window_start(t))
        gain_kwh = state.step_h * pyo.quicksum(
            device.eta_charge * block.charge_kw[i, s] - discharge_kw(i, s) / device.eta_discharge
            for s in range(first, t + 1)
        )
        return block.energy_kwh[i, t] == _energy_before_kwh(state, block, store, first) + gain_kwh

    slots = [(i, t) for i in stores for t in stores[i].steps]
    discharging = [(i, t) for i, t in slots if stores[i].discharge_kw]
    # A store that only charges meets its limits in every step if it does in a window's last.
    ends = {window.steps[-1] for window in state.windows}
    tracked = [
        (i, t) for i, t in slots if stores[i].discharge_kw or t == stores[i].steps[-1] or t in ends
    ]
    block = state.new_block(kind)
    block.slots = pyo.Set(dimen=2, initialize=slots)
    block.charge_kw = pyo.Var(block.slots, bounds=lambda _, i, t: (0, stores[i].charge_kw))
    block.discharge_kw = pyo.Var(discharging, bounds=lambda _, i, t: (0, stores[i].discharge_kw))
    block.energy_kwh = pyo.Var(tracked, bounds=lambda _, i, t: stores[i].limits_kwh(t))
    block.energy_balance = pyo.Constraint(tracked, rule=energy_balance)
    _one_way_at_a_time(state, block, stores)

    for i, t in slots:
        device = stores[i].device
        state.control(kind, device, t, discharge_kw(i, t) - block.charge_kw[i, t])
        state.running_cost_milli.append(device.wear_per_mwh * state.step_h * discharge_kw(i, t))
    state.hints.name_limit(block.charge_kw, kind, "charging power")
    state.hints.name_limit(block.discharge_kw, kind, "discharging power")
    state.hints.name_limit(block.energy_kwh, kind, "stored energy")
    return block


def _one_way_at_a_time(state: State, block: Pyomo, stores: Mapping[str, Reservoir]) -> None:
    def charge_only(block: Pyomo, i: str, t: int) -> Pyomo:
        return block.charge_kw[i, t] <= stores[i].charge_kw * block.charging[i, t]

    def discharge_only(block: Pyomo, i: str, t: int) -> Pyomo:
        return block.discharge_kw[i, t] <= stores[i].discharge_kw * (1 - block.charging[i, t])

    two_way = [(i, t) for i, t in block.slots if stores[i].charge_kw and stores[i].discharge_kw]
    block.two_way = pyo.Set(dimen=2, initialize=two_way)
    block.charging = pyo.Var(block.two_way, within=pyo.Binary)
    block.charge_only = pyo.Constraint(block.two_way, rule=charge_only)
    block.discharge_only = pyo.Constraint(block.two_way, rule=discharge_only)
    state.hints.exclusive += [(block.charge_kw[s], block.discharge_kw[s]) for s in two_way]
    _add_implied_limits(state, block, stores)


def _add_implied_limits(state: State, block: Pyomo, stores: Mapping[str, Reservoir]) -> None:
    """Rows that the binaries imply. They stand in for them in the relaxation."""

    def shared_power(_: Pyomo, i: str, t: int) -> Pyomo:
        charging = block.charge_kw[i, t] / stores[i].charge_kw
        return charging + block.discharge_kw[i, t] / stores[i].discharge_kw <= stores[i].present

    def room_to_charge(_: Pyomo, i: str, t: int) -> Pyomo:
        gain_kwh = state.step_h * stores[i].device.eta_charge * block.charge_kw[i, t]
        highest_kwh = max(stores[i].limits_kwh(t - 1)[1], stores[i].limits_kwh(t)[1])
        before_kwh = _energy_before_kwh(state, block, stores[i], t)
        return before_kwh + gain_kwh <= stores[i].if_present(highest_kwh)

    def stock_to_discharge(_: Pyomo, i: str, t: int) -> Pyomo:
        loss_kwh = state.step_h * block.discharge_kw[i, t] / stores[i].device.eta_discharge
        lowest_kwh = min(stores[i].limits_kwh(t - 1)[0], stores[i].limits_kwh(t)[0])
        before_kwh = _energy_before_kwh(state, block, stores[i], t)
        return before_kwh - loss_kwh >= stores[i].if_present(lowest_kwh)

    implied = block.implied = pyo.Block()
    implied.shared_power = pyo.Constraint(block.two_way, rule=shared_power)
    implied.room_to_charge = pyo.Constraint(block.two_way, rule=room_to_charge)
    implied.stock_to_discharge = pyo.Constraint(block.two_way, rule=stock_to_discharge)
    for rows, limit in (
        (implied.shared_power, "rated power"),
        (implied.room_to_charge, "stored energy"),
        (implied.stock_to_discharge, "stored energy"),
    ):
        state.hints.lazy.append((rows, lambda index: index))
        state.hints.name_limit(rows, block.local_name, limit)


def _energy_before_kwh(state: State, block: Pyomo, store: Reservoir, t: int) -> Pyomo:
    if t == store.steps[0]:
        return store.start_kwh
    return state.before(t).component(block.local_name).energy_kwh[store.device.id, t - 1]
