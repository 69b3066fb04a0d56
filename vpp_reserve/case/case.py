"""Defines `Case`, the checked and frozen input of one assessment."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.correction import Correction
from vpp_reserve.case.devices import KINDS, NEVER, DeviceKind, EvSession
from vpp_reserve.case.feeder import Feeder
from vpp_reserve.case.fleet import Fleet
from vpp_reserve.case.forecast import BAND, BASELINE, PRICE, Forecast
from vpp_reserve.case.learnt import MEDIAN, Learnt
from vpp_reserve.case.settings import Product, Settings
from vpp_reserve.described import Described
from vpp_reserve.errors import Fault
from vpp_reserve.warning_codes import Warnings, forbidding

Frame = tuple[tuple[str, ...], ...]  # the header and rows of a table that is no file


@dataclass(frozen=True, eq=False)
class CaseFiles:
    """What a case was read from: the path of its settings, the overrides, and what files held."""

    path: Path
    overrides: Mapping[str, object]
    contents: Mapping[Path, bytes | Frame]


@dataclass(frozen=True, eq=False)
class Case(Described):
    """A fleet, its forecast and network, and the product to assess.

    `load_case` and `make_case` make one, and `change_case` a changed copy.
    """

    facts_from = "outputs.facts.case:case_facts"

    settings: Settings
    fleet: Fleet = field(repr=False)
    forecast: Forecast = field(repr=False)
    feeder: Feeder | None = field(default=None, repr=False)
    network_json: str | None = field(default=None, repr=False)
    warnings: Warnings = ()
    price_faults: tuple[Fault, ...] = ()  # these stop only a run that needs prices
    job_faults: tuple[Fault, ...] = ()  # these stop every job, but not the reading
    correction: Correction = field(default=(), repr=False)  # only the case of a run has one
    # With learnt sessions, the fleet's own are those of a typical past day.
    learnt: Learnt = field(default=Learnt(), repr=False)
    ends_as_it_began: bool = False  # as one of a day's windows does, whatever `soc_end` says
    # Of prototypes, by table and id: the standard deviation of their units' sizes, over the mean.
    size_spreads: Mapping[tuple[str, str], float] = field(default_factory=dict, repr=False)
    has_steady_cars: bool = False  # with prototypes: whether the dispatch charges all cars evenly
    # No argument, so that a copy with other values never claims the same files.
    files: CaseFiles | None = field(default=None, init=False, repr=False)

    @property
    def unfit_for_bid(self) -> Warnings:
        return forbidding(self.warnings)

    @property
    def corrects_for_ac(self) -> bool:
        return self.settings.network is not None and self.settings.network.ac == "correct"

    @property
    def edges_s(self) -> Floats:
        return step_edges_s(self.settings.product)

    @property
    def window(self) -> tuple[datetime, datetime]:
        """The start and end of delivery, on the local clock."""
        start, end = (datetime.fromtimestamp(t, UTC) for t in self.edges_s[[0, -1]])
        return start.astimezone(self.settings.zone), end.astimezone(self.settings.zone)

    @cached_property
    def devices(self) -> dict[str, tuple[Any, ...]]:
        """The devices that are there during the window, by table. Empty tables are left out."""
        start_s, end_s = self.edges_s[[0, -1]]
        found = {
            table: tuple(d for d in getattr(self.fleet, table) if d.is_there_during(start_s, end_s))
            for table in KINDS
        }
        return {table: devices for table, devices in found.items() if devices}

    @property
    def kinds(self) -> list[DeviceKind]:
        """The kinds of device that are there during the window, or that may be drawn for it."""
        may_come = ["ev_sessions"] if self.learnt.sessions and self.learnt.sessions.sessions else []
        return [KINDS[table] for table in KINDS if table in (*self.devices, *may_come)]

    @property
    def sessions_in_window(self) -> tuple[EvSession, ...]:
        return self.devices.get("ev_sessions", ())

    @property
    def has_prices(self) -> bool:
        if self.price_faults or PRICE not in self.forecast.columns:
            return False
        return bool(np.isfinite(self.per_step(PRICE)).all())

    @property
    def baseline_kw(self) -> Floats | None:
        """The net export that the dispatch must keep; None if it adapts, or none is chosen yet."""
        if self.settings.product.baseline == "adaptive" or BASELINE not in self.forecast.columns:
            return None
        return self.per_step(BASELINE)

    def with_baseline(self, baseline_kw: Floats | None) -> "Case":
        """Put a chosen baseline into the forecast, as a given one would be, or take it out."""
        rows = self.rows
        columns = {name: values for name, values in rows.columns.items() if name != BASELINE}
        if baseline_kw is not None:
            columns[BASELINE] = np.array(baseline_kw)[self.steps_of(rows)]
        return replace(self, forecast=replace(rows, columns=columns))

    @cached_property
    def rows(self) -> Forecast:
        """The window's forecast, in the stretches of time in each of which the promise holds."""
        edges_s = self.edges_s
        if self.settings.defaults.holds_in_each_row:
            return self.forecast.cut_at(edges_s)
        columns = {name: self.per_step(name) for name in self.forecast.columns}
        return Forecast(edges_s[:-1], edges_s[1:], columns)

    def steps_of(self, rows: Forecast) -> Ints:
        """Tell the step in which each of these rows lies."""
        return np.searchsorted(self.edges_s, (rows.start_s + rows.end_s) / 2) - 1

    def takes_lowest(self, column: str) -> bool:
        """Whether a step has the column's lowest row: a generator cannot save up for a lull."""
        return self.settings.defaults.holds_in_each_row and column in self._generator_profiles

    @cached_property
    def _generator_profiles(self) -> set[str | None]:
        profiles = {generator.profile for generator in self.fleet.generators}
        return profiles | {name + end for name in filter(None, profiles) for end in BAND}

    def per_step(self, column: str | None) -> Floats:
        """Return a forecast column's value in each step; ones for a device without a profile."""
        if column is None:
            return np.ones(self.settings.product.steps)
        if self.forecast.is_level(column):
            return self.forecast.within(self.edges_s).at(column, self.edges_s[:-1])
        if self.takes_lowest(column):
            return self.forecast.step_lows(column, self.edges_s)
        return self.forecast.step_means(column, self.edges_s)

    def in_service(self, column: str | None) -> Bools:
        """Mark the steps throughout which a row with this `in_service` is."""
        if column is None or column == NEVER:
            return np.full(self.settings.product.steps, column is None)
        return self.forecast.step_lows(column, self.edges_s) > 1 - 1e-9

    def each_in_service(self, columns: Iterable[str | None]) -> Bools:
        """Return a row of `in_service` for each entry. A column that repeats is read once."""
        names = list(columns)
        marks = {name: self.in_service(name) for name in set(names)}
        return np.array([marks[name] for name in names])

    def expected(self, column: str | None) -> Floats:
        """Return `per_step`, or the median of what may come if the column's error is learnt."""
        error = self.learnt.error_of(column)
        return self.per_step(column) if error is None else error.values[:, MEDIAN]


def step_edges_s(product: Product) -> Floats:
    """Return the start of each step and the end of the last, in seconds since 1970."""
    offsets_s = np.arange(product.steps + 1) * product.step_min * 60
    edges_s: Floats = product.start.timestamp() + offsets_s.round(3)
    return edges_s
