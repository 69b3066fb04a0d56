"""Searches for a baseline that holds what was won, and tries it at the run's reliability."""

from functools import cached_property

import numpy as np

from vpp_reserve.ac.reserve import NOISE_KW, AcReserve
from vpp_reserve.estimate.sample import Sample
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.reserve.baseline.day import joint_reserve, sample_group
from vpp_reserve.reserve.baseline.search import Search
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.whole_day import Group
from vpp_reserve.runs.progress import Progress
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.baseline_cost import BaselineCost

_AC_DRAWS = 48


class Nominator:
    """Looks for baselines on which a group holds its quantities.

    A baseline that was searched for stands near the realisations that cannot keep it, so it is
    tried on draws that the search never saw.
    """

    def __init__(
        self,
        group: Group,
        solver: Solver,
        risk: float,
        seed: int,
        executor: Executor,
        progress: Progress,
    ) -> None:
        self._group, self._solver, self._risk, self._seed = group, solver, risk, seed
        self._where = executor, progress
        self.most_kw = 0.0  # the largest safe quantity on any baseline that was tried

    def cheaper_than(self, group: Group) -> Group | None:
        """Return the group on its cheapest baseline, or None if that cannot be shown to hold."""
        every_kw = np.concatenate(group.baselines_kw)
        own_kw = every_kw[~np.isnan(every_kw)]
        (baseline_kw,) = self._search().cheapest(self._risk, np.array([group.peak_kw]), own_kw)
        if np.array_equal(baseline_kw, own_kw):
            return None
        cheaper = group.on(baseline_kw)
        return cheaper if self.holds(cheaper) else None

    def safest(self) -> Group | None:
        """Return the group on the baseline with the most reserve, which is not yet tried."""
        plan = self._search().largest(self._risk)
        return self._group.on(plan.baseline_kw) if plan.quantity_kw > 0 else None

    def holds(self, group: Group) -> bool:
        options = Options("guided", seed=self._seed)
        found, quantile = sample_group(group, self._solver, self._risk, options, *self._where)
        is_enough = quantile.safe >= group.peak_kw - NOISE_KW
        if is_enough and not _holds_in_ac(group, self._solver, found.sample, self._risk):
            return False
        self.most_kw = max(self.most_kw, quantile.safe)
        return is_enough

    def _search(self) -> Search:
        """Begin afresh, as the cuts of another search's charging patterns can bar the way."""
        return Search(self._model, self._seed, *self._where)

    @cached_property
    def _model(self) -> BaselineCost:
        return BaselineCost(self._group.in_draws(pinned=False), self._solver)


def _holds_in_ac(group: Group, solver: Solver, sample: Sample, risk: float) -> bool:
    """The run's correction was learnt on another baseline, so try draws from the quantile up."""
    if (network := group.networks[0]) is None:
        return True
    in_ac = AcReserve(joint_reserve(group, solver).members[0], network)
    places = {
        int(sample.around(level, 0)[0]) for level in np.geomspace(risk, 1, _AC_DRAWS + 1)[:-1]
    }
    tried = (in_ac(sample.z(i), group.peak_kw, 0, explain=False) for i in sorted(places))
    return all(found.ac_kw >= found.linear_kw - NOISE_KW for found in tried)
