"""EVs: each charger is a store, which has the limits of the visit that is drawn for it.

A listed session is a charger with one visit. A charger that is learnt from history has one for each
past day on which it was used. Without a visit, all of a store's limits are 0. `car.py` gives a
session's limits, and `storage.py` the energy balance.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array

from vpp_reserve.case.devices import Controllable, EvSession
from vpp_reserve.model.device_level import Band
from vpp_reserve.model.devices.car import due_kwh, fixed_draws_kw, reservoir_of, steady_shifts_kw
from vpp_reserve.model.devices.storage import Reservoir, add_storage, stored_energy
from vpp_reserve.model.hints import NO_STORE, Pyomo, VisitBounds
from vpp_reserve.model.levels import limits_after
from vpp_reserve.model.state import State

STEADY_CARS = "all cars"  # the id of the one device that they then are

# Sessions that differ only in these columns can share a store. Any other column may be a
# coefficient, which z must never move.
_ONLY_IN_BOUNDS = {
    *("id", "arrival", "departure", "soc_arrival", "soc_min"),
    *("e_kwh", "energy_kwh", "charge_kw", "discharge_kw"),
}


class _Session(NamedTuple):
    """A session that can be drawn."""

    row: EvSession
    charger: str
    visit: int  # its place in `Realisation.visits`
    is_in_forecast: bool


@dataclass(frozen=True)
class _Store:
    """Stands for sessions of one charger, of which at most one is drawn.

    Learnt stores lend each other their duals, which makes cuts ten times as tight. That needs the
    same columns in all of them. A listed session is there in most draws and needs no such help, so
    its store has no `number`, and only the columns that it uses.
    """

    name: str
    number: int  # for `VisitBounds.stores`, or NO_STORE
    steps: range
    cars: Mapping[int, Reservoir]  # by visit


class _Bounds:
    """Collects variables with their bounds in each visit."""

    def __init__(self, dispatch_block: Pyomo) -> None:
        self.dispatch_block = dispatch_block
        self.variables: list[Pyomo] = []
        self._stores: list[int] = []
        self._cells: list[tuple[int, int, float, float]] = []

    def add(self, variable: Pyomo, store: int, by_visit: Mapping[int, Band]) -> None:
        self._cells += [(len(self.variables), visit, *ends) for visit, ends in by_visit.items()]
        self.variables.append(variable)
        self._stores.append(store)

    def pinned(self, key: tuple[object, ...], store: int, by_visit: Mapping[int, float]) -> Pyomo:
        """A variable that adds up the values of the drawn visits. All states share it."""
        drawn = self.dispatch_block.drawn
        if key not in drawn.keys():  # noqa: SIM118
            self.add(drawn[key], store, {visit: (x, x) for visit, x in by_visit.items()})
        return drawn[key]

    def present(self, store: _Store) -> Pyomo:
        """1 if one of the store's visits is drawn, and else 0."""
        return self.pinned(("present", store.name), store.number, dict.fromkeys(store.cars, 1.0))

    def limit(self, key: tuple[object, ...], store: _Store, by_visit: Mapping[int, float]) -> Pyomo:
        """The value of the store's drawn visit. A listed session needs no variable for that."""
        if store.number == NO_STORE:
            (value,) = by_visit.values()
            return value * self.present(store)
        return self.pinned((*key, store.name), store.number, by_visit)

    def rule(self, visits: int) -> VisitBounds:
        cells, shape = np.reshape(self._cells, (-1, 4)).T, (len(self.variables), visits)
        places = cells[0].astype(np.int64), cells[1].astype(np.int64)
        lower, upper = (csr_array((values, places), shape=shape) for values in cells[2:])
        return VisitBounds(lower, upper, np.array(self._stores, dtype=np.int64))


def add_block(state: State, block: Pyomo, listed: Sequence[EvSession]) -> None:
    if state.dispatch is None:
        block.drawn = pyo.Var(pyo.Any, dense=False)
    bounds = _Bounds(state.in_dispatch(block))
    sessions = _sessions(state, listed)
    stores = [] if state.case.has_steady_cars else _stores(state, sessions)
    _add_fixed_draws(state, sessions, bounds)
    if state.case.has_steady_cars:
        _add_steady_cars(state, block, sessions, bounds)
    add_storage(state, block, {store.name: _enclosing(store, bounds) for store in stores})
    for store in stores:
        _bound_by_visit(state, block, store, bounds)
    if len(state.windows) > 1 and state.has_own_levels:
        _couple_windows(state, block, stores, bounds)
    learnt = state.case.learnt.sessions
    visits = len(learnt.visit_charger if learnt else listed)
    state.hints.uncertain_bounds.append((bounds.variables, bounds.rule(visits)))


def _sessions(state: State, listed: Sequence[EvSession]) -> list[_Session]:
    if (learnt := state.case.learnt.sessions) is None:
        return [_Session(row, row.id, n, is_in_forecast=True) for n, row in enumerate(listed)]
    typical = set(learnt.typical.tolist())
    return [
        _Session(row, learnt.chargers[learnt.visit_charger[visit]], visit, visit in typical)
        for row, visit in zip(learnt.sessions, learnt.session_visit.tolist(), strict=True)
    ]


def _stores(state: State, sessions: Sequence[_Session]) -> list[_Store]:
    """Deal each charger's flexible sessions to as few stores as can stand for them.

    A store is named after the session that it has in the forecast, or else after its charger.
    """
    columns = [name for name in EvSession.model_fields if name not in _ONLY_IN_BOUNDS]
    if any(product.one_way_endurance_min for product in state.problem.products):
        columns.append("is_one_way")
    cars: defaultdict[tuple[object, ...], dict[int, Reservoir]] = defaultdict(dict)
    dealt, edges_s, ids = Counter[tuple[object, ...]](), state.case.edges_s, {}
    for row, charger, visit, is_in_forecast in sessions:
        if car := reservoir_of(row, edges_s):
            alike = charger, *(getattr(row, name) for name in columns)
            key = *alike, dealt[visit, alike]  # the sessions of one visit need a store each
            dealt[visit, alike] += 1
            cars[key][visit] = car
            if is_in_forecast:
                ids[key] = row.id
    stores, taken = [], set(ids.values())
    for number, (key, own) in enumerate(cars.items()):
        name = ids.get(key, f"{key[0]} #{number + 1}")
        while key not in ids and name in taken:
            name += "#"
        if state.case.learnt.sessions:
            stores.append(_Store(name, number, state.steps, own))
        else:
            (car,) = own.values()
            stores.append(_Store(name, NO_STORE, car.steps, own))
    return stores


def _add_fixed_draws(state: State, sessions: Sequence[_Session], bounds: _Bounds) -> None:
    """Add what the cars draw, at each bus, in steps that they cover only in part."""
    draws_kw: defaultdict[tuple[int | None, int], defaultdict[int, float]]
    draws_kw, edges_s = defaultdict(lambda: defaultdict(float)), state.case.edges_s
    for session in sessions:
        for t, draw_kw in fixed_draws_kw(session.row, edges_s).items():
            draws_kw[session.row.bus, t][session.visit] += draw_kw
    for (bus, t), by_visit in draws_kw.items():
        state.p_kw[bus, t].append(-bounds.pinned(("fixed_kw", str(bus), t), NO_STORE, by_visit))


def _add_steady_cars(
    state: State, block: Pyomo, sessions: Sequence[_Session], bounds: _Bounds
) -> None:
    """Let all cars be one device, whose dispatch charges each evenly. Their shifts then add up."""
    draws_kw, shifts_kw = ([defaultdict[int, float](float) for _ in state.steps] for _ in range(2))
    # One bound holds for all the products that are called, so it has the strictest terms of any.
    called = [one.shift for one in state.chain if one.shift]
    shift = replace(called[0], ramp_min=min(one.ramp_min for one in called)) if called else None
    for row, _, visit, _ in sessions:
        if car := reservoir_of(row, state.case.edges_s):
            each_kw = steady_shifts_kw(car, shift, state.step_h).tolist() if shift else []
            for t, shift_kw in zip_longest(car.steps, each_kw, fillvalue=0):
                draws_kw[t][visit] += row.rate_kw
                shifts_kw[t][visit] += shift_kw
    block.shift_kw = pyo.Var(state.steps if state.shift else [])
    for t in state.steps:
        p_kw = -bounds.pinned(("steady_kw", t), NO_STORE, draws_kw[t])
        if state.shift:
            bounds.add(block.shift_kw[t], NO_STORE, {v: (0, kw) for v, kw in shifts_kw[t].items()})
            p_kw += state.shift.sign.value * block.shift_kw[t]
        state.control(block, Controllable(id=STEADY_CARS), t, p_kw)
    state.hints.name_limit(block.shift_kw, "flexibility")


def _enclosing(store: _Store, bounds: _Bounds) -> Reservoir:
    """The narrowest limits that leave room for each of the store's visits."""
    cars = list(store.cars.values())

    def band_at(time: float) -> tuple[Pyomo, Pyomo]:
        least_kwh = {visit: car.band_at(time)[0] for visit, car in store.cars.items()}
        most_kwh = {visit: car.band_kwh[1] for visit, car in store.cars.items()}
        return (
            bounds.limit(("least_kwh", time), store, least_kwh),
            bounds.limit(("most_kwh",), store, most_kwh),
        )

    return Reservoir(
        device=cars[0].device.model_copy(update={"id": store.name}),
        steps=store.steps,
        charge_kw=max(car.charge_kw for car in cars),
        discharge_kw=max(car.discharge_kw for car in cars),
        start_kwh=0.0,
        band_kwh=_widest(car.band_kwh for car in cars),
        end_kwh=_widest(car.end_kwh for car in cars),
        eased_end_kwh=_widest(car.eased_end_kwh for car in cars),
        present=bounds.present(store),
        activation_band_kwh=band_at,
        rejoins_dispatch=False,
    )


def _widest(bands: Iterable[Band | None]) -> Band:
    lows, highs = zip(*filter(None, bands), strict=True)
    return min(lows), max(highs)


def _bound_by_visit(state: State, block: Pyomo, store: _Store, bounds: _Bounds) -> None:
    """Give the store's power and energy the limits of the visit that is drawn."""
    name, number = store.name, store.number
    levels = {visit: stored_energy(state, block, car) for visit, car in store.cars.items()}
    for t in store.steps:
        cars = [(visit, car) for visit, car in store.cars.items() if t in car.steps]
        bounds.add(block.charge_kw[name, t], number, {v: (0, car.charge_kw) for v, car in cars})
        if (name, t) in block.discharge_kw:
            limits_kw = {visit: (0.0, car.discharge_kw) for visit, car in cars}
            bounds.add(block.discharge_kw[name, t], number, limits_kw)
        if (name, t) in block.level:
            limits_kwh = {visit: limits_after(state, level, t) for visit, level in levels.items()}
            bounds.add(block.level[name, t], number, limits_kwh)


def _couple_windows(state: State, block: Pyomo, stores: Sequence[_Store], bounds: _Bounds) -> None:
    """Keep the cars charging through each window of a day."""
    block.window_ends, edges_s = pyo.ConstraintList(), state.case.edges_s
    for window in state.called_windows:
        for store in stores:
            each = ((v, due_kwh(state, car, window, edges_s)) for v, car in store.cars.items())
            if not (by_visit := {visit: kwh for visit, kwh in each if kwh is not None}):
                continue
            before_kwh, after_kwh = 0, block.level[store.name, min(window[-1], store.steps[-1])]
            if state.dispatch is not None and window.start > store.steps.start:
                before_kwh = bounds.dispatch_block.level[store.name, window.start - 1]
            owed_kwh = bounds.limit(("due_kwh", state.name, window.start), store, by_visit)
            block.window_ends.add(after_kwh - before_kwh - owed_kwh >= 0)
