"""Finds the cheapest baseline that holds what was won of a fixed run, at the run's reliability."""

import numpy as np

from vpp_reserve.estimate.sample import Sample
from vpp_reserve.parallel.executor import SerialExecutor
from vpp_reserve.reserve.baseline.day import joint_reserve, sample_group
from vpp_reserve.reserve.baseline.search import Search
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.ac_reserve import NOISE_KW, AcReserve
from vpp_reserve.reserve.stages.whole_day import Group
from vpp_reserve.runs.progress import Progress
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.baseline_cost import BaselineCost

_AC_DRAWS = 48


def on_cheaper_baseline(group: Group, solver: Solver, risk: float, seed: int) -> Group | None:
    """Return the group on its cheapest baseline, or None if that cannot be shown to hold.

    The group's own baseline holds its quantities. A cheaper one stands nearer to the realisations
    that cannot keep it, so it is tried on draws that the search never saw.
    """
    if any(group.networks) and len(group.cases) > 1:
        return None  # the draws of a pool's one model cannot be tried in AC
    executor, progress = SerialExecutor(), Progress(quiet=True)
    own_kw = np.concatenate(group.baselines_kw)
    own_kw = own_kw[~np.isnan(own_kw)]
    search = Search(BaselineCost(group.in_draws(pinned=False), solver), seed, executor, progress)
    (baseline_kw,) = search.cheapest(risk, np.array([group.peak_kw]), own_kw)
    if np.array_equal(baseline_kw, own_kw):
        return None
    cheaper = group.on(baseline_kw)
    found, quantile = sample_group(
        cheaper, solver, risk, Options("guided", seed=seed), executor, progress
    )
    holds = quantile.safe >= group.peak_kw - NOISE_KW
    return cheaper if holds and _holds_in_ac(cheaper, solver, found.sample, risk) else None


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
