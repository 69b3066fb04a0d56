"""A case's bound rules in the one model of a pool, where they are given the pool's realisation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise

import numpy as np
from scipy.sparse import csr_array

from vpp_reserve.arrays import Floats
from vpp_reserve.model.hints import NO_STORE, BoundRule, PathBounds, VisitBounds
from vpp_reserve.uncertainty.realisation import Realisation, Uncertainty


@dataclass(frozen=True, eq=False)
class MemberSlices:
    """Where a case's own parts lie in its pool's realisation."""

    own: Uncertainty
    units: slice
    columns: slice  # of the forecast, whose errors are learnt
    visits: slice
    stores: slice  # the numbers of its stores in `VisitBounds`, which no other case has
    all_visits: int

    def rule(self, rule: BoundRule) -> BoundRule:
        """Make this case's rule take the pool's realisation. It keeps its class, as cuts need."""
        if isinstance(rule, VisitBounds):
            stores = np.where(rule.stores == NO_STORE, NO_STORE, rule.stores + self.stores.start)
            return VisitBounds(self._among_all(rule.lower), self._among_all(rule.upper), stores)
        if isinstance(rule, PathBounds):
            return _MemberPath(rule.follow, rule.places, rule.least, rule.most, self)
        return partial(_member_bounds, rule, self)

    def realisation(self, of_pool: Realisation) -> Realisation:
        shift_k = self.temperature_shift_k(of_pool.stated_temperature, of_pool.learnt.ravel())
        return replace(
            of_pool,
            temperature_shift_k=shift_k,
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
    units = _side_by_side(len(own.units) for own in cases)
    columns = _side_by_side(len(own.copula.errors) for own in cases)
    stores = _side_by_side(sum(len(x.learnt.sessions) for x in own.visits) for own in cases)
    listed = _side_by_side(len(own.session_ids) for own in cases)
    past = _side_by_side((own.past_visits for own in cases), listed[-1].stop)
    visits = [past[n] if own.visits else listed[n] for n, own in enumerate(cases)]
    return [
        MemberSlices(own, units[n], columns[n], visits[n], stores[n], past[-1].stop)
        for n, own in enumerate(cases)
    ]


def _side_by_side(sizes: Iterable[int], first: int = 0) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=first))]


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
