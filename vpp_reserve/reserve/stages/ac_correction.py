"""Finds the margins under which a run's quantity holds in AC, for `network.ac = "correct"`.

A pilot sample shows which draws lie near the quantile. They and some above it are tried in AC, and
where that costs reserve, the limits that had to be tightened stay so for all draws. The run then
samples the corrected model, and its own draws test the correction. If they keep failing it, the
quantity is lowered to what they deliver.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from vpp_reserve.ac.reserve import NOISE_KW, Delivered, PooledAcReserve
from vpp_reserve.ac.search import networks_to_correct
from vpp_reserve.arrays import Floats
from vpp_reserve.case.correction import Correction, Margin, summed, widest
from vpp_reserve.case.pool import Pool
from vpp_reserve.estimate.methods import Sampled
from vpp_reserve.estimate.response import Map, evaluate
from vpp_reserve.estimate.sample import ROUNDING, Sample
from vpp_reserve.parallel.executor import Executor, SerialExecutor
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.ac_strain import straining_draws
from vpp_reserve.reserve.stages.quantile import sample_reserve
from vpp_reserve.runs.ac import AcCheck, AcCorrection
from vpp_reserve.runs.progress import Progress
from vpp_reserve.solve.branching import NODE_LIMIT
from vpp_reserve.solve.margins import with_corrections
from vpp_reserve.solve.pooled import PooledReserve
from vpp_reserve.solve.reserve import ReserveFunction
from vpp_reserve.solve.split import reserve_function
from vpp_reserve.uncertainty.realisation import Uncertainty

_DRAWS = 32  # that are tried in AC, from the quantile upwards
_NEAREST = 0.01  # the second of them lies this share of the risk above the quantile
_BELOW = (0.5, 0.7, 0.9)  # pilot draws, in units of the risk: the correction lowers the quantile
_LEARNING_ROUNDS = 5
_MOST_SAMPLES = 3
_ALLOWANCE = 1.1  # on each margin, for the draws that were not tried
_TOLERATED_RISK = 0.05  # the weight of the draws that may fall short in AC, as a share of the risk
_CLIFF = 0.05  # AC loses this share in a straining draw; the other draws show smaller losses
_PLAIN_COST = 5  # a cost of so many widths of the 95% interval needs no solves of its own

Outcome = list[Delivered]  # of one draw, for each member


class Corrector:
    """A pool and its reserve function `g`, which get tighter as draws are tried in AC."""

    def __init__(self, pool: Pool, g: PooledReserve, executor: Executor) -> None:
        """Start from a pool without corrections, and its reserve function."""
        self.pool, self.g = pool, g
        self._uncorrected, self._executor = g, executor
        self._networks = networks_to_correct(pool.members)
        self._outcomes: list[Outcome] = []  # of the draws that were tried last
        self._short: list[bool] = []

    @property
    def corrections(self) -> list[Correction]:
        return [case.correction for case in self.pool.members]

    def share(self, progress: Progress) -> Map:
        """Give the processes the present g, and return a map on it that saves its results."""
        details = self.corrections if any(self.corrections) else []
        baselines_kw = self.pool.baselines_kw
        return progress.journal.share(self._executor, self.g, "reserve", *details, *baselines_kw)

    def falls_short(
        self, draws: Sequence[Floats], quantity_kw: float, nodes: int = 0, by_share: float = 0
    ) -> Floats:
        """Try the quantity in each draw, and mark with 1 those where AC gives less of it."""
        self._executor.share(PooledAcReserve(self.g, self._networks))
        task = partial(_outcome, quantity_kw=quantity_kw, nodes=nodes)
        self._outcomes = list(self._executor.map(task, draws))
        self._short = [_is_short(outcome, quantity_kw, by_share) for outcome in self._outcomes]
        return np.array(self._short, dtype=float)

    def tighten(self) -> bool:
        """Adopt the margins of the draws that just fell short, and say whether there were any."""
        wanted: dict[ReserveFunction, list[Margin]] = {g: [] for g in self._uncorrected.members}
        for outcome in compress(self._outcomes, self._short):
            for g, part in zip(self._uncorrected.members, outcome, strict=True):
                wanted[g] += [m._replace(size=_ALLOWANCE * m.size) for m in part.margins]
        if not any(wanted.values()):
            return False
        cases, functions = [], {}
        for case, g in zip(self.pool.members, self._uncorrected.members, strict=True):
            correction = summed([*case.correction, *widest(wanted[g])])
            cases.append(replace(case, correction=correction))
            if g not in functions:
                program = with_corrections(g.program, [correction])
                functions[g] = reserve_function(program, g.solver, g.warm_starts)
        self.pool = Pool(tuple(cases))
        self.g = PooledReserve([functions[g] for g in self._uncorrected.members], self.g.labels)
        return True

    def learn(self, draws: Sequence[Floats], quantity_kw: float) -> None:
        """Tighten until no draw gives less of the quantity in AC than in the linear model."""
        for _ in range(_LEARNING_ROUNDS):
            if not (self.falls_short(draws, quantity_kw).any() and self.tighten()):
                return

    def learn_from_strain(self, risk: float, quantity_kw: float, progress: Progress) -> None:
        """Tighten the limits at which AC loses much of the quantity, in rare draws."""
        for _ in range(_LEARNING_ROUNDS):
            uncertainty, map_ = Uncertainty.of(self.pool), self.share(progress)
            draws, held_kw = straining_draws(uncertainty, risk, quantity_kw, map_)
            if not (self.falls_short(draws, held_kw, by_share=_CLIFF).any() and self.tighten()):
                return

    def delivered_kw(self, weights: Floats, tolerated: float) -> float:
        """Find what AC gave in the last draws, but for some whose weight is `tolerated`."""
        each_kw = np.array([sum(part.ac_kw for part in outcome) for outcome in self._outcomes])
        short = [i for i in np.argsort(each_kw, kind="stable") if self._short[i]]
        spared = int(np.searchsorted(weights[short].cumsum(), tolerated, "right"))
        return float(each_kw[short[min(spared, len(short) - 1)]])

    def checks(self) -> list[AcCheck | None]:
        """Describe each corrected member's operations in the draws that were tried last."""
        return [
            AcCheck(
                realisations=len(self._outcomes),
                max_voltage_error_pu=round(max(o[i].voltage_error_pu for o in self._outcomes), 7),
                reserve_error_kw=0,
                reserve_error_share=0,
                violations=(),
            )
            if network and self._outcomes
            else None
            for i, network in enumerate(self._networks)
        ]

    def result(self, holds: bool, before_kw: float, after_kw: float) -> AcCorrection:
        margins = [margin for correction in self.corrections for margin in correction]
        cost_kw = max(0.0, before_kw - after_kw)
        limits = {
            (place, margin.kind, margin.bus)
            for place, correction in enumerate(self.corrections)
            for margin in correction
            if margin.bus is not None
        }
        return AcCorrection(
            holds=holds,
            cost_kw=round(cost_kw, 6),
            cost_share=round(cost_kw / before_kw, 7) if cost_kw else 0,
            tightened_limits=len(limits),
            loss_share=max((m.size for m in margins if m.kind == "losses"), default=0),
        )


def learn_from_pilot(corrector: Corrector, options: Options, progress: Progress) -> Sample:
    """Correct the pool for the draws near the quantile of a quick sample, and return that."""
    uncertainty = Uncertainty.of(corrector.pool)
    risk = 1 - corrector.pool.settings.product.reliability
    progress.say("correcting for AC, with a pilot sample")
    map_ = corrector.share(progress)
    pilot = sample_reserve(map_, uncertainty, risk, options.quick(), progress).sample
    if before_kw := pilot.quantile(risk):
        levels = [*(risk * np.array(_BELOW)), *_levels(risk)[0]]
        corrector.learn(_draws_at(pilot, levels), before_kw)
        corrector.learn_from_strain(risk, before_kw, progress)
    return pilot


def sample_corrected(
    corrector: Corrector, options: Options, progress: Progress
) -> tuple[Sampled, AcCorrection]:
    """Correct the pool, and sample its reserve. The processes are left with another context."""
    uncertainty = Uncertainty.of(corrector.pool)
    risk = 1 - corrector.pool.settings.product.reliability
    pilot = learn_from_pilot(corrector, options, progress)
    before_kw, solves, (levels, weights) = pilot.quantile(risk), pilot.solves, _levels(risk)

    def passes(draws: Sequence[Floats], quantity_kw: float) -> bool:
        short = corrector.falls_short(draws, quantity_kw)
        return not draws or bool(weights @ short <= _TOLERATED_RISK * risk)

    for done in range(1, _MOST_SAMPLES + 1):
        found = sample_reserve(corrector.share(progress), uncertainty, risk, options, progress)
        solves += found.sample.solves
        quantity_kw = found.quantile(risk).value
        draws = _draws_at(found.sample, levels) if quantity_kw > 0 else []
        holds = passes(draws, quantity_kw)
        if holds or done == _MOST_SAMPLES or not corrector.tighten():
            break
        corrector.learn(draws, quantity_kw)

    for _ in range(0 if holds else _LEARNING_ROUNDS):
        lower_kw = corrector.delivered_kw(weights, _TOLERATED_RISK * risk)
        if holds := lower_kw > 0 and passes(draws, lower_kw):
            found = replace(found, ceiling_kw=round(lower_kw, 6))
        if holds or not lower_kw:
            break

    after_kw = before_kw
    if any(corrector.corrections):
        low_kw, high_kw = found.quantile(risk).interval
        is_plain = not quantity_kw or before_kw - quantity_kw > _PLAIN_COST * (high_kw - low_kw)
        after_kw = (
            quantity_kw if is_plain else _quantile_again(pilot, risk, corrector.share(progress))
        )
    found = replace(found, sample=replace(found.sample, solves=solves))
    return found, corrector.result(holds, before_kw, min(after_kw, found.ceiling_kw))


def correct_at_forecast(
    pool: Pool, g: ReserveFunction, nodes: int | None
) -> tuple[Corrector, AcCorrection]:
    """Correct one case for its reserve at the forecast, as `nodes` of branching find it."""
    corrector = Corrector(pool, PooledReserve([g], pool.labels), SerialExecutor())
    z, reserves_kw = g.program.uncertainty.forecast, []
    for done in range(1, _LEARNING_ROUNDS + 1):
        reserves_kw.append(corrector.g.explained(z, nodes).reserve.reserve_kw)
        holds = not corrector.falls_short([z], reserves_kw[-1], NODE_LIMIT * (nodes != 0)).any()
        if holds or done == _LEARNING_ROUNDS or not corrector.tighten():
            break
    return corrector, corrector.result(holds, reserves_kw[0], reserves_kw[-1])


def _outcome(pool: PooledAcReserve, z: Floats, quantity_kw: float, nodes: int) -> Outcome:
    return pool(z, quantity_kw, nodes, explain=True)


def _is_short(outcome: Outcome, quantity_kw: float, by_share: float) -> bool:
    linear_kw = (1 - by_share) * min(quantity_kw, sum(part.linear_kw for part in outcome))
    return sum(part.ac_kw for part in outcome) < linear_kw - NOISE_KW * len(outcome)


def _levels(risk: float) -> tuple[Floats, Floats]:
    """Return probabilities from the risk upwards, densest there, and the weight of each."""
    above = np.geomspace(_NEAREST * min(risk, 1 - risk), 1 - risk, _DRAWS)
    edges = risk + np.append(0, above)
    return edges[:-1], np.diff(edges)


def _draws_at(sample: Sample, levels: Floats | Sequence[float]) -> list[Floats]:
    return [sample.z(int(sample.around(level, 0)[0])) for level in levels]


def _quantile_again(sample: Sample, risk: float, map_: Map) -> float:
    """Solve a sample's draws with another g. The two quantiles share their sampling error."""
    counted = np.flatnonzero(sample.weight)
    draws = np.array([sample.z(i) for i in counted.tolist()])
    values_kw = evaluate(draws, map_, lambda _: None).value
    order = np.argsort(values_kw, kind="stable")
    below = np.searchsorted(sample.weight[counted][order].cumsum(), risk * (1 + ROUNDING), "right")
    return float(values_kw[order[min(int(below), len(order) - 1)]])
