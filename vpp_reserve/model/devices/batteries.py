"""Batteries: a store behind an inverter, which ends the window as it began."""

from collections.abc import Sequence

from vpp_reserve.case.devices import Battery
from vpp_reserve.model.devices.inverter import add_inverters
from vpp_reserve.model.devices.storage import (
    Reservoir,
    add_storage,
    net_output_kw,
    shrink_when_absent,
)
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State


def add_block(state: State, block: Pyomo, batteries: Sequence[Battery]) -> None:
    stores = {
        battery.id: Reservoir(
            device=battery,
            steps=state.steps,
            charge_kw=battery.p_kw,
            discharge_kw=battery.p_kw,
            start_kwh=battery.soc_start * battery.e_kwh,
            band_kwh=(battery.soc_min * battery.e_kwh, battery.soc_max * battery.e_kwh),
            present=state.working(block.local_name, battery.id),
        )
        for battery in batteries
    }
    add_storage(state, block, stores)
    places = {i: n for (table, i), n in state.unit_places.items() if table == block.local_name}
    shrink_when_absent(state, block, "working", places)
    by_id = {battery.id: battery for battery in batteries}
    add_inverters(state, block, by_id, lambda i, t: net_output_kw(block, i, t))
