"""EVs whose sessions are drawn from history: a store for each charger, whose limits follow z.

In every draw, a store has just the limits that `ev_sessions.py` would give the session that it
drew. Its energy is counted from that of the session's first flexible step.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array

from vpp_reserve.case.devices import EvSession
from vpp_reserve.case.learnt import LearntSessions
from vpp_reserve.model.devices.ev_sessions import due_kwh, fixed_draws_kw, reservoir_of
from vpp_reserve.model.devices.storage import Reservoir, add_storage, stored_energy
from vpp_reserve.model.endurance import call_steps, worst_calls
from vpp_reserve.model.hints import Pyomo, VisitBounds
from vpp_reserve.model.levels import limits_after
from vpp_reserve.model.state import State

# These enter equations as coefficients, so sessions that differ in them cannot share a store.
_COEFFICIENTS: tuple[str, ...] = (
    "bus",
    "eta_charge",
    "eta_discharge",
    "wear_per_mwh",
    "ramp_kw_per_min",
)

Choices = dict[int, Reservoir]  # the sessions that one store can stand for, by visit


def add_block(state: State, block: Pyomo, _: Sequence[EvSession]) -> None:
    learnt = state.case.learnt.sessions
    assert learnt is not None
    choices, bounds = _choices(state, learnt), _Bounds([], [], [])
    if state.dispatch is None:
        _add_fixed_draws(state, block, learnt, bounds)
        _add_endurance_limits(state, block, choices, bounds)
    planned = (state.dispatch or state).block.component(block.local_name)
    for (bus, t), draw_kw in planned.fixed_kw.items():
        state.p_kw[None if bus == "" else bus, t].append(-draw_kw)

    stores = {name: _widest(state, planned, name, own) for name, own in choices.items()}
    add_storage(state, block, stores)
    for number, (name, own) in enumerate(choices.items()):
        levels = {visit: stored_energy(state, block, one) for visit, one in own.items()}
        for t in state.steps:
            flexible = {visit: one for visit, one in own.items() if t in one.steps}
            charge = {visit: (0.0, one.charge_kw) for visit, one in flexible.items()}
            bounds.add(block.charge_kw[name, t], number, charge)
            if (name, t) in block.discharge_kw:
                discharge = {visit: (0.0, one.discharge_kw) for visit, one in flexible.items()}
                bounds.add(block.discharge_kw[name, t], number, discharge)
            if (name, t) in block.level:
                gained = {v: _less(limits_after(state, x, t), x.start) for v, x in levels.items()}
                bounds.add(block.level[name, t], number, gained)
    if len(state.windows) > 1 and state.has_own_levels:
        _couple_windows(state, block, planned, choices, bounds)
    state.hints.uncertain_bounds.append((bounds.variables, bounds.rule(len(learnt.visit_charger))))


@dataclass
class _Bounds:
    """Collects variables with their bounds in each visit. Without a visit, both are 0."""

    variables: list[Pyomo]
    stores: list[int]
    cells: list[tuple[int, int, float, float]]

    def add(self, variable: Pyomo, store: int, by_visit: dict[int, tuple[float, float]]) -> None:
        self.cells += [(visit, len(self.variables), *ends) for visit, ends in by_visit.items()]
        self.variables.append(variable)
        self.stores.append(store)

    def rule(self, visits: int) -> VisitBounds:
        cells, shape = np.reshape(self.cells, (-1, 4)).T, (len(self.variables), visits)
        places = cells[1].astype(np.int64), cells[0].astype(np.int64)
        lower, upper = (csr_array((values, places), shape=shape) for values in cells[2:])
        return VisitBounds(lower, upper, np.array(self.stores, dtype=np.int64))


def _choices(state: State, learnt: LearntSessions) -> dict[str, Choices]:
    """Deal each charger's flexible sessions to as few stores as can stand for them."""
    found: defaultdict[tuple[object, ...], Choices] = defaultdict(dict)
    dealt, edges_s = Counter[tuple[object, ...]](), state.case.edges_s
    columns = _COEFFICIENTS
    if state.case.settings.product.one_way_endurance_min is not None:
        columns += ("is_one_way",)
    for visit, session in zip(learnt.session_visit.tolist(), learnt.sessions, strict=True):
        if reservoir := reservoir_of(state, session, edges_s):
            charger = learnt.chargers[learnt.visit_charger[visit]]
            key = charger, *(getattr(session, name) for name in columns)
            found[*key, dealt[visit, key]][visit] = reservoir
            dealt[visit, key] += 1
    return {f"{key[0]} #{number}": own for number, (key, own) in enumerate(found.items(), 1)}


def _widest(state: State, planned: Pyomo, name: str, own: Choices) -> Reservoir:
    """Make a store that is flexible throughout, with room for any of its sessions."""
    lows, highs = zip(*(_less(one.band_kwh, one.start_kwh) for one in own.values()), strict=True)
    band_kwh = min(lows), max(highs)
    return Reservoir(
        device=next(iter(own.values())).device.model_copy(update={"id": name}),
        steps=state.steps,
        charge_kw=max(one.charge_kw for one in own.values()),
        discharge_kw=max(one.discharge_kw for one in own.values()),
        start_kwh=0.0,
        band_kwh=band_kwh,
        end_kwh=band_kwh,
        drawn_band_kwh=partial(_drawn_band_kwh, planned, name),
    )


def _drawn_band_kwh(planned: Pyomo, name: str, time: float) -> tuple[Pyomo, Pyomo]:
    return planned.least_kwh[name, time], planned.most_kwh[name]


def _add_fixed_draws(state: State, block: Pyomo, learnt: LearntSessions, bounds: _Bounds) -> None:
    """Pin what the cars draw, at each bus, in steps that they cover only in part."""
    draws_kw: defaultdict[tuple[object, int], defaultdict[int, float]]
    draws_kw, edges_s = defaultdict(lambda: defaultdict(float)), state.case.edges_s
    for visit, session in zip(learnt.session_visit.tolist(), learnt.sessions, strict=True):
        for t, draw_kw in fixed_draws_kw(session, edges_s).items():
            draws_kw["" if session.bus is None else session.bus, t][visit] += draw_kw
    block.fixed_kw = pyo.Var(list(draws_kw))
    for key, by_visit in draws_kw.items():
        bounds.add(block.fixed_kw[key], -1, {visit: (kw, kw) for visit, kw in by_visit.items()})


def _add_endurance_limits(
    state: State, block: Pyomo, choices: dict[str, Choices], bounds: _Bounds
) -> None:
    """Pin the limits on the energy that an activation may leave, for each time that one can end.

    Before and after a session's flexible steps they are those of its ends, which adds no limit.
    """
    product, starts = state.case.settings.product, tuple(w.steps[0] for w in state.windows)
    if product.endurance_min is None:
        return
    lengths = {call_steps(product, is_one_way=is_one_way) for is_one_way in (False, True)}
    ends = sorted({call.end for n in lengths for call in worst_calls(state.steps, n, starts)})
    block.least_kwh, block.most_kwh = pyo.Var(list(choices), ends), pyo.Var(list(choices))

    def pinned(own: Choices, side: int, time: float) -> dict[int, tuple[float, float]]:
        found = {}
        for visit, one in own.items():
            limit_kwh = one.band_at(min(max(time, one.steps.start), one.steps.stop))[side]
            found[visit] = _less((limit_kwh, limit_kwh), one.start_kwh)
        return found

    for number, (name, own) in enumerate(choices.items()):
        bounds.add(block.most_kwh[name], number, pinned(own, 1, 0))
        for end in ends:
            bounds.add(block.least_kwh[name, end], number, pinned(own, 0, end))


def _couple_windows(
    state: State, block: Pyomo, planned: Pyomo, choices: dict[str, Choices], bounds: _Bounds
) -> None:
    """Keep the cars charging through each window of a day, by the rule of `ev_sessions.py`."""
    is_dispatch = state.dispatch is None
    windows = [window for window in state.windows if is_dispatch or state.holds_in(window)]
    block.due_kwh = pyo.Var(list(choices), range(len(windows)))
    block.window_ends = pyo.ConstraintList()
    for number, (name, own) in enumerate(choices.items()):
        for place, window in enumerate(windows):
            gains_kwh = {visit: due_kwh(state, one, window) for visit, one in own.items()}
            by_visit = {visit: (kwh, kwh) for visit, kwh in gains_kwh.items() if kwh is not None}
            bounds.add(block.due_kwh[name, place], number, by_visit)
            first, last = window.steps[0], window.steps[-1]
            before_kwh = 0 if is_dispatch or not first else planned.level[name, first - 1]
            block.window_ends.add(
                block.level[name, last] - before_kwh - block.due_kwh[name, place] >= 0
            )


def _less(band_kwh: tuple[float, float], start_kwh: float) -> tuple[float, float]:
    return band_kwh[0] - start_kwh, band_kwh[1] - start_kwh
