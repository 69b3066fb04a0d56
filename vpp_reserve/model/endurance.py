"""Endurance: whenever a full activation is called, every level must last for that long.

For each activation from τ₁ to τ₂, with r the rate at which a device's power moves its level x:

    lower(τ₂) ≤ x_dispatch(τ₂) + ∫ (r_state − r_dispatch) dt ≤ upper(τ₂)

Times are counted in steps from the start of the model.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import groupby

import pyomo.environ as pyo

from vpp_reserve.case.settings import Product
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State


def add_endurance(state: State, block: Pyomo, limit: str) -> None:
    """Keep the levels of a block's devices within their limits in this state's activations."""
    table, length = block.local_name, activation_steps(state.case.settings.product)
    # An activation can run on into the next window, if that holds a quantity too.
    held = {t for window in state.windows if state.holds_in(window) for t in window.steps}
    likely: dict[tuple[object, ...], Pyomo] = {}
    others: dict[tuple[object, ...], Pyomo] = {}
    for name, level in state.levels[table].items():
        rows = _rows_of(state, table, name)
        for steps in _unbroken([t for t in level.steps if t in held]):
            for start, end in activation_times(steps, length):
                # The longest activations nearly always decide, and more output drains a level.
                is_longest = end - start >= min(length, len(steps)) - 1e-9
                for side, row in zip(("up", "down"), rows(start, end), strict=True):
                    chosen = likely if is_longest and side == state.name else others
                    chosen[name, side, math.ceil(end), start, end] = row
    block.endurance = pyo.Constraint(list(likely), rule=lambda _, *key: likely[key])
    block.lazy_endurance = pyo.Constraint(list(others), rule=lambda _, *key: others[key])
    state.hints.lazy.append((block.lazy_endurance, lambda index: index[:3]))
    state.hints.name_limit(block.endurance, limit)
    state.hints.name_limit(block.lazy_endurance, limit)


def activation_steps(product: Product) -> float:
    """How long a full activation must last, in steps."""
    assert product.endurance_min is not None
    return round(product.endurance_min / product.step_min, 9)


@cache
def activation_times(steps: range, length: float) -> list[tuple[float, float]]:
    """The start and end of each activation that can be the worst, of at most this length.

    All is linear within a step. So those are the activations with both ends on the edges of steps,
    and those of full length with one end on an edge.
    """
    times: list[tuple[float, float]] = []
    for edge in steps:
        times += [(edge, end) for end in range(edge + 1, min(edge + int(length), steps.stop) + 1)]
        if length % 1 and edge + length <= steps.stop:
            times.append((edge, edge + length))
        if length % 1 and edge + 1 - length >= steps.start:
            times.append((edge + 1 - length, edge + 1))
    return times


def between_edges(at_edge: Callable[[int], Pyomo], time: float) -> Pyomo:
    """Interpolate linearly between the values at the two edges of a step."""
    edge, part = int(time), time % 1
    return (1 - part) * at_edge(edge) + part * at_edge(edge + 1) if part else at_edge(edge)


def _rows_of(state: State, table: str, name: str) -> Callable[[float, float], tuple[Pyomo, Pyomo]]:
    """A function that gives one device's lower and upper constraint for an activation."""
    assert state.dispatch is not None
    activated, planned = state.levels[table][name], state.dispatch.levels[table][name]
    dispatch_level, kept = state.dispatch.block.component(table).level, planned.retention
    # A step's gain is net of the decay within it. Leaving decay out errs on the safe side.
    before_decay = 1 if kept == 1 else -math.log(max(kept, 1e-300)) / (1 - kept)
    extra = {t: before_decay * (activated.gain(t) - planned.gain(t)) for t in planned.steps}

    def at_edge(edge: int) -> Pyomo:
        return planned.start if edge == planned.steps.start else dispatch_level[name, edge - 1]

    def rows(start: float, end: float) -> tuple[Pyomo, Pyomo]:
        covered = range(int(start), math.ceil(end))
        moved = pyo.quicksum((min(end, t + 1) - max(start, t)) * extra[t] for t in covered)
        reached = between_edges(at_edge, end) + moved
        lower, upper = planned.band_at(end) if planned.band_at else planned.band
        return reached - lower >= 0, reached - upper <= 0

    return rows


def _unbroken(steps: list[int]) -> Iterator[range]:
    for _, numbered in groupby(enumerate(steps), lambda pair: pair[1] - pair[0]):
        run = [step for _, step in numbered]
        yield range(run[0], run[-1] + 1)
