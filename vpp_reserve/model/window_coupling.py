"""How levels pass from one window of a day to the next.

The dispatch runs through the whole day. Each window's activation starts from the dispatch's level.
"""

from collections.abc import Iterable

import pyomo.environ as pyo

from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State


def is_coupled(state: State) -> bool:
    """Whether this is an activation that the dispatch goes on from, in a day of several windows."""
    return state.dispatch is not None and len(state.windows) > 1


def window_start(state: State, step: int) -> int:
    return next(window.steps.start for window in state.windows if step in window.steps)


def level_carried_into(state: State, table: str, name: str, step: int) -> Pyomo:
    """The level that a device has from the step before: at a window's start, the dispatch's."""
    source = (state.dispatch or state) if step == window_start(state, step) else state
    return source.block.component(table).level[name, step - 1]


def rejoin_dispatch(state: State, block: Pyomo, names: Iterable[str]) -> None:
    """Under `within-window`, let these devices end each activation at the dispatch's level."""
    if state.dispatch is None or not is_coupled(state) or state.recovers_later:
        return
    activated, planned = (
        one.block.component(block.local_name).level for one in (state, state.dispatch)
    )
    ends = [window.steps[-1] for window in state.windows if state.holds_in(window)]
    block.rejoin_dispatch = pyo.Constraint(
        list(names), ends, rule=lambda _, i, t: activated[i, t] == planned[i, t]
    )
