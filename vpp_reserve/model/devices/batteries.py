"""Batteries: a store behind an inverter, which ends the window as it began."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.devices import Battery
from vpp_reserve.model.devices.inverter import add_inverters
from vpp_reserve.model.devices.storage import Reservoir, add_storage, net_output_kw
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State
from vpp_reserve.uncertainty.realisation import Realisation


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
    _scale_by_working_units(state, block, stores)
    by_id = {battery.id: battery for battery in batteries}
    add_inverters(state, block, by_id, lambda i, t: net_output_kw(block, i, t))


def _scale_by_working_units(state: State, block: Pyomo, stores: Mapping[str, Reservoir]) -> None:
    """Scale each row's power, and its energy's range about its start, by the share that works.

    All the limits of a failed row shrink to one point together. So a basis that was found while it
    worked still fits, and the simplex method need not undo it.
    """
    places = {i: n for (table, i), n in state.unit_places.items() if table == block.local_name}
    powers = [*block.charge_kw.items(), *block.discharge_kw.items()]
    columns = [(i, power_kw, 0.0) for (i, _), power_kw in powers if i in places]
    columns += [(i, kwh, stores[i].start_kwh) for (i, _), kwh in block.level.items() if i in places]
    rule = partial(
        _scaled_bounds,
        np.array([places[i] for i, _, _ in columns], dtype=np.int64),
        np.array([variable.bounds for _, variable, _ in columns], dtype=float).reshape(-1, 2).T,
        np.array([point for _, _, point in columns], dtype=float),
    )
    state.hints.uncertain_bounds.append(([variable for _, variable, _ in columns], rule))


def _scaled_bounds(
    places: Ints, whole: Floats, point: Floats, realisation: Realisation
) -> tuple[Floats, Floats]:
    share = realisation.working[places]
    lower, upper = share * whole + (1 - share) * point
    return lower, upper
