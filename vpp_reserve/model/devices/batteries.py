"""Batteries: a store behind an inverter, with a charge to end at and a limit on its cycles."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product

import numpy as np
import pyomo.environ as pyo

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import Battery
from vpp_reserve.model.devices.home_batteries import add_home_batteries
from vpp_reserve.model.devices.inverter import add_inverters
from vpp_reserve.model.devices.storage import Reservoir, add_storage, net_output_kw
from vpp_reserve.model.hints import Label, Pyomo
from vpp_reserve.model.state import State
from vpp_reserve.uncertainty.realisation import Realisation

END_CHARGE = "end charge"


def add_block(state: State, block: Pyomo, batteries: Sequence[Battery]) -> None:
    by_id = {battery.id: battery for battery in batteries if not battery.soc_profile}
    stores = {
        battery.id: Reservoir(
            device=battery,
            steps=state.steps,
            charge_kw=battery.p_kw,
            discharge_kw=battery.p_kw,
            start_kwh=battery.soc_start * battery.e_kwh,
            band_kwh=band_kwh,
            end_kwh=band_kwh if state.problem.steering else (end_kwh, end_kwh),
            present=state.working(block.local_name, battery.id),
        )
        for battery in by_id.values()
        for band_kwh in [(battery.soc_min * battery.e_kwh, battery.soc_max * battery.e_kwh)]
        for end_kwh in [battery.soc_start * battery.e_kwh + net_charge_kwh(state.case, battery)]
    }
    add_storage(state, block, stores)
    for battery in (battery for battery in by_id.values() if battery.in_service):
        out = np.flatnonzero(~state.case.in_service(battery.in_service)).tolist()
        for power_kw, t in product(
            (block.charge_kw, block.discharge_kw), out if battery.p_kw else []
        ):
            power_kw[battery.id, t].setub(0)
    _name_end_charge(state, block, stores)
    if state.dispatch is None:
        _limit_cycles(state, block, by_id)
    _scale_by_working_units(state, block, stores)
    add_inverters(state, block, by_id, lambda i, t: net_output_kw(block, i, t))
    add_home_batteries(state, block, [battery for battery in batteries if battery.soc_profile])


def net_charge_kwh(case: Case, battery: Battery) -> float:
    """What the dispatch adds to a battery's energy, as it gets as near to `soc_end` as it can."""
    if battery.soc_end is None or battery.soc_profile or case.ends_as_it_began:
        return 0
    product = case.settings.product
    serves = case.in_service(battery.in_service)
    days = list(_days(case))
    by_day_kwh = [battery.most_kw * product.step_h * serves[day].sum() for day in days]
    given_kwh = sum(map(min, by_day_kwh, (_cycles_kwh(case, battery, day) for day in days)))
    wanted_kwh = (battery.soc_end - battery.soc_start) * battery.e_kwh
    reach_kwh = -given_kwh / battery.eta_discharge, sum(by_day_kwh) * battery.eta_charge
    return float(np.clip(wanted_kwh, *reach_kwh))


def _name_end_charge(state: State, block: Pyomo, stores: Mapping[str, Reservoir]) -> None:
    def label(index: tuple[str, int]) -> Label:
        level_kwh = block.level[index]
        is_due = level_kwh.lb == level_kwh.ub != stores[index[0]].start_kwh
        limit = END_CHARGE if is_due else "stored energy"
        return Label(block.local_name, limit, limit)

    state.hints.labels.append((block.level, label))


def _days(case: Case) -> list[Ints]:
    """Divide the steps into stretches of about 24 hours, or less if that is all of them."""
    product = case.settings.product
    count = min(product.steps, max(1, round(product.duration_h / 24)))
    return np.array_split(np.arange(product.steps), count)


def _cycles_kwh(case: Case, battery: Battery, steps: Ints) -> float:
    if battery.max_cycles_per_day is None:
        return np.inf
    days = len(steps) * case.settings.product.step_h / 24
    return battery.max_cycles_per_day * battery.e_kwh * days


def _limit_cycles(state: State, block: Pyomo, batteries: Mapping[str, Battery]) -> None:
    def cycles(_: Pyomo, i: str, day: int) -> Pyomo:
        given_kwh = state.step_h * pyo.quicksum(
            block.discharge_kw[i, t] for t in days[day].tolist()
        )
        working = state.working(block.local_name, i)
        most_kwh = _cycles_kwh(state.case, batteries[i], days[day])
        return given_kwh - most_kwh * (1 if working is None else working) <= 0

    days = _days(state.case)
    limited = [i for i, x in batteries.items() if x.max_cycles_per_day is not None and x.p_kw]
    block.cycles = pyo.Constraint(limited, range(len(days)), rule=cycles)
    state.hints.name_limit(block.cycles, "daily cycling")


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
