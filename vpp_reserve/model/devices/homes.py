"""What the owners of home batteries do with them in a realisation, and what that leaves to us."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import Battery
from vpp_reserve.case.forecast import CHANGE
from vpp_reserve.uncertainty.realisation import Realisation

Part = Literal["own", "left", "undone", "more", "spare"]


@dataclass(frozen=True, eq=False)
class _Error:
    """How far a column of the forecast is off, with a row for each battery."""

    places: Ints  # in `Realisation.learnt`; −1 if it has no error
    forecast: Floats

    @classmethod
    def of(cls, case: Case, columns: Sequence[str]) -> "_Error":
        places = {error.column: place for place, error in enumerate(case.learnt.errors)}
        forecast = {name: case.per_step(name) for name in set(columns)}
        own = np.array([places.get(name, -1) for name in columns])
        return cls(own, np.array([forecast[name] for name in columns]))

    def __call__(self, learnt: Floats | None) -> Floats:
        if learnt is None or not learnt.size:
            return np.zeros(self.forecast.shape)
        return np.where(self.places[:, None] < 0, 0, learnt[self.places] - self.forecast)


class Homes:
    """Home batteries as arrays, with a row for each. A sign of 1 is upward, and −1 downward."""

    def __init__(self, case: Case, batteries: Sequence[Battery]) -> None:
        def column(name: str) -> Floats:
            return np.array([[getattr(x, name, 0)] for x in batteries], dtype=float)

        names = [str(battery.soc_profile) for battery in batteries]
        self.serves: Bools = case.each_in_service(x.in_service for x in batteries)
        self.e_kwh, self.most_kw, self.spare_kw = map(column, ("e_kwh", "most_kw", "spare_kw"))
        self.eta_charge, self.eta_discharge = column("eta_charge"), column("eta_discharge")
        self.limits = column("soc_min"), column("soc_max")
        self._level_error = _Error.of(case, names)
        self._change_error = _Error.of(case, [name + CHANGE for name in names])

        rows, edges_s = case.rows, case.edges_s
        times_s = np.append(rows.start_s, edges_s[-1])
        by_name = {name: rows.at(name, times_s) for name in set(names)}
        changes = {name: rows.columns[name + CHANGE] for name in set(names)}
        levels, hours = np.array([by_name[name] for name in names]), np.diff(times_s) / 3600
        ends = levels[:, :-1] + hours * np.array([changes[name] for name in names])
        per_h = (ends.clip(*self.limits) - levels[:, :-1].clip(*self.limits)) / hours
        steps = case.steps_of(rows)
        firsts = np.searchsorted(steps, np.arange(len(edges_s) - 1))
        self._mean_per_h = np.add.reduceat(per_h * hours, firsts, axis=1) / np.diff(edges_s) * 3600
        each = (
            self._wanted_kw(x).clip(-self.most_kw, self.most_kw)
            for x in (per_h, self._mean_per_h[:, steps])
        )
        # By row of the forecast: how far the owners' power lies above that of its step.
        self.swings_kw: Floats = np.subtract(*each) * self.serves[:, steps]
        at_edges = levels[:, np.append(firsts, -1)]
        # A promise holds in each row. So a step has its worst row's power, and keeps clear of the
        # level's dips and humps.
        part = (rows.start_s - edges_s[steps]) / np.diff(edges_s)[steps]
        bends = levels[:, :-1] - (1 - part) * at_edges[:, steps] - part * at_edges[:, steps + 1]
        self._worst_per_h, self._worst_level = {}, {}
        for sign in (1, -1):
            self._worst_per_h[sign] = sign * np.minimum.reduceat(sign * per_h, firsts, axis=1)
            dips = np.pad(np.minimum.reduceat(sign * bends, firsts, axis=1), ((0, 0), (1, 1)))
            self._worst_level[sign] = at_edges + sign * np.minimum(dips[:, :-1], dips[:, 1:])

    def of(self, part: Part, sign: int, learnt: Floats | None = None) -> Floats:
        """Return one quantity by step, given the drawn columns, or else at the forecast.

        `own` is the owners' power. A call can first have it `undone` if it runs the other way, then
        take `more`, and last a prototype's `spare`. `left` is the energy for it, at each edge.
        """
        if part == "left":
            error = self._level_error(learnt)
            level = self._worst_level[sign] + np.hstack([error, error[:, -1:]])
            return np.asarray(self.e_kwh * np.abs(level.clip(*self.limits) - self.limits[sign < 0]))
        per_h = self._mean_per_h if part == "own" else self._worst_per_h[sign]
        wanted_kw = self._wanted_kw(per_h + self._change_error(learnt))
        own_kw = wanted_kw.clip(-self.most_kw, self.most_kw)
        found_kw = {
            "own": own_kw,
            "undone": (-sign * own_kw).clip(min=0),
            "more": self.most_kw - (sign * own_kw).clip(min=0),
            "spare": self.spare_kw * (sign * wanted_kw <= self.most_kw),
        }[part]
        return np.asarray(found_kw * self.serves)

    def _wanted_kw(self, per_h: Floats) -> Floats:
        """The power that changes the state of charge at this rate."""
        stored_kw = self.e_kwh * per_h
        return np.asarray(
            -stored_kw * np.where(stored_kw > 0, 1 / self.eta_charge, self.eta_discharge)
        )

    def may_oppose(self, sign: int) -> Bools:
        """Mark the steps in which an owner's power can run against a call."""
        is_uncertain = self._change_error.places[:, None] >= 0
        return np.asarray(self.serves & (is_uncertain | (self.of("undone", sign) > 0)))


@dataclass(frozen=True, eq=False)
class HomeBounds:
    """The bound rule of one quantity of the homes, in the cells that are `kept`."""

    homes: Homes
    part: Part
    sign: int
    unit_places: Ints  # in `Realisation.working`, or −1 for a row that cannot fail
    kept: Bools

    def __call__(self, realisation: Realisation) -> tuple[Floats, Floats]:
        working = np.append(realisation.working, 1)[self.unit_places, None]
        values = (self.homes.of(self.part, self.sign, realisation.learnt) * working)[self.kept]
        return values if self.part in ("own", "left") else 0 * values, values
