"""What batteries and EVs share: an energy balance, and never charging while discharging."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pyomo.environ as pyo

from vpp_reserve.case.devices import Store
from vpp_reserve.model.device_level import Band, DeviceLevel
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.levels import add_levels, level_before, limits_after
from vpp_reserve.model.state import State


@dataclass(frozen=True)
class Reservoir:
    """One store's limits over the steps in which it is flexible."""

    device: Store
    steps: range
    charge_kw: float
    discharge_kw: float
    start_kwh: float
    band_kwh: Band
    end_kwh: Band | None = None  # None is the start energy
    eased_end_kwh: Band | None = None  # if it may recover after the window; None is the band
    present: Pyomo = None  # a variable, if a car can be absent or some of the units can fail
    # Under an endurance: the limits at a time, counted in steps, if they are not simply the band.
    activation_band_kwh: Callable[[float], tuple[Pyomo, Pyomo]] | None = None
    rejoins_dispatch: bool = True  # False if its block couples a day's windows by its own rule

    def if_present(self, limit_kwh: float) -> Pyomo:
        """An energy limit that shrinks to the start energy as far as the store is absent."""
        if self.present is None:
            return limit_kwh
        return self.start_kwh + (limit_kwh - self.start_kwh) * self.present

    def band_at(self, time: float) -> tuple[Pyomo, Pyomo]:
        """The limits on the energy that an activation may leave at this time."""
        if self.activation_band_kwh is not None:
            return self.activation_band_kwh(time)
        lowest_kwh, highest_kwh = self.band_kwh
        return self.if_present(lowest_kwh), self.if_present(highest_kwh)


def add_storage(state: State, block: Pyomo, stores: Mapping[str, Reservoir]) -> None:
    """Add each store's charging, discharging and stored energy to `block`.

    A block may narrow their bounds afterwards, also step by step: the rows added here stay valid.
    """
    slots = [(i, t) for i in stores for t in stores[i].steps]
    discharging = [(i, t) for i, t in slots if stores[i].discharge_kw]
    block.slots = pyo.Set(dimen=2, initialize=slots)
    block.charge_kw = pyo.Var(block.slots, bounds=lambda _, i, t: (0, stores[i].charge_kw))
    block.discharge_kw = pyo.Var(discharging, bounds=lambda _, i, t: (0, stores[i].discharge_kw))
    levels = {i: stored_energy(state, block, store) for i, store in stores.items()}
    add_levels(state, block, levels, "stored energy")
    if not state.is_buffer:
        _one_way_at_a_time(state, block, stores)
        _add_valid_inequalities(state, block, stores, levels)

    for i, t in slots:
        device = stores[i].device
        state.control(block, device, t, net_output_kw(block, i, t))
        wear_milli = device.wear_per_mwh * state.step_h * _discharge_kw(block, i, t)
        state.running_cost_milli.append(wear_milli)
    state.hints.name_limit(block.charge_kw, "charging power")
    state.hints.name_limit(block.discharge_kw, "discharging power")


def net_output_kw(block: Pyomo, i: str, t: int) -> Pyomo:
    return _discharge_kw(block, i, t) - block.charge_kw[i, t]


def _discharge_kw(block: Pyomo, i: str, t: int) -> Pyomo:
    return block.discharge_kw[i, t] if (i, t) in block.discharge_kw else 0  # noqa: SIM401


def stored_energy(state: State, block: Pyomo, store: Reservoir) -> DeviceLevel:
    device = store.device

    def gain_kwh(t: int) -> Pyomo:
        charged_kw = device.eta_charge * block.charge_kw[device.id, t]
        return state.step_h * (
            charged_kw - _discharge_kw(block, device.id, t) / device.eta_discharge
        )

    return DeviceLevel(
        steps=store.steps,
        start=store.start_kwh,
        band=store.band_kwh,
        gain=gain_kwh,
        end=store.end_kwh,
        eased_end=store.eased_end_kwh,
        is_one_way=device.is_one_way,
        only_rises=not store.discharge_kw,
        rejoins_dispatch=store.rejoins_dispatch,
        band_at=store.band_at,
    )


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


def _add_valid_inequalities(
    state: State, block: Pyomo, stores: Mapping[str, Reservoir], levels: Mapping[str, DeviceLevel]
) -> None:
    """Add rows that the binaries imply, and that tighten the LP relaxation."""

    def shared_power(_: Pyomo, i: str, t: int) -> Pyomo:
        charging = block.charge_kw[i, t] / stores[i].charge_kw
        present = 1 if stores[i].present is None else stores[i].present
        return charging + block.discharge_kw[i, t] / stores[i].discharge_kw <= present

    def room_to_charge(_: Pyomo, i: str, t: int) -> Pyomo:
        gain_kwh = state.step_h * stores[i].device.eta_charge * block.charge_kw[i, t]
        highest_kwh = max(limits_after(state, levels[i], s)[1] for s in (t - 1, t))
        before_kwh = level_before(state, block, i, t)
        return before_kwh + gain_kwh <= stores[i].if_present(highest_kwh)

    def stock_to_discharge(_: Pyomo, i: str, t: int) -> Pyomo:
        loss_kwh = state.step_h * block.discharge_kw[i, t] / stores[i].device.eta_discharge
        lowest_kwh = min(limits_after(state, levels[i], s)[0] for s in (t - 1, t))
        before_kwh = level_before(state, block, i, t)
        return before_kwh - loss_kwh >= stores[i].if_present(lowest_kwh)

    implied = block.implied = pyo.Block()
    if state.dispatch is not None and not state.has_own_levels:
        _follow_the_call_each_way(state, block, state.before.block.component(block.local_name))
    implied.shared_power = pyo.Constraint(block.two_way, rule=shared_power)
    with_level = block.two_way if state.has_own_levels else []
    implied.room_to_charge = pyo.Constraint(with_level, rule=room_to_charge)
    implied.stock_to_discharge = pyo.Constraint(with_level, rule=stock_to_discharge)
    for rows, limit in (
        (implied.shared_power, "rated power"),
        (implied.room_to_charge, "stored energy"),
        (implied.stock_to_discharge, "stored energy"),
    ):
        state.hints.lazy.append((rows, lambda index: index))
        state.hints.implied.append(rows)
        state.hints.name_limit(rows, limit, table=block.local_name)


def _follow_the_call_each_way(state: State, block: Pyomo, planned: Pyomo) -> None:
    """A store that feeds in more neither discharges less nor charges more.

    Without these rows, the LP could gain reserve by charging and discharging in one step.
    """
    more, less = (block, planned) if state.is_upward else (planned, block)
    block.implied.discharging_follows = pyo.Constraint(
        block.two_way, rule=lambda _, i, t: more.discharge_kw[i, t] >= less.discharge_kw[i, t]
    )
    block.implied.charging_follows = pyo.Constraint(
        block.two_way, rule=lambda _, i, t: more.charge_kw[i, t] <= less.charge_kw[i, t]
    )
