"""Water heaters: a tank of heat, which hot water empties and the element fills."""

import pyomo.environ as pyo

from vpp_reserve.model.device_level import DeviceLevel
from vpp_reserve.model.levels import add_levels


def add_block(state, block, heaters):
    by_id, drawn = {x.id: x for x in heaters}, state.case.per_step("hot_water_share").tolist()

    def stored_heat(heater):
        def gain_kwh(t):
            return state.step_h * (block.heat_kw[heater.id, t] - drawn[t] * heater.tank_kwh)

        start_kwh = heater.fill_start * heater.tank_kwh
        return DeviceLevel(
            steps=state.steps, start=start_kwh, band=(0, heater.tank_kwh), gain=gain_kwh
        )

    block.heat_kw = pyo.Var(list(by_id), state.steps, bounds=lambda _, i, t: (0, by_id[i].p_kw))
    add_levels(state, block, {x.id: stored_heat(x) for x in heaters}, "stored heat")
    for (name, t), heat_kw in block.heat_kw.items():
        state.control(block, by_id[name], t, -heat_kw - by_id[name].standby_kw)
    state.hints.name_limit(block.heat_kw, "heat demand", "rated power")
