"""Generators: any output from their minimum load to what is available."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.devices import Generator
from vpp_reserve.model.devices.inverter import add_inverters
from vpp_reserve.model.hints import Label, Pyomo
from vpp_reserve.model.state import State
from vpp_reserve.uncertainty.realisation import Realisation

AVAILABLE, MINIMUM_LOAD = "available output", "minimum load"


def add_block(state: State, block: Pyomo, devices: Sequence[Generator]) -> None:
    generators = {generator.id: generator for generator in devices}
    serves = state.case.each_in_service(g.in_service for g in devices)
    ranges_kw = {
        g.id: np.outer(steps, [g.p_min_kw, g.p_kw])
        for g, steps in zip(devices, serves, strict=True)
    }
    block.p_kw = pyo.Var(
        list(generators), state.steps, bounds=lambda _, i, t: tuple(ranges_kw[i][t].tolist())
    )
    add_inverters(state, block, generators, lambda i, t: block.p_kw[i, t])
    for (i, t), p_kw in block.p_kw.items():
        state.control(block, generators[i], t, p_kw)
        state.running_cost_milli.append(generators[i].cost_per_mwh * state.step_h * p_kw)

    places = {g.id: state.unit_places.get((block.local_name, g.id), -1) for g in devices}
    uncertain = [g for g in devices if g.profile is not None or places[g.id] >= 0]
    learnt: dict[str | None, int] = {e.column: n for n, e in enumerate(state.case.learnt.errors)}
    available = _Availability(
        range_kw=np.reshape([ranges_kw[g.id] for g in uncertain], (-1, len(state.steps), 2)),
        profile=np.reshape(
            [state.case.per_step(g.profile) for g in uncertain], (-1, len(state.steps))
        ),
        learnt_place=np.array([learnt.get(g.profile, -1) for g in uncertain], dtype=np.int64),
        is_firm=np.array([g.profile is None for g in uncertain], dtype=bool)[:, None],
        unit_place=np.array([places[g.id] for g in uncertain], dtype=np.int64)[:, None],
    )
    variables = [block.p_kw[g.id, t] for g in uncertain for t in state.steps]
    state.hints.uncertain_bounds.append((variables, available.bounds_kw))
    free, held = (Label(block.local_name, low, AVAILABLE) for low in (AVAILABLE, MINIMUM_LOAD))
    state.hints.labels.append((block.p_kw, lambda at: held if generators[at[0]].p_min_kw else free))


@dataclass(frozen=True)
class _Availability:
    """The generators whose output follows the weather or can fail, with a row for each."""

    range_kw: Floats  # by generator and step: the minimum load and the rating, or 0 if it is out
    profile: Floats  # a column for each step
    learnt_place: Ints  # in `Realisation.learnt`, or −1 if the profile has the stated error
    is_firm: Bools
    unit_place: Ints  # in `Realisation.working`, or −1 if its units cannot fail

    def bounds_kw(self, realisation: Realisation) -> tuple[Floats, Floats]:
        share = np.where(self.is_firm, 1, (self.profile * realisation.generation_factor).clip(0, 1))
        if realisation.learnt.size:
            is_learnt = self.learnt_place[:, None] >= 0
            share = np.where(is_learnt, realisation.learnt[self.learnt_place], share)
        working = np.append(realisation.working, 1)[self.unit_place]
        least_kw, rated_kw = self.range_kw[..., 0], self.range_kw[..., 1]
        return (least_kw * working).ravel(), (rated_kw * share * working).ravel()
