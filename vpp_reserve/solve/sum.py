"""g(z) of a whole problem: the sum over its groups of members, and over each group's parts."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, islice, pairwise, starmap
from typing import NamedTuple

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Grouping
from vpp_reserve.solve.driver import DECIMALS, NO_OPERATION, Driver, Explained, Reserve
from vpp_reserve.solve.effort import DIVE, Effort
from vpp_reserve.solve.gains import summed
from vpp_reserve.solve.group import Group
from vpp_reserve.solve.limits import Limit, of_member
from vpp_reserve.uncertainty.pool_draws import PoolDraws
from vpp_reserve.uncertainty.realisation import Uncertainty

_MOST_BRANCHED = 16  # parts of one group; each takes seconds
_MOST_REJOINED = 40_000  # columns of a split program that is solved whole to decide a draw
_SOLVER_NOISE_KW = 1e-5  # of one group
_ROUNDING_KW = 1e-3  # of a prediction in single precision


class Term(NamedTuple):
    """One of the drivers whose reserves are added up, with its own draw."""

    driver: Driver
    z: Floats


class Sum:
    """The response whose quantile the estimators find. Equal groups may be one object.

    A group gives nothing if any of its parts has no operation. The other groups still count,
    unless there is a baseline: the whole's is then missed, and nothing is delivered.
    """

    def __init__(self, grouping: Grouping, groups: Sequence[Group]) -> None:
        self.grouping, self.groups = grouping, tuple(groups)
        self._draws = PoolDraws([group.program.uncertainty for group in groups])
        self._columns = _slices([g.program.continuous for x in groups for g in x.drivers])

    @cached_property
    def pool(self) -> Pool:
        """The members, in the order that they have in z."""
        return Pool(tuple(case for one in self.grouping.problems for case in one.members))

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty.of(self.pool)

    @property
    def needs_every_group(self) -> bool:
        return any(group.program.baseline.size for group in self.groups)

    @property
    def has_prototypes(self) -> bool:
        return self.grouping.problems[0].has_prototypes

    def alone(self, number: int) -> "Sum":
        """One group by itself."""
        problem = self.grouping.problems[number]
        return Sum(problem.grouped(len(problem.members)), [self.groups[number]])

    def split(self, z: Floats, *, is_uniform: bool = False) -> Iterator[tuple[Group, Floats]]:
        """Yield each group with its own coordinates of z: one draw, or several as rows."""
        return zip(self.groups, self._draws.split(z, is_uniform=is_uniform), strict=True)

    def split_cuts(self, cuts: Floats) -> list[Floats]:
        widths = [group.features.count for group in self.groups]
        return [cuts[:, place] for place in _slices(widths)]

    def __call__(self, z: Floats) -> Reserve:
        return self._total([g(own) for g, own in self._terms(z)])

    def solve_milp(self, z: Floats) -> tuple[Reserve, Ints]:
        """Solve by branch and bound. Also return a hint: the columns that it fixed at zero."""
        terms, hints = self._terms(z), []
        branched = self._to_branch(terms)
        if len(terms) == 1:
            return terms[0].driver.solve_milp(terms[0].z)
        reserves = [g(own) for g, own in terms]
        for n in branched:
            found, hint = terms[n].driver.solve_milp(terms[n].z)
            reserves[n] = max(found, reserves[n], key=lambda reserve: reserve.reserve_kw)
            hints.append(hint + self._columns[n].start)
        return self._total(reserves), np.concatenate(hints)

    def solve_with_hints(self, z: Floats, hints: list[Ints]) -> Reserve:
        """Dive from the hints. One can help a term and harm another, so each keeps its best."""
        terms, reserves = self._terms(z), []
        if len(terms) == 1:  # the caller has the plain dive's value already
            return terms[0].driver.solve_with_hints(terms[0].z, hints)
        for (g, own), place in zip(terms, self._columns, strict=True):
            its_hints = [h[(h >= place.start) & (h < place.stop)] - place.start for h in hints]
            best, its_hints = g(own), [hint for hint in its_hints if hint.size]
            if its_hints and best.gap_kw > 10**-DECIMALS:
                hinted_kw = g.solve_with_hints(own, its_hints).reserve_kw
                best = best._replace(reserve_kw=max(best.reserve_kw, hinted_kw))
            reserves.append(best)
        return self._total(reserves)

    def solve_with_cut(self, z: Floats) -> tuple[Reserve, Floats]:
        """Return the reserve, and each group's cut as weights on its features, side by side."""
        reserves, rows = list[Reserve](), []
        for group, its_z in self.split(z):
            found, cuts = zip(*(g.solve_with_cut(x) for g, x in group.draws(its_z)), strict=True)
            reserves += found
            rows.append(group.features.bound_on_reserve(group.joined_cut(cuts), group.program))
        return self._total(reserves), np.concatenate(rows)

    def predict(self, cuts: Floats, uniform: Floats) -> Floats:
        """Bound g at draws that are given as Φ(z); −1 where the whole has no operation.

        Each group takes its own lowest cut, which is tighter than the lowest sum of cuts.
        """
        least_kw, each = [], zip(self.split(uniform, is_uniform=True), self.split_cuts(cuts))  # noqa: B905
        for (group, own), its_cuts in each:
            features = group.features(own, weighed=np.asarray(its_cuts.any(axis=0)))
            least_kw.append((its_cuts.astype(np.float32) @ features).min(axis=0).astype(float))
        total_kw = self.grouping.total_kw(np.clip(least_kw, 0, None))
        if len(least_kw) == 1 or self.needs_every_group:
            return np.where(np.min(least_kw, axis=0) < -_ROUNDING_KW, -1, total_kw)
        return total_kw

    def maximise(self, z: Floats, most_kw: float) -> Reserve | None:
        """Solve z for up to `most_kw`, branching only where that is quick. None if it gives up."""
        found = [
            g.maximise(own, Effort.quick_on(g.program), most_kw=most_kw)
            for g, own in self._terms(z)
        ]
        if any(one.x is None and not one.infeasible for one in found):
            return None
        return self._total(list(map(Reserve.of, found)), proven_at=z)

    def least_kw(self, quantity_kw: float) -> float:
        """Return the least reserve that counts as delivering the quantity, given solver noise."""
        return max(quantity_kw - _SOLVER_NOISE_KW * len(self.groups), quantity_kw * (1 - 1e-3))

    def decide(self, z: Floats, needed_kw: float) -> Reserve:
        """Solve z, and branch on the terms with the widest MIP gaps to decide `needed_kw`."""
        terms = self._terms(z)
        reserves = [g(own) for g, own in terms]
        for n in sorted(self._to_branch(terms), key=lambda n: -reserves[n].gap_kw):
            found = self._total(reserves)
            if not found.reserve_kw < needed_kw <= found.bound_kw:
                break
            branched = terms[n].driver.solve_milp(terms[n].z)[0]
            reserves[n] = max(branched, reserves[n], key=lambda reserve: reserve.reserve_kw)
        if (found := self._total(reserves)).bound_kw >= needed_kw:
            return found
        # Only a proof makes it a shortfall. Parts that trade steps may still reach the quantity.
        found = self._total(reserves, proven_at=z)
        sizes = [group.program.continuous for group in self.groups if group.parts]
        if found.bound_kw < needed_kw or max(sizes, default=math.inf) > _MOST_REJOINED:
            return found
        rejoined = Sum(self.grouping, [Group(group.whole) for group in self.groups])
        return rejoined.decide(z, needed_kw)

    def explained(self, z: Floats, effort: Effort = DIVE, *, ranked: bool = False) -> Explained:
        """Explain the reserve. If any term has no operation, name only the unmet limits."""
        terms, found = self._terms(z), list[Explained]()
        branched = self._to_branch(terms) if effort.nodes else range(len(terms))
        for number, (group, places) in enumerate(zip(self.groups, self._places, strict=True)):
            own = [
                g.explained(its_z, effort if n in branched else DIVE, ranked=ranked and is_sampled)
                for n, (g, its_z) in enumerate(terms[places], places.start)
                for is_sampled in [(n - places.start) % group.stride == 0]
            ]
            found += (self._qualified(one, number) for one in _scaled_up(own, group.stride))
        reserve = self._total([one.reserve for one in found], proven_at=z)
        limits = (
            x for one in found if one.reserve.feasible == reserve.feasible for x in one.limits
        )
        provision_kw = Counter[str]()
        for one in found:
            provision_kw.update(one.provision_kw)
        return Explained(
            reserve,
            tuple(sorted(dict.fromkeys(limits), key=lambda limit: limit.kind != "network")),
            {table: round(kw, DECIMALS) + 0.0 for table, kw in provision_kw.items()},
            summed([one.gains for one in found]),
            round(sum(one.burning_kw for one in found), DECIMALS),
        )

    def loss_share(self, z: Floats) -> float:
        """Bound the share of a group's reserve that is lost by solving it in parts."""
        each = (group.relaxed(own).loss_share for group, own in self.split(z) if group.parts)
        return max(each, default=0.0)

    def _terms(self, z: Floats) -> list[Term]:
        return [Term(*draw) for group, own in self.split(z) for draw in group.draws(own)]

    @cached_property
    def _places(self) -> list[slice]:
        """Where each group's terms are among all."""
        return _slices([len(group.drivers) for group in self.groups])

    def _total(self, reserves: Sequence[Reserve], proven_at: Floats | None = None) -> Reserve:
        """Add up the terms' reserves.

        The bound is what branching on them can reach. That of a split group's whole, or of the
        devices behind prototypes, may be higher. It is found if the draw is given as `proven_at`.
        """
        totals = []
        for number, places in enumerate(self._places):
            values_kw, bounds_kw, feasible = zip(*reserves[places], strict=True)
            total = Reserve(math.fsum(values_kw), math.fsum(bounds_kw), True)
            if all(feasible) and proven_at is not None and self.groups[number].parts:
                group, own = next(islice(self.split(proven_at), number, None))
                total = total._replace(bound_kw=max(total.bound_kw, group.relaxed(own).together_kw))
            if (
                proven_at is not None
                and (own_problem := self.grouping.problems[number]).has_prototypes
            ):
                total = total._replace(bound_kw=total.bound_kw / (1 - own_problem.tolerance))
            totals.append(total if all(feasible) else NO_OPERATION)
        values_kw, bounds_kw, feasible = zip(*totals, strict=True)
        if self.needs_every_group and not all(feasible):
            return NO_OPERATION
        value_kw, bound_kw = (
            round(float(self.grouping.total_kw(each_kw)), DECIMALS)
            for each_kw in (values_kw, bounds_kw)
        )
        return Reserve(value_kw, bound_kw, all(feasible))

    def _to_branch(self, terms: Sequence[Term]) -> list[int]:
        """Choose the terms that may go through branch and bound: of many parts, the worst few."""
        chosen = []
        for places in self._places:
            own = list(range(len(terms))[places])
            if len(own) > _MOST_BRANCHED:
                own.sort(key=lambda n: -terms[n].driver(terms[n].z).gap_kw)
            chosen += sorted(own[:_MOST_BRANCHED])
        return chosen

    def _qualified(self, found: Explained, number: int) -> Explained:
        """Say in which member of a pool each limit of a network is."""
        if len(self.groups) == 1:
            return found
        label = " + ".join(self.pool.labels[self._members[number]])

        def named(limits: tuple[Limit, ...]) -> tuple[Limit, ...]:
            return tuple(
                replace(x, subject=of_member(x.subject, label)) if x.kind == "network" else x
                for x in limits
            )

        gains = tuple(replace(gain, limits=named(gain.limits)) for gain in found.gains)
        return found._replace(limits=named(found.limits), gains=gains)

    @cached_property
    def _members(self) -> list[slice]:
        return _slices([len(own) for own in self.grouping.places])


def _scaled_up(parts: list[Explained], stride: int) -> list[Explained]:
    """Let every `stride`-th part's gains stand for all. Without an operation, none provides."""
    if not all(one.reserve.feasible for one in parts):
        return [Explained(one.reserve, one.limits, {}) for one in parts]
    whole_kw, sampled_kw = (sum(x.reserve.reserve_kw for x in parts[::n]) for n in (1, stride))
    scale = whole_kw / sampled_kw if sampled_kw else 1
    return [
        one._replace(
            gains=tuple(replace(gain, gain_kw=scale * gain.gain_kw) for gain in one.gains),
            burning_kw=scale * one.burning_kw,
        )
        for one in parts
    ]


def _slices(lengths: Sequence[int]) -> list[slice]:
    return list(starmap(slice, pairwise(accumulate(lengths, initial=0))))
