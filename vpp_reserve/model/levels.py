"""A device's level, such as its stored energy or its indoor temperature, from step to step.

A block states its devices' physics as `DeviceLevel`s. The balance, the end conditions under each
recovery rule, the endurance and the coupling of a day's windows follow, once for all kinds.
The dispatch runs through the whole day. Each window's activation starts from the dispatch's level.
"""

from collections.abc import Iterable, Mapping

import pyomo.environ as pyo

from vpp_reserve.model.device_level import Band, DeviceLevel
from vpp_reserve.model.endurance import add_endurance
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State


def add_levels(state: State, block: Pyomo, levels: Mapping[str, DeviceLevel], limit: str) -> None:
    """Add `block.level[id, step]` and its balance. `limit` names its band for users.

    In a state without levels of its own, that variable is empty.
    """

    def skips_steps(level: DeviceLevel) -> bool:
        return level.only_rises and not state.problem.has_endurance

    def balance(_: Pyomo, i: str, t: int) -> Pyomo:
        level = levels[i]
        first = max(level.steps[0], _window_start(state, t)) if skips_steps(level) else t
        gain = pyo.quicksum(map(level.gain, range(first, t + 1)))
        return block.level[i, t] == level.retention * level_before(state, block, i, first) + gain

    state.levels[block.local_name] = levels
    if not state.has_own_levels:
        block.level = pyo.Var([])
        if state.shift and state.shift.calls_all:
            add_endurance(state, block, limit)
        return
    ends = {window[-1] for window in state.windows}
    tracked = [
        (i, t)
        for i, level in levels.items()
        for t in level.steps
        if not skips_steps(level) or t == level.steps[-1] or t in ends
    ]
    block.level = pyo.Var(tracked, bounds=lambda _, i, t: limits_after(state, levels[i], t))
    block.balance = pyo.Constraint(tracked, rule=balance)
    _rejoin_dispatch(state, block, (i for i, level in levels.items() if level.rejoins_dispatch))
    state.hints.name_limit(block.level, limit)
    state.hints.at_rest += [(block.level[i, t], levels[i].start) for i, t in tracked]


def limits_after(state: State, level: DeviceLevel, t: int) -> Band:
    """The limits on a level after step t."""
    if t < level.steps[0]:
        return level.start, level.start
    if t < level.steps[-1] or is_coupled(state):
        return level.band
    if state.recovers_later:
        return level.eased_end or level.band
    return level.end or (level.start, level.start)


def level_before(state: State, block: Pyomo, name: str, t: int) -> Pyomo:
    """A device's level at the start of step t. At a window's start, that is the dispatch's."""
    level = state.levels[block.local_name][name]
    if t == level.steps[0]:
        return level.start
    source = state.in_dispatch(block) if t == _window_start(state, t) else block
    return source.level[name, t - 1]


def is_coupled(state: State) -> bool:
    """Whether this is an activation that the dispatch goes on from, in a day of several windows."""
    return state.dispatch is not None and len(state.windows) > 1


def _window_start(state: State, step: int) -> int:
    return next(window.start for window in state.windows if step in window)


def _rejoin_dispatch(state: State, block: Pyomo, names: Iterable[str]) -> None:
    """Under `within-window`, let these devices end each activation at the dispatch's level."""
    if state.dispatch is None or not is_coupled(state) or state.recovers_later:
        return
    activated, planned = block.level, state.in_dispatch(block).level
    ends = [window[-1] for window in state.called_windows]
    block.rejoin_dispatch = pyo.Constraint(
        list(names), ends, rule=lambda _, i, t: activated[i, t] == planned[i, t]
    )
