"""Batteries: a store behind an inverter, which ends the window as it began."""

from vpp_reserve.case.devices import Battery
from vpp_reserve.model.devices.inverter import add_inverters
from vpp_reserve.model.devices.storage import Reservoir, add_storage
from vpp_reserve.model.state import State


def add_batteries(state: State) -> None:
    batteries = {battery.id: battery for battery in state.case.fleet.batteries}
    block = add_storage(state, "batteries", {i: _reservoir(state, b) for i, b in batteries.items()})
    p_kw = {(o.device.id, o.step): o.p_kw for o in state.outputs if o.kind == "batteries"}
    add_inverters(state, block, batteries, lambda i, t: p_kw[i, t])


def _reservoir(state: State, battery: Battery) -> Reservoir:
    start_kwh = battery.soc_start * battery.e_kwh
    band_kwh = (battery.soc_min * battery.e_kwh, battery.soc_max * battery.e_kwh)
    return Reservoir(
        device=battery,
        steps=state.steps,
        charge_kw=battery.p_kw,
        discharge_kw=battery.p_kw,
        start_kwh=start_kwh,
        band_kwh=band_kwh,
        end_kwh=band_kwh if state.recovers_later or state.ends_freely else (start_kwh, start_kwh),
    )
