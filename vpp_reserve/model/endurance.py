"""Endurance: whenever a full activation is called, every level must last for that long.

For each activation from τ₁ to τ₂, with r the rate at which a device's power moves its level x:

    lower(τ₂) ≤ x_dispatch(τ₂) + ∫ (r_state − r_dispatch) dt ≤ upper(τ₂)

No device works against the call, so of the activations that end together the longest is the worst.
Where several products are called, each has been for its own endurance when they end together.
Times are counted in steps from the start of the model.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import groupby, pairwise
from typing import NamedTuple

import pyomo.environ as pyo

from vpp_reserve.case.activation import Sign
from vpp_reserve.model.hints import Pyomo
from vpp_reserve.model.state import State
from vpp_reserve.model.steering import not_lasting

_FEW_STEPS = 4


class Call(NamedTuple):
    """One call of the reserve, in full, from a start to an end."""

    start: float
    end: float
    first_step: int  # if the call began earlier, this step's power counts for that time too

    @property
    def spent(self) -> dict[int, float]:
        """For how many steps the power of each step counts."""
        start, end, first = self
        later = {t: min(end, t + 1) - t for t in range(first + 1, math.ceil(end))}
        return later | {first: min(end, first + 1) - start}


class Calls(tuple[Call, ...]):
    """The calls of a direction's products that end together: one for each state of its chain."""

    @property
    def key(self) -> tuple[float, ...]:
        """An index for its row, which begins with the step in which it ends."""
        return math.ceil(self[0].end), *(figure for call in self for figure in call)

    def spent(self) -> Iterator[tuple[int, int, float]]:
        """Yield a state's place in the chain, a step, and for how many steps that power counts."""
        each = [call.spent for call in self]
        for place, (own, later) in enumerate(pairwise([*each, {}])):
            for t, steps in own.items():
                if left := round(steps - later.get(t, 0), 9):
                    yield place, t, left


def add_endurance(state: State, block: Pyomo, limit: str) -> None:
    """Keep the levels of a block's devices within their limits in one direction's activations."""
    assert state.shift
    table, rows = block.local_name, list[tuple[tuple[object, ...], Pyomo, bool]]()
    for name, level in state.levels[table].items():
        rows_in = _rows_of(state, table, name)
        for calls, is_likely in calls_on(state, level.steps, is_one_way=level.is_one_way):
            for side, row in zip(Sign, rows_in(calls), strict=True):
                # An upward call drains a level, so its lower limit is the likely one.
                key = name, side.name.lower(), *calls.key
                rows.append((key, row, is_likely and side == state.shift.sign))
    add_call_rows(state, block, "endurance", rows, limit)


def add_call_rows(
    state: State,
    block: Pyomo,
    name: str,
    rows: Sequence[tuple[tuple[object, ...], Pyomo, bool]],
    limit: str,
) -> None:
    """Add rows, each with its index and whether it is likely to bind. The others are lazy.

    An index begins with the device, the side of its limit and the step.
    """
    for prefix, wanted in (("", True), ("lazy_", False)):
        own = {key: row for key, row, is_likely in rows if is_likely == wanted}
        component = pyo.Constraint(list(own), rule=lambda _, *key, own=own: own[key])
        block.add_component(prefix + name, component)
        state.hints.name_limit(component, limit)
    state.hints.lazy.append((component, lambda index: index[:3]))


def calls_on(state: State, flexible: range, *, is_one_way: bool) -> Iterator[tuple[Calls, bool]]:
    """Yield the calls that a device must last through, and whether they are likely to bind."""
    windows, shifts = state.called_windows, [one.shift for one in state.chain if one.shift]
    # An activation can run on into the next window, if that holds a quantity too.
    held, starts = {t for steps in windows for t in steps}, tuple(steps[0] for steps in windows)
    each_min = (shift.lasts_min(is_one_way=is_one_way) for shift in shifts)
    lengths = tuple(round(minutes / (60 * state.step_h), 9) for minutes in each_min)
    for steps in _unbroken([t for t in flexible if t in held]):
        for calls in _worst_together(steps, lengths, starts):
            # The rows of calls that began before their window seldom bind, so they are lazy.
            # Where there are only a few, adding them at once is quicker than a second solve.
            call = calls[0]
            is_first = call.first_step == steps.start
            is_early = is_first and (lengths[0] <= _FEW_STEPS or call.end == steps.start)
            yield calls, call.start >= call.first_step or is_early


@cache
def _worst_together(
    steps: range, lengths: tuple[float, ...], window_starts: Sequence[int]
) -> tuple[Calls, ...]:
    """Join each product's worst calls with those of the others that end at the same time."""

    def beside(call: Call, length: float) -> Call:
        start = round(call.end - length, 9)
        first = call.first_step if call.start < call.first_step else steps.start
        if start >= first:
            return Call(start, call.end, int(start))
        return Call(start if first in window_starts else first, call.end, first)

    found = (
        Calls(call if other == length else beside(call, other) for other in lengths)
        for length in lengths
        for call in worst_calls(steps, length, window_starts)
    )
    return tuple(dict.fromkeys(found))


@cache
def worst_calls(steps: range, length: float, window_starts: Sequence[int]) -> tuple[Call, ...]:
    """List the activations that can be the worst for a device that is flexible in these steps.

    All is linear within a step, so each has an end on an edge. One that is under way when a window
    starts has its full length all the same. Others begin no sooner than the device is flexible.
    """
    found = []
    for edge in steps:
        if edge in window_starts:
            ends = range(edge, min(math.ceil(edge + length), steps.stop + 1))
            found += [Call(end - length, end, edge) for end in ends]
        if edge + length <= steps.stop:
            found.append(Call(edge, edge + length, edge))
        start = edge + 1 - length
        if start > steps.start and length % 1:
            found.append(Call(start, edge + 1, int(start)))
        elif start < steps.start and steps.start not in window_starts:
            found.append(Call(steps.start, edge + 1, steps.start))
    return tuple(found)


def between_edges(at_edge: Callable[[int], Pyomo], time: float) -> Pyomo:
    """Interpolate linearly between the values at the two edges of a step."""
    edge, part = int(time), time % 1
    return (1 - part) * at_edge(edge) + part * at_edge(edge + 1) if part else at_edge(edge)


def _rows_of(state: State, table: str, name: str) -> Callable[[Calls], tuple[Pyomo, Pyomo]]:
    """A function that gives one device's lower and upper constraint for an activation."""
    assert state.dispatch is not None
    activated, planned = state.levels[table][name], state.dispatch.levels[table][name]
    dispatch_level, kept = state.dispatch.block.component(table).level, planned.retention
    # A step's gain already allows for decay within it. Undo that: ignoring decay is the safe side.
    before_decay = 1 if kept == 1 else -math.log(max(kept, 1e-300)) / (1 - kept)
    extra = [
        {t: before_decay * (own.gain(t) - planned.gain(t)) for t in planned.steps}
        for own in (one.levels[table][name] for one in state.chain)
    ]

    def at_edge(edge: int) -> Pyomo:
        return planned.start if edge == planned.steps.start else dispatch_level[name, edge - 1]

    def rows(calls: Calls) -> tuple[Pyomo, Pyomo]:
        end = calls[0].end
        moved = pyo.quicksum(steps * extra[place][t] for place, t, steps in calls.spent())
        reached = between_edges(at_edge, end) + moved
        lower, upper = activated.band_at(end) if activated.band_at else activated.band
        slack = not_lasting(state, table, name, math.ceil(end))
        return reached - lower + slack >= 0, reached - upper - slack <= 0

    return rows


def _unbroken(steps: list[int]) -> Iterator[range]:
    for _, numbered in groupby(enumerate(steps), lambda pair: pair[1] - pair[0]):
        run = [step for _, step in numbered]
        yield range(run[0], run[-1] + 1)
