"""A case's bound rules in the one model of a pool, where they are given the pool's realisation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise

import numpy as np
from scipy.sparse import csr_array

from vpp_reserve.arrays import Floats
from vpp_reserve.model.hints import BoundRule, PathBounds, VisitBounds
from vpp_reserve.uncertainty.realisation import Realisation, Uncertainty


@dataclass(frozen=True, eq=False)
class MemberSlices:
    """Where a case's own parts lie in its pool's realisation."""

    own: Uncertainty
    sessions: slice
    units: slice
    columns: slice  # with learnt errors
    visits: slice
    stores: slice  # numbers that no other case's drawn stores have
    all_visits: int

    def rule(self, rule: BoundRule) -> BoundRule:
        """Move a rule of this case to the pool. It keeps its kind, on which exact cuts depend."""
        if isinstance(rule, VisitBounds):
            stores = np.where(rule.stores < 0, -1, rule.stores + self.stores.start)
            return VisitBounds(self._among_all(rule.lower), self._among_all(rule.upper), stores)
        if isinstance(rule, PathBounds):
            return _MemberPath(rule.follow, rule.places, rule.least, rule.most, self)
        return partial(_member_bounds, rule, self)

    def realisation(self, of_pool: Realisation) -> Realisation:
        shift_k = self.temperature_shift_k(of_pool.stated_temperature, of_pool.learnt.ravel())
        return replace(
            of_pool,
            temperature_shift_k=shift_k,
            present=of_pool.present[self.sessions],
            working=of_pool.working[self.units],
            learnt=of_pool.learnt[self.columns],
            visits=of_pool.visits[self.visits],
        )

    def temperature_shift_k(self, stated: Floats, learnt: Floats) -> Floats:
        """The case's temperature error, given the stated one and the pool's learnt values."""
        steps = self.own.copula.steps
        own = learnt[..., self.columns.start * steps : self.columns.stop * steps]
        return self.own.temperature_shift_k(stated, own)

    def _among_all(self, by_visit: csr_array) -> csr_array:
        parts = by_visit.data, by_visit.indices + self.visits.start, by_visit.indptr
        return csr_array(parts, shape=(by_visit.shape[0], self.all_visits))


def members_of(cases: Sequence[Uncertainty]) -> list[MemberSlices]:
    """Lay the cases' uncertainties side by side, as `Uncertainty.of` does for their pool."""
    sizes = [
        (
            len(own.session_ids),
            len(own.units),
            len(own.copula.errors),
            len(own.typical_visits),
            sum(len(visits.learnt.sessions) for visits in own.visits),
        )
        for own in cases
    ]
    sessions, units, columns, visits, stores = (
        [slice(*ends) for ends in pairwise(accumulate(part, initial=0))]
        for part in zip(*sizes, strict=True)
    )
    return [
        MemberSlices(own, sessions[n], units[n], columns[n], visits[n], stores[n], visits[-1].stop)
        for n, own in enumerate(cases)
    ]


@dataclass(frozen=True, eq=False)
class _MemberPath(PathBounds):
    member: MemberSlices

    def __call__(self, realisation: Realisation) -> tuple[Floats, Floats]:
        return super().__call__(self.member.realisation(realisation))

    def shift_k(self, uncertainty: Uncertainty, stated: Floats, learnt: Floats) -> Floats:
        return self.member.temperature_shift_k(stated, learnt)


def _member_bounds(
    rule: BoundRule, member: MemberSlices, realisation: Realisation
) -> tuple[Floats, Floats]:
    return rule(member.realisation(realisation))
