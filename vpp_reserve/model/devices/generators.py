"""Generators: any output from zero to what is available."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.devices import Generator
from vpp_reserve.model.devices.inverter import add_inverters
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State
from vpp_reserve.uncertainty.realisation import Realisation


def add_block(state: State, block: Pyomo, devices: Sequence[Generator]) -> None:
    generators = {generator.id: generator for generator in devices}
    block.p_kw = pyo.Var(
        list(generators), state.steps, bounds=lambda _, i, t: (0, generators[i].p_kw)
    )
    add_inverters(state, block, generators, lambda i, t: block.p_kw[i, t])
    for (i, t), p_kw in block.p_kw.items():
        state.control(block, generators[i], t, p_kw)
        state.running_cost_milli.append(generators[i].cost_per_mwh * state.step_h * p_kw)

    places = {g.id: state.unit_places.get((block.local_name, g.id), -1) for g in devices}
    uncertain = [g for g in devices if g.profile is not None or places[g.id] >= 0]
    learnt: dict[str | None, int] = {e.column: n for n, e in enumerate(state.case.learnt.errors)}
    available = _Availability(
        p_kw=np.reshape([g.p_kw for g in uncertain], (-1, 1)),
        profile=np.reshape(
            [state.case.per_step(g.profile) for g in uncertain], (-1, len(state.steps))
        ),
        learnt_place=np.array([learnt.get(g.profile, -1) for g in uncertain], dtype=np.int64),
        is_firm=np.array([g.profile is None for g in uncertain], dtype=bool)[:, None],
        unit_place=np.array([places[g.id] for g in uncertain], dtype=np.int64)[:, None],
    )
    variables = [block.p_kw[g.id, t] for g in uncertain for t in state.steps]
    state.hints.uncertain_bounds.append((variables, available.bounds_kw))
    state.hints.name_limit(block.p_kw, "available output")


@dataclass(frozen=True)
class _Availability:
    """The generators whose output follows the weather or can fail, with a row for each."""

    p_kw: Floats
    profile: Floats  # a column for each step
    learnt_place: Ints  # in `Realisation.learnt`, or −1 if the profile has the stated error
    is_firm: Bools
    unit_place: Ints  # in `Realisation.working`, or −1 if its units cannot fail

    def bounds_kw(self, realisation: Realisation) -> tuple[Floats, Floats]:
        share = np.where(self.is_firm, 1, (self.profile * realisation.generation_factor).clip(0, 1))
        if realisation.learnt.size:
            is_learnt = self.learnt_place[:, None] >= 0
            share = np.where(is_learnt, realisation.learnt[self.learnt_place], share)
        available_kw = self.p_kw * share * np.append(realisation.working, 1)[self.unit_place]
        return np.zeros(available_kw.size), available_kw.ravel()
