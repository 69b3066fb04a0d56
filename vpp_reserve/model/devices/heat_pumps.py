"""Heat pumps: a one-node building, kept in a band around what a thermostat would do."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from vpp_reserve.arrays import Floats
from vpp_reserve.case.forecast import TEMPERATURE
from vpp_reserve.model.drivers import in_step
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State
from vpp_reserve.model.uncertainty import Realisation

KIND = "heat_pumps"


@dataclass(frozen=True)
class Buildings:
    """Arrays over the heat pumps, except `ambient_c`, which runs over the steps."""

    retention: Floats  # the share of a temperature difference that is left after one step
    lift_k_per_kw: Floats
    p_kw: Floats
    t_min_c: Floats
    t_max_c: Floats
    t_start_c: Floats
    ambient_c: Floats
    ends_at_reference: bool

    def reference_c(self, shift_k: Floats) -> Floats:
        """A thermostat that heads for the start temperature in every step."""
        temperatures_c, now_c = [], self.t_start_c
        full_power_k = (1 - self.retention) * self.lift_k_per_kw * self.p_kw
        for ambient_c in self.ambient_c + shift_k:
            unheated_c = self.retention * now_c + (1 - self.retention) * ambient_c
            now_c = np.minimum(np.maximum(self.t_start_c, unheated_c), unheated_c + full_power_k)
            temperatures_c.append(now_c)
        return np.array(temperatures_c).T

    def band_c(self, realisation: Realisation) -> tuple[Floats, Floats]:
        reference_c = self.reference_c(realisation.temperature_shift_k)
        lower_c = np.minimum(self.t_min_c[:, None], reference_c)
        upper_c = np.maximum(self.t_max_c[:, None], reference_c)
        if self.ends_at_reference:
            lower_c[:, -1] = upper_c[:, -1] = reference_c[:, -1]
        return lower_c.ravel(), upper_c.ravel()


def add_heat_pumps(state: State) -> None:
    pumps = state.case.fleet.heat_pumps
    if not pumps:
        return
    buildings = _buildings(state)
    place = {pump.id: i for i, pump in enumerate(pumps)}
    shift_k = state.block.model().temperature_shift_k

    def heat_balance(block: Pyomo, name: str, t: int) -> Pyomo:
        i = place[name]
        retention, lift_k_per_kw = float(buildings.retention[i]), float(buildings.lift_k_per_kw[i])
        before_c = (
            state.before(t).component(KIND).indoor_c[name, t - 1] if t else pumps[i].t_start_c
        )
        ambient_c = float(buildings.ambient_c[t]) + in_step(shift_k, t)
        steady_c = ambient_c + lift_k_per_kw * block.draw_kw[name, t]
        return block.indoor_c[name, t] == retention * before_c + (1 - retention) * steady_c

    block = state.new_block(KIND)
    block.draw_kw = pyo.Var(
        list(place), state.steps, bounds=lambda _, i, t: (0, pumps[place[i]].p_kw)
    )
    block.indoor_c = pyo.Var(list(place), state.steps)
    block.heat_balance = pyo.Constraint(list(place), state.steps, rule=heat_balance)
    for (name, t), draw_kw in block.draw_kw.items():
        state.control(KIND, pumps[place[name]], t, -draw_kw)
    state.hints.uncertain_bounds.append((list(block.indoor_c.values()), buildings.band_c))
    state.hints.name_limit(block.draw_kw, KIND, "heat demand", "rated power")
    state.hints.name_limit(block.indoor_c, KIND, "indoor temperature")


def _buildings(state: State) -> Buildings:
    def column(name: str) -> Floats:
        return np.array([getattr(pump, name) for pump in state.case.fleet.heat_pumps], dtype=float)

    return Buildings(
        retention=np.exp(-state.step_h / (column("r_k_per_kw") * column("c_kwh_per_k"))),
        lift_k_per_kw=column("r_k_per_kw") * column("cop"),
        p_kw=column("p_kw"),
        t_min_c=column("t_min_c"),
        t_max_c=column("t_max_c"),
        t_start_c=column("t_start_c"),
        ambient_c=state.case.per_step(TEMPERATURE),
        ends_at_reference=not (state.recovers_later or state.ends_freely),
    )
