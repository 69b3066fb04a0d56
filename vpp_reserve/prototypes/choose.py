"""Chooses a case's prototypes, by splitting the clusters that lose most.

The duals of the reserve rows, and of a connection's, put a price on each step's power. At those
prices the devices come apart, and a cluster loses what its bound is worth beyond its prototype. The
sum of these losses bounds that of the whole fleet (a Lagrangian bound).
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.case import Case
from vpp_reserve.case.devices import KINDS, Device
from vpp_reserve.case.learnt import Learnt
from vpp_reserve.case.problem import Problem
from vpp_reserve.prototypes.cluster import Cluster, PrototypeCase, with_devices
from vpp_reserve.prototypes.rules import RULES
from vpp_reserve.solve.backends.highs import Highs
from vpp_reserve.solve.compile import compile_problem
from vpp_reserve.solve.program import Program, Rows
from vpp_reserve.solve.relaxation import Relaxation

FEWEST_DEVICES = 200
MOST_LOSS = 0.5  # of the tolerance; the rest is left for the draws
_MOST_LOSS_IF_ASKED = 0.02  # the same, where that loss decides whether a position is held
_PRICED_GAIN = 2  # tolerances, by which the devices that are priced may overstate the fleet
_MOST_KEPT = 0.5  # of the devices; more prototypes would not be worth their loss
_LARGE_UNIT = 0.01  # of the fleet's power; its outage is too large to stand in for another's
_FEWEST_CLUSTERS = 12  # of each kind, as prices also depend on limits that the quantity does not
_SIZE_WEIGHT = 4  # makes a standard deviation comparable to a range
_MOST_PIECES = 5
_TRIED_AT_ONCE = 40  # devices in one LP


def with_prototypes(problem: Problem) -> Problem:
    """Stand prototypes in for each large fleet without a network or a baseline."""
    if not problem.tolerance or problem.has_baseline or not problem.is_held.any():
        return problem
    members = tuple(_chosen(problem.only([n])) for n in range(len(problem.members)))
    if members == problem.members:
        return problem
    return replace(problem, members=members, has_prototypes=True)


def as_bound(problem: Problem, *, coarse: bool = False) -> Problem:
    """Give the prototypes the mean limits of their devices. No operation of those gives more."""
    members = (
        PrototypeCase.of(
            case.real, case.coarse_clusters if coarse else case.clusters, as_bound=True
        )
        if isinstance(case, PrototypeCase) and case.real
        else case
        for case in problem.members
    )
    return replace(problem, members=tuple(members))


def _chosen(problem: Problem) -> Case:
    (case,) = problem.members
    tables = [kind.table for kind in case.kinds if kind.is_controllable]
    devices = sum(len(case.devices.get(table, ())) for table in tables)
    if devices < FEWEST_DEVICES or case.feeder or isinstance(case, PrototypeCase):
        return case
    clusters, earlier = list(_first_clusters(problem)), []
    while clusters:
        found = PrototypeCase.of(case, clusters)
        if sum(len(found.devices.get(table, ())) for table in tables) > _MOST_KEPT * devices:
            break
        if (priced := _Priced.of(replace(problem, members=(found,)))) is None:
            break
        mixed = [one for one in clusters if len(one.rows) > 1]
        own_kw = np.array([priced.worth_kw.get(one.name, 0) for one in mixed])
        most_kw = priced.of_others([(one, one.bound) for one in mixed])
        losses_kw = (most_kw - own_kw).clip(min=0)
        earlier.append((priced.total_kw + losses_kw.sum(), found.clusters))
        is_decisive = priced.total_kw < problem.asked_kw <= priced.total_kw + losses_kw.sum()
        share = _MOST_LOSS_IF_ASKED if is_decisive else MOST_LOSS
        if losses_kw.sum() <= (allowed_kw := share * problem.tolerance * priced.total_kw + 1e-6):
            near_kw = (1 + _PRICED_GAIN * problem.tolerance) * earlier[-1][0]
            return replace(found, coarse_clusters=next(x for kw, x in earlier if kw <= near_kw))
        clusters = [one for one in clusters if len(one.rows) == 1]
        clusters += _refined(priced, mixed, own_kw, losses_kw, allowed_kw)
    return case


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


class _Priced(NamedTuple):
    """A problem's LP at the forecast: its prices, and what each device is worth at them."""

    problem: Problem
    prices: Floats  # of the rows that tie the devices together, in kW of q
    worth_kw: dict[tuple[str, str], float]  # by table and id
    total_kw: float

    @classmethod
    def of(cls, problem: Problem) -> "_Priced | None":
        program = compile_problem(problem, merge=False)
        lp = Relaxation(program, Highs(), program.reserve_cost())
        if (x := lp.solve()) is None:
            return None
        prices = lp.lp.row_duals()[np.searchsorted(lp.fixed_rows, _ties(program))]
        if (q_kw := float(x[program.reserve])) > 1e-6:
            return cls(problem, prices, _by_device(program, _gains(program, prices) * x), q_kw)
        # The fleet can hold nothing in some step. Beside others, all its steps may still count.
        prices = np.isin(_ties(program), program.reserve_rows) / len(program.reserve_rows)
        worth_kw = _worth_kw(program, prices)
        return cls(problem, prices, worth_kw, sum(worth_kw.values()))

    def of_others(self, devices: Sequence[tuple[Cluster, Device | None]]) -> Floats:
        """Find what other devices would be worth at these prices. None is worth nothing."""
        (case,), found = self.problem.members, np.zeros(len(devices))
        case = replace(case, learnt=Learnt(case.learnt.errors))
        named = [
            (one.rule.table, device.model_copy(update={"id": str(place)}))
            for place, (one, device) in enumerate(devices)
            if device is not None
        ]
        for first in range(0, len(named), _TRIED_AT_ONCE):
            few = with_devices(case, named[first : first + _TRIED_AT_ONCE])
            program = compile_problem(replace(self.problem, members=(few,)), merge=False)
            for (_, name), worth_kw in _worth_kw(program, self.prices).items():
                found[int(name)] = worth_kw
        return found


def _refined(
    priced: _Priced, clusters: list[Cluster], own_kw: Floats, losses_kw: Floats, allowed_kw: float
) -> Iterator[Cluster]:
    """Scale each lossy cluster by another measure, or split it by the trait that costs most."""
    # A loss falls with the number of pieces. These numbers reach the aim with the fewest in all.
    roots = np.sqrt(losses_kw)
    pieces = np.rint(roots * roots.sum() / (0.8 * allowed_kw)).clip(1, _MOST_PIECES).astype(int)
    pieces[losses_kw.argmax()] = max(2, pieces.max())
    tried: dict[tuple[int, int | Cluster], tuple[Cluster, Device | None]] = {}
    for place in np.flatnonzero(pieces > 1).tolist():
        one = clusters[place]
        for trait in np.flatnonzero(one.spreads > 1e-9).tolist():
            tried[place, trait] = one, one.device(np.arange(len(one.spreads)) == trait)
        for measure in range(0 if one.was_rescaled else one.rule.sizes.shape[1]):
            other = Cluster(one.rule, one.rows, measure, was_rescaled=True)
            if measure != one.measure and other.size.all() and other.prototype and other.bound:
                tried[place, other] = one, other.prototype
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


def _ties(program: Program) -> Ints:
    """List the rows that tie the devices together: the reserve's, and then a connection's."""
    of_connection = [n for n, label in enumerate(program.labels) if label.is_network]
    return np.append(
        program.reserve_rows, np.flatnonzero(np.isin(program.row_label, of_connection))
    )


def _gains(program: Program, prices: Floats) -> Floats:
    """What a unit of each column earns at these prices of the ties."""
    gains = np.asarray(prices @ program.rows.matrix[_ties(program)][:, : program.continuous])
    gains[program.held] = 0
    return gains


def _worth_kw(program: Program, prices: Floats) -> dict[tuple[str, str], float]:
    """Let each device earn what it can at these prices, free of the others."""
    rows, gains = program.rows, _gains(program, prices)
    lower, upper = rows.lower.copy(), rows.upper.copy()
    lower[_ties(program)], upper[_ties(program)] = -np.inf, np.inf
    apart = replace(program, rows=Rows(rows.matrix, lower, upper))
    x = Relaxation(apart, Highs(), -gains).solve()
    assert x is not None, "every device can follow its reference"
    return _by_device(program, gains * x)


def _by_device(program: Program, by_column: Floats) -> dict[tuple[str, str], float]:
    powers, found = program.readouts[0]["device_p_kw"], defaultdict[tuple[str, str], float](float)
    sums = abs(powers.matrix[:, : program.continuous]).sign() @ by_column
    for (_, table, name, _), value in zip(powers.keys, sums.tolist(), strict=True):
        found[table, name] += value
    return found
