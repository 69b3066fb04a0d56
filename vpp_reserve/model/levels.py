"""A device's level, such as its stored energy or its indoor temperature, from step to step.

A block states its devices' physics as `Level`s. The balance, the end conditions under each
recovery rule, the endurance and the coupling of a day's windows follow, once for all kinds.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pyomo.environ as pyo

from vpp_reserve.model.endurance import add_endurance
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State
from vpp_reserve.model.window_coupling import (
    is_coupled,
    level_carried_into,
    rejoin_dispatch,
    window_start,
)

Band = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Level:
    """One device's level x[t] = `retention` × x[t−1] + `gain(t)`, in its flexible `steps`."""

    steps: range
    start: float
    band: Band
    gain: Callable[[int], Pyomo]
    retention: float = 1
    end: Band | None = None  # after the last step; by default it is back at the start
    eased_end: Band | None = None  # the same if it may recover after the window; by default `band`
    is_one_way: bool = True  # False if its device can both draw and feed in
    only_rises: bool = False  # then it keeps its band in every step if it does in a window's last
    rejoins_dispatch: bool = True  # False if its block couples a day's windows by its own rule
    # Under an endurance: the limits at a time, counted in steps, if they are not simply `band`.
    band_at: Callable[[float], tuple[Pyomo, Pyomo]] | None = None

    def limits(self, state: State, t: int) -> Band:
        """The limits on the level after step t."""
        if t < self.steps[0]:
            return self.start, self.start
        if t < self.steps[-1] or is_coupled(state):
            return self.band
        if state.recovers_later:
            return self.eased_end or self.band
        return self.end or (self.start, self.start)

    def before(self, state: State, block: Pyomo, name: str, t: int) -> Pyomo:
        """The level at the start of step t."""
        if t == self.steps[0]:
            return self.start
        return level_carried_into(state, block.local_name, name, t)


def add_levels(state: State, block: Pyomo, levels: Mapping[str, Level], limit: str) -> None:
    """Add `block.level[id, step]` and its balance. `limit` names its band for users.

    In a state without levels of its own, that variable is empty.
    """

    def skips_steps(level: Level) -> bool:
        return level.only_rises and state.case.settings.product.endurance_min is None

    def balance(_: Pyomo, i: str, t: int) -> Pyomo:
        level = levels[i]
        first = max(level.steps[0], window_start(state, t)) if skips_steps(level) else t
        gain = pyo.quicksum(map(level.gain, range(first, t + 1)))
        return block.level[i, t] == level.retention * level.before(state, block, i, first) + gain

    state.levels[block.local_name] = levels
    if not state.has_own_levels:
        block.level = pyo.Var([])
        if not state.is_buffer:
            add_endurance(state, block, limit)
        return
    ends = {window.steps[-1] for window in state.windows}
    tracked = [
        (i, t)
        for i, level in levels.items()
        for t in level.steps
        if not skips_steps(level) or t == level.steps[-1] or t in ends
    ]
    block.level = pyo.Var(tracked, bounds=lambda _, i, t: levels[i].limits(state, t))
    block.balance = pyo.Constraint(tracked, rule=balance)
    rejoin_dispatch(state, block, (i for i, level in levels.items() if level.rejoins_dispatch))
    state.hints.name_limit(block.level, limit)
    state.hints.at_rest += [(block.level[i, t], levels[i].start) for i, t in tracked]
