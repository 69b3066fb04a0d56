"""Heat pumps: a one-node building, kept in a band around what a thermostat would do."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyomo.environ as pyo

from vpp_reserve.arrays import Floats
from vpp_reserve.case.devices import HeatPump
from vpp_reserve.case.forecast import TEMPERATURE
from vpp_reserve.model.device_level import DeviceLevel
from vpp_reserve.model.endurance import between_edges
from vpp_reserve.model.hints import PathBounds, Pyomo
from vpp_reserve.model.levels import add_levels, is_coupled
from vpp_reserve.model.state import State
from vpp_reserve.model.uncertain_inputs import in_step


@dataclass(frozen=True)
class Buildings:
    """The heated buildings, as arrays over the heat pumps. `ambient_c` runs over the steps."""

    retention: Floats  # the share of a temperature difference that is left after one step
    lift_k_per_kw: Floats
    p_kw: Floats  # by step and pump; 0 while it is out of service
    t_min_c: Floats
    t_max_c: Floats
    t_start_c: Floats
    ambient_c: Floats

    def reference_c(self, shift_k: Floats) -> Floats:
        """The temperatures under a thermostat that always heads for the start temperature.

        They run over each pump's steps in turn. Several errors, as rows, give a row each.
        """
        temperatures_c, now_c = [], self.t_start_c
        full_power_k = (1 - self.retention) * self.lift_k_per_kw * self.p_kw
        for ambient_c, most_k in zip(
            (self.ambient_c + shift_k).T[..., None], full_power_k, strict=True
        ):
            unheated_c = self.retention * now_c + (1 - self.retention) * ambient_c
            now_c = np.minimum(np.maximum(self.t_start_c, unheated_c), unheated_c + most_k)
            temperatures_c.append(now_c)
        return np.stack(temperatures_c, axis=-1).reshape(*shift_k.shape[:-1], -1)

    def band_c(self, *, with_end: bool) -> PathBounds:
        """The comfort band, widened to the reference, and perhaps closed on it at the end."""
        shape = 2, len(self.retention), len(self.ambient_c)
        least_c, most_c = np.full(shape, -np.inf), np.full(shape, np.inf)
        open_steps = slice(-1 if with_end else None)
        most_c[0, :, open_steps] = self.t_min_c[:, None]
        least_c[1, :, open_steps] = self.t_max_c[:, None]
        places = np.tile(np.arange(shape[1] * shape[2]), 2)
        return PathBounds(self.reference_c, places, least_c.ravel(), most_c.ravel())

    def pinned_band_c(self) -> PathBounds:
        """Bounds that pin variables to the band's lower ends, and then to its upper ends."""
        band = self.band_c(with_end=False)
        least_c, most_c = np.tile([band.least, band.most], 2)
        return PathBounds(self.reference_c, np.tile(band.places, 2), least_c, most_c)


def add_block(state: State, block: Pyomo, pumps: Sequence[HeatPump]) -> None:
    buildings, by_id = _buildings(state, pumps), {pump.id: pump for pump in pumps}

    def indoor_c(place: int, pump: HeatPump) -> DeviceLevel:
        retention = float(buildings.retention[place])

        def gain_k(t: int) -> Pyomo:
            ambient_c = float(buildings.ambient_c[t]) + in_step(state.member.temperature_shift_k, t)
            lift_k = float(buildings.lift_k_per_kw[place]) * block.draw_kw[pump.id, t]
            return (1 - retention) * (ambient_c + lift_k)

        return DeviceLevel(
            steps=state.steps,
            start=pump.t_start_c,
            band=(pump.t_min_c, pump.t_max_c),
            gain=gain_k,
            retention=retention,
            band_at=partial(_band_at, state.in_dispatch(block), pump),
        )

    most_kw = dict(zip(by_id, buildings.p_kw.T.tolist(), strict=True))
    block.draw_kw = pyo.Var(list(by_id), state.steps, bounds=lambda _, i, t: (0, most_kw[i][t]))
    levels = {pump.id: indoor_c(place, pump) for place, pump in enumerate(pumps)}
    add_levels(state, block, levels, "indoor temperature")
    # The band widens, and the end moves, with a thermostat that follows the temperature error.
    if state.has_own_levels:
        with_end = not (state.recovers_later or is_coupled(state) or state.problem.steering)
        rule = buildings.band_c(with_end=with_end)
        state.hints.uncertain_bounds.append((list(block.level.values()), rule))
    if state.dispatch is None and state.problem.has_endurance:
        block.band_c = pyo.Var(("lower", "upper"), list(by_id), state.steps)
        state.hints.uncertain_bounds.append(
            (list(block.band_c.values()), buildings.pinned_band_c())
        )
    for (name, t), draw_kw in block.draw_kw.items():
        state.control(block, by_id[name], t, -draw_kw)
    state.hints.name_limit(block.draw_kw, "heat demand", "rated power")


def _band_at(block: Pyomo, pump: HeatPump, time: float) -> tuple[Pyomo, Pyomo]:
    def end_c(side: str, at_start_c: float) -> Pyomo:
        return between_edges(
            lambda t: block.band_c[side, pump.id, t - 1] if t else at_start_c, time
        )

    return end_c("lower", pump.t_min_c), end_c("upper", pump.t_max_c)


def _buildings(state: State, pumps: Sequence[HeatPump]) -> Buildings:
    def column(name: str) -> Floats:
        return np.array([getattr(pump, name) for pump in pumps], dtype=float)

    serves = state.case.each_in_service(pump.in_service for pump in pumps)
    return Buildings(
        retention=np.exp(-state.step_h / (column("r_k_per_kw") * column("c_kwh_per_k"))),
        lift_k_per_kw=column("r_k_per_kw") * column("cop"),
        p_kw=column("p_kw") * np.column_stack(list(serves)),
        t_min_c=column("t_min_c"),
        t_max_c=column("t_max_c"),
        t_start_c=column("t_start_c"),
        ambient_c=state.case.expected(TEMPERATURE),
    )
