"""A cluster of similar devices, its prototype, and the case in which prototypes stand for them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from vpp_reserve.arrays import Bools, Floats, Ints
from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import KINDS, Device, EvSession, SummedSessions
from vpp_reserve.model.devices.car import reservoir_of
from vpp_reserve.prototypes.rules import Rule

# What failed devices take with them is taken to be normal, given their number. So their sizes'
# third moment, as a share of the mean's cube, must be small.
_MOST_LOPSIDED = 0.02
_MOST_UNITS = 10**6


@dataclass(frozen=True, eq=False)
class Cluster:
    rule: Rule
    rows: Ints  # among the rule's devices
    measure: int = 0  # which of the rule's sizes they are scaled by
    was_rescaled: bool = False

    @property
    def name(self) -> tuple[str, str]:
        """The prototype's table and id."""
        return self.rule.table, self.rule.devices[self.rows[0]].id

    @cached_property
    def size(self) -> Floats:
        return np.asarray(self.rule.sizes[self.rows, self.measure])

    @cached_property
    def traits(self) -> Floats:
        return self.rule.traits(self.rows, self.size)

    @cached_property
    def prototype(self) -> Device | None:
        """The device that all can follow; None if they are too unlike."""
        return self.device(np.ones(self.traits.shape[1], dtype=bool)) if self.size.all() else None

    @cached_property
    def bound(self) -> Device | None:
        """The device that can do all that they can together."""
        return self.device(np.zeros(self.traits.shape[1], dtype=bool))

    def device(self, takes_least: Bools) -> Device | None:
        """Make a device with the least of these traits, and the mean of the others."""
        first = self.rule.devices[self.rows[0]]
        if len(self.rows) == 1:
            return _as_units(self.rule, first, first.units)
        found = self.rule.prototype(self.rows, self.size, takes_least)
        if found is None or not self.rule.chance_of_absence(first):
            return found
        count = int(self.rule.units[self.rows].sum())
        is_even = self._size_moment(3) <= _MOST_LOPSIDED and count <= _MOST_UNITS
        return _as_units(self.rule, found, count) if is_even else None

    @cached_property
    def size_spread(self) -> float:
        """The standard deviation of the units' sizes over their mean, if they can be missing."""
        can_miss = self.rule.chance_of_absence(self.rule.devices[self.rows[0]])
        return round(math.sqrt(self._size_moment(2)), 9) if can_miss else 0.0

    def split(self, trait: int | None, pieces: int) -> list["Cluster"]:
        """Cut the range of a trait, or else of the size, into equal pieces."""
        values = self.size / self.rule.units[self.rows] if trait is None else self.traits[:, trait]
        if not np.ptp(values) > 1e-9 * np.abs(values).max():
            values = np.arange(len(values), dtype=float)
        piece = (pieces * (values - values.min()) / np.ptp(values)).astype(int).clip(max=pieces - 1)
        return [Cluster(self.rule, self.rows[piece == n], self.measure) for n in np.unique(piece)]

    @cached_property
    def spreads(self) -> Floats:
        """The range of each trait, as a share of its mean."""
        return np.asarray(np.ptp(self.traits, axis=0) / (np.abs(self.traits).mean(axis=0) + 1e-12))

    def in_valid_pieces(self) -> list["Cluster"]:
        """Split until each piece has a prototype. A single device is its own."""
        if self.prototype is not None and self.bound is not None:
            return [self]
        has_odd_sizes = self.rule.prototype(self.rows, self.size, self.spreads >= 0) is not None
        pieces = self.split(None if has_odd_sizes else int(self.spreads.argmax()), 2)
        return [valid for piece in pieces for valid in piece.in_valid_pieces()]

    def _size_moment(self, power: int) -> float:
        units = self.rule.units[self.rows]
        relative = self.size / units / (self.size.sum() / units.sum())
        return float(np.average((relative - 1) ** power, weights=units))


def _as_units(rule: Rule, whole: Device, count: int) -> Device:
    """Divide a device into units, which fail or stay away one by one."""
    if count == 1:
        return whole
    if isinstance(whole, EvSession):
        return SummedSessions.model_construct(**dict(whole), count=count)
    return KINDS[rule.table].resized(whole, 1 / count).model_copy(update={"count": count})


@dataclass(frozen=True, eq=False)
class PrototypeCase(Case):
    """A case in which each cluster's prototype has the place and the id of its first device."""

    real: Case | None = field(default=None, repr=False)
    clusters: tuple[Cluster, ...] = field(default=(), repr=False)
    # Fewer clusters, whose mean limits describe the fleet well enough for its prices.
    coarse_clusters: tuple[Cluster, ...] = field(default=(), repr=False)

    prices_steady_cars: bool = False  # whether they give so little that no price depends on them

    @classmethod
    def of(
        cls, real: Case, clusters: Sequence[Cluster], *, as_bound: bool = False
    ) -> "PrototypeCase":
        taken = {(one.rule.table, one.rule.devices[n].id) for one in clusters for n in one.rows}
        edges_s, devices = real.edges_s, []
        for table, own in real.devices.items():
            left = (device for device in own if (table, device.id) not in taken)
            # A car that is flexible in no step is only a load, which cannot change the reserve.
            is_listed = table == "ev_sessions" and any(x.rule.table == table for x in clusters)
            devices += [(table, x) for x in left if not is_listed or reservoir_of(x, edges_s)]
        for one in clusters:
            devices.append((one.rule.table, one.bound if as_bound else one.prototype))
        case = with_devices(real, devices)
        return cls(
            case.settings,
            case.fleet,
            case.forecast,
            learnt=case.learnt,
            ends_as_it_began=case.ends_as_it_began,
            has_steady_cars=case.has_steady_cars,
            size_spreads={one.name: one.size_spread for one in clusters},
            real=real,
            clusters=tuple(clusters),
        )


def with_devices(case: Case, devices: Iterable[tuple[str, Device | None]]) -> Case:
    tables: dict[str, list[Device | None]] = {table: [] for table in KINDS}
    for table, device in devices:
        tables[table].append(device)
    fleet = case.fleet.model_copy(update={table: tuple(own) for table, own in tables.items()})
    return replace(case, fleet=fleet)
