"""Chooses a case's prototypes, by splitting the clusters that lose most.

The duals of the reserve rows, and of a connection's, put a price on each step's power. At those
prices the devices come apart, and a cluster loses what its bound is worth beyond its prototype. The
sum of these losses bounds that of the whole fleet (a Lagrangian bound).
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import KINDS, Device
from vpp_reserve.case.problem import Problem
from vpp_reserve.model.devices.ev_sessions import STEADY_CARS
from vpp_reserve.prototypes.cluster import Cluster, PrototypeCase
from vpp_reserve.prototypes.heat_pumps import HeatPumps
from vpp_reserve.prototypes.prices import Priced
from vpp_reserve.prototypes.rules import Batteries, Cars, Generators, HomeBatteries, Rule

RULES: tuple[type[Rule], ...] = (Generators, Batteries, HomeBatteries, Cars, HeatPumps)
FEWEST_DEVICES = 200
MOST_LOSS = 0.5  # of the tolerance; the rest is left for the draws
_MOST_LOSS_IF_ASKED = 0.02  # the same, where that loss decides whether a position is held
_PRICED_GAIN = 2  # tolerances, by which the devices that are priced may overstate the fleet
_PRICED_CARS = 4  # tolerances of the reserve that steady cars, which forgo nothing, may give there
_MOST_KEPT = 0.5  # of the devices; more prototypes would not be worth their loss
_LARGE_UNIT = 0.01  # of the fleet's power; its outage is too large to stand in for another's
_FEWEST_CLUSTERS = 12  # of each kind, as prices also depend on limits that the quantity does not
_SIZE_WEIGHT = 4  # makes a standard deviation comparable to a range
_MOST_PIECES = 5
_MANY_CARS = 100  # chargers that are learnt, or sessions in a day
_MOST_LOSS_OF_CARS = 0.8  # of what all prototypes may lose


def with_prototypes(problem: Problem, *, for_schedule: bool = False) -> Problem:
    """Stand prototypes in for each large fleet without a network or a baseline.

    Cars that charge evenly would not be the cheapest, so `for_schedule` leaves them free.
    """
    if not problem.tolerance or problem.has_baseline or not problem.is_held.any():
        return problem
    members = tuple(_chosen(problem.only([n])) for n in range(len(problem.members)))
    if members == problem.members:
        return problem
    if for_schedule:
        members = tuple(replace(case, has_steady_cars=False) for case in members)
    return replace(problem, members=members, has_prototypes=True)


def as_bound(problem: Problem, *, coarse: bool = False) -> Problem:
    """Give the prototypes the mean limits of their devices. No operation of those gives more."""
    members = (
        PrototypeCase.of(
            replace(case.real, has_steady_cars=coarse and case.prices_steady_cars),
            case.coarse_clusters if coarse else case.clusters,
            as_bound=True,
        )
        if isinstance(case, PrototypeCase) and case.real
        else case
        for case in problem.members
    )
    return replace(problem, members=tuple(members))


def _chosen(problem: Problem) -> Case:
    (case,) = problem.members
    if case.feeder or isinstance(case, PrototypeCase):
        return case
    learnt = case.learnt.sessions
    # In a day, hardly two cars are plugged in for the same steps, as those of a cluster must be.
    cars = len(learnt.chargers if learnt else case.sessions_in_window * (len(problem.windows) > 1))
    if cars >= _MANY_CARS and problem.has_endurance:
        steady = replace(problem, members=(replace(case, has_steady_cars=True),))
        if found := _refined_until_near(steady):
            return found
    return (_size(case) >= FEWEST_DEVICES and _refined_until_near(problem)) or case


def _size(case: Case) -> int:
    tables = {kind.table for kind in case.kinds if kind.is_controllable}
    tables -= {"ev_sessions"} if case.has_steady_cars else set()
    return sum(len(case.devices.get(table, ())) for table in tables)


def _refined_until_near(problem: Problem) -> PrototypeCase | None:
    """Split clusters until they lose little. None if that takes too many, or the cars lose much."""
    (case,), cars_kw = problem.members, None
    earlier: list[tuple[float, tuple[Cluster, ...]]] = []
    clusters = list(_first_clusters(problem)) if _size(case) >= FEWEST_DEVICES else []
    while clusters or case.has_steady_cars:
        found = PrototypeCase.of(case, clusters)
        if clusters and _size(found) > _MOST_KEPT * _size(case):
            clusters, earlier = [], []
            continue
        if (priced := Priced.of(replace(problem, members=(found,)))) is None:
            break
        cars_kw = _loss_of_steady_cars_kw(priced) if cars_kw is None else cars_kw
        mixed = [one for one in clusters if len(one.rows) > 1]
        own_kw = np.array([priced.worth_kw.get(one.name, 0) for one in mixed])
        most_kw = priced.of_others([(one.rule.table, one.bound) for one in mixed])
        losses_kw = (most_kw - own_kw).clip(min=0)
        earlier.append((bound_kw := priced.total_kw + losses_kw.sum() + cars_kw, found.clusters))
        is_decisive = priced.total_kw < problem.asked_kw <= bound_kw
        share = _MOST_LOSS_IF_ASKED if is_decisive else MOST_LOSS
        allowed_kw = share * problem.tolerance * priced.total_kw + 1e-6
        if cars_kw > _MOST_LOSS_OF_CARS * allowed_kw:
            break
        if losses_kw.sum() + cars_kw <= allowed_kw:
            near_kw = (1 + _PRICED_GAIN * problem.tolerance) * bound_kw
            coarse = next(own for kw, own in earlier if kw <= near_kw)
            steady_kw = priced.worth_kw.get(("ev_sessions", STEADY_CARS), math.inf)
            is_small = steady_kw <= _PRICED_CARS * problem.tolerance * priced.total_kw
            return replace(found, coarse_clusters=coarse, prices_steady_cars=is_small)
        clusters = [one for one in clusters if len(one.rows) == 1]
        clusters += _refined(priced, mixed, own_kw, losses_kw, allowed_kw - cars_kw)
    return None


def _loss_of_steady_cars_kw(priced: Priced) -> float:
    """Bound it at the forecast and, for a window by itself, in a bad draw too.

    Free cars make a day's draws take hours. So a day and its windows put up with more there.
    """
    (case,) = priced.problem.members
    if not case.has_steady_cars:
        return 0
    is_alone = len(priced.problem.windows) == 1 and not case.ends_as_it_began
    bad = Priced.of(priced.problem, in_bad_draw=True) if is_alone else None
    return max(map(_gain_of_free_cars_kw, filter(None, (priced, bad))))


def _gain_of_free_cars_kw(priced: Priced) -> float:
    (case,), table = priced.problem.members, "ev_sessions"
    cars = case.sessions_in_window
    if learnt := case.learnt.sessions:
        cars = tuple(compress(learnt.sessions, np.isin(learnt.session_visit, learnt.typical)))
    free_kw = priced.of_others([(table, car) for car in cars]).sum()
    return max(0.0, float(free_kw - priced.worth_kw.get((table, STEADY_CARS), 0)))


def _first_clusters(problem: Problem) -> Iterator[Cluster]:
    case = problem.members[0]
    powers_kw = {
        table: [(x, getattr(x, KINDS[table].power_column)) for x in devices]
        for table, devices in case.devices.items()
        if KINDS[table].is_controllable
    }
    total_kw = sum(kw * x.units for own in powers_kw.values() for x, kw in own)
    for kind in RULES:
        if case.settings.connection.has_limits and not kind.keeps_net_export:
            continue
        each = powers_kw.get(kind.table, [])
        if not (small := [device for device, kw in each if kw <= _LARGE_UNIT * total_kw]):
            continue
        rule = kind(problem, small)
        rows = defaultdict[Hashable, list[int]](list)
        for row, key in enumerate(rule.keys):
            rows[key].append(row)
        clusters = [Cluster(rule, np.array(own)) for own in rows.values()]
        while clusters and len(clusters) < _FEWEST_CLUSTERS:
            widest = max(clusters, key=lambda one: one.size.sum() * _widest_spread(one)[0])
            spread, trait = _widest_spread(widest)
            if spread < 1e-9:
                break
            clusters.remove(widest)
            clusters += widest.split(trait, 2)
        yield from (valid for one in clusters for valid in one.in_valid_pieces())


def _widest_spread(cluster: Cluster) -> tuple[float, int | None]:
    """Find the trait that scatters most. None stands for the size, which counts in outages."""
    spread, trait = float(cluster.spreads.max()), int(cluster.spreads.argmax())
    of_sizes = _SIZE_WEIGHT * cluster.size_spread
    return (of_sizes, None) if of_sizes > spread else (spread, trait)


def _refined(
    priced: Priced, clusters: list[Cluster], own_kw: Floats, losses_kw: Floats, allowed_kw: float
) -> Iterator[Cluster]:
    """Scale each lossy cluster by another measure, or split it by the trait that costs most."""
    # A loss falls with the number of pieces. These numbers reach the aim with the fewest in all.
    roots = np.sqrt(losses_kw)
    pieces = np.rint(roots * roots.sum() / (0.8 * allowed_kw)).clip(1, _MOST_PIECES).astype(int)
    pieces[losses_kw.argmax()] = max(2, pieces.max())
    tried: dict[tuple[int, int | Cluster], tuple[str, Device | None]] = {}
    for place in np.flatnonzero(pieces > 1).tolist():
        one = clusters[place]
        for trait in np.flatnonzero(one.spreads > 1e-9).tolist():
            tried[place, trait] = one.rule.table, one.device(np.arange(len(one.spreads)) == trait)
        for measure in range(0 if one.was_rescaled else one.rule.sizes.shape[1]):
            other = Cluster(one.rule, one.rows, measure, was_rescaled=True)
            if measure != one.measure and other.size.all() and other.prototype and other.bound:
                tried[place, other] = one.rule.table, other.prototype
    results = defaultdict[int, list[tuple[float, int | Cluster]]](list)
    for (place, change), kw in zip(tried, priced.of_others([*tried.values()]), strict=True):
        results[place].append((kw, change))
    for place, one in enumerate(clusters):
        scaled = [(kw, x) for kw, x in results[place] if isinstance(x, Cluster)]
        best_kw, best = max(scaled, key=lambda pair: pair[0], default=(-math.inf, one))
        if pieces[place] == 1:
            yield one
        elif best_kw - own_kw[place] > losses_kw[place] / 2:
            yield best
        else:
            by_trait = [(kw, x) for kw, x in results[place] if isinstance(x, int)]
            worst_kw, trait = min(by_trait, default=(math.inf, 0))
            if worst_kw > own_kw[place] + 0.95 * losses_kw[place]:  # no trait costs by itself
                trait = int(one.spreads.argmax())
            for piece in one.split(trait, int(pieces[place])):
                yield from piece.in_valid_pieces()
