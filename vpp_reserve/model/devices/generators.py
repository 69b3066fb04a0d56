"""Generators: any output from zero to what is available."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyomo.environ as pyo

from vpp_reserve.arrays import Floats
from vpp_reserve.case.devices import Generator
from vpp_reserve.model.devices.inverter import add_inverters
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State
from vpp_reserve.model.uncertainty import Realisation


def add_block(state: State, block: Pyomo, devices: Sequence[Generator]) -> None:
    generators = {generator.id: generator for generator in devices}
    block.p_kw = pyo.Var(
        list(generators), state.steps, bounds=lambda _, i, t: (0, generators[i].p_kw)
    )
    add_inverters(state, block, generators, lambda i, t: block.p_kw[i, t])
    for (i, t), p_kw in block.p_kw.items():
        state.control(block, generators[i], t, p_kw)
        state.running_cost_milli.append(generators[i].cost_per_mwh * state.step_h * p_kw)

    weather_bound = [g for g in generators.values() if g.profile is not None]
    rule = partial(
        _available,
        np.reshape([g.p_kw for g in weather_bound], (-1, 1)),
        np.reshape([state.case.per_step(g.profile) for g in weather_bound], (-1, len(state.steps))),
    )
    state.hints.uncertain_bounds.append(
        ([block.p_kw[g.id, t] for g in weather_bound for t in state.steps], rule)
    )
    state.hints.name_limit(block.p_kw, "available output")


def _available(p_kw: Floats, profile: Floats, realisation: Realisation) -> tuple[Floats, Floats]:
    available_kw = p_kw * (profile * realisation.generation_factor).clip(0, 1)
    return np.zeros(available_kw.size), available_kw.ravel()
