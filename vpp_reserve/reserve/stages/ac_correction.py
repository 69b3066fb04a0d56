"""Finds the margins under which a run's quantity holds in AC, for `network.ac = "correct"`.

A pilot sample shows which draws lie near the quantile. They and some above it are tried in AC, and
where that costs reserve, the limits that had to be tightened stay so for all draws. The run then
samples the corrected model, and its own draws test the correction. If they keep failing it, the
quantity is lowered to what they deliver.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, starmap

import numpy as np

from vpp_reserve.ac.driver import NOISE_KW, Delivered
from vpp_reserve.ac.sum import AcSum, network_to_correct
from vpp_reserve.arrays import Floats
from vpp_reserve.case.correction import Correction, Margin, summed, widest
from vpp_reserve.case.problem import Problem
from vpp_reserve.estimate.methods import Sampled
from vpp_reserve.estimate.response import Map, evaluate
from vpp_reserve.estimate.sample import ROUNDING, Sample
from vpp_reserve.parallel.executor import Executor, SerialExecutor
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.ac_strain import straining_draws
from vpp_reserve.reserve.stages.programs import journal_key
from vpp_reserve.reserve.stages.quantile import sample_reserve
from vpp_reserve.runs.ac import AcCheck, AcCorrection
from vpp_reserve.runs.progress import Progress
from vpp_reserve.solve.effort import BRANCH, DIVE, Effort
from vpp_reserve.solve.group import Group
from vpp_reserve.solve.margins import with_margins
from vpp_reserve.solve.sum import Sum

_DRAWS = 32  # that are tried in AC, from the quantile upwards
_FEWEST_STRATA = 80  # a smaller sample would not have that many distinct ones
_NEAREST = 0.01  # the second of them lies this share of the risk above the quantile
_BELOW = (0.5, 0.7, 0.9)  # pilot draws, in units of the risk: the correction lowers the quantile
_LEARNING_ROUNDS = 5
_MOST_SAMPLES = 3
_ALLOWANCE = 1.1  # on each margin, for the draws that were not tried
_TOLERATED_RISK = 0.05  # the weight of the draws that may fall short in AC, as a share of the risk
_CLIFF = 0.05  # AC loses this share in a straining draw; the other draws show smaller losses
_SLIGHT_LOSS = 0.02  # a position that AC lowers by less is not sampled again under margins
_PLAIN_COST = 5  # a cost of so many widths of the 95% interval needs no solves of its own

Outcome = list[Delivered]  # of one draw, for each group


class Corrector:
    """A problem and its sum `g`, which get tighter as draws are tried in AC."""

    def __init__(self, problem: Problem, g: Sum, executor: Executor, progress: Progress) -> None:
        self.problem, self.g, self.progress = problem, g, progress
        self._given, self._executor = (problem, g), executor
        # The margins that have been added, for each member of each distinct group.
        self._added = {group: [Correction()] * len(group.program.networks) for group in g.groups}
        self._outcomes: list[Outcome] = []  # of the draws that were tried last
        self._each_kw, self._short = np.zeros(0), np.zeros(0, dtype=bool)

    @property
    def has_tightened(self) -> bool:
        return any(map(any, self._added.values()))

    def share(self) -> Map:
        """Give the processes the present g, and return a map on it that saves its results."""
        key = journal_key(self.problem)
        return self.progress.journal.share(self._executor, self.g, "reserve", *key)

    def falls_short(
        self,
        draws: Sequence[Floats],
        quantity_kw: float,
        effort: Effort = DIVE,
        by_share: float = 0,
    ) -> Floats:
        """Try the quantity in each draw, and mark with 1 those where AC gives less of it."""
        in_ac, self._outcomes = AcSum(self.g, network_to_correct), []
        map_ = self.progress.journal.share(self._executor, in_ac, "AC", *journal_key(self.problem))
        with self.progress.doing("trying draws in AC"):
            for outcome in map_(partial(_outcome, quantity_kw=quantity_kw, effort=effort), draws):
                self._outcomes.append([Delivered(*one) for one in outcome])  # a journal gives lists
        linear_kw = np.array([in_ac.total_kw([x.linear_kw for x in own]) for own in self._outcomes])
        self._each_kw = np.array([in_ac.total_kw([x.ac_kw for x in own]) for own in self._outcomes])
        enough_kw = (1 - by_share) * linear_kw.clip(max=quantity_kw)
        self._short = self._each_kw < enough_kw - NOISE_KW * len(self.g.groups)
        return np.array(self._short, dtype=float)

    def tighten(self) -> bool:
        """Adopt the margins of the draws that just fell short, and say whether there were any."""
        problem, given = self._given
        wanted = {group: [list[Margin]() for _ in own] for group, own in self._added.items()}
        for outcome in compress(self._outcomes, self._short):
            for group, delivered in zip(given.groups, outcome, strict=True):
                for own, found in zip(wanted[group], delivered.margins, strict=False):
                    own.extend(m._replace(size=_ALLOWANCE * m.size) for m in starmap(Margin, found))
        if not any(map(any, wanted.values())):
            return False
        groups, margins = {}, problem.margins
        for group, added in self._added.items():
            added[:] = (summed([*a, *widest(b)]) for a, b in zip(added, wanted[group], strict=True))
            program, whole = with_margins(group.program, added), group.whole
            groups[group] = Group.of(program, whole.solver, whole.warm_starts)
        for group, places in zip(given.groups, given.grouping.places, strict=True):
            for place, own_added in zip(places, self._added[group], strict=True):
                margins[place] = summed([*margins[place], *own_added])
        self.problem = problem.with_margins(margins)
        self.g = Sum(given.grouping, [groups[group] for group in given.groups])
        return True

    def learn(self, draws: Sequence[Floats], quantity_kw: float) -> None:
        """Tighten until no draw gives less of the quantity in AC than in the linear model."""
        for _ in range(_LEARNING_ROUNDS):
            if not (self.falls_short(draws, quantity_kw).any() and self.tighten()):
                return

    def learn_from_strain(self, quantity_kw: float) -> None:
        """Tighten the limits at which AC loses much of the quantity, in rare draws."""
        for _ in range(_LEARNING_ROUNDS):
            uncertainty, risk = self.g.uncertainty, self.problem.risk
            draws, held_kw = straining_draws(uncertainty, risk, quantity_kw, self.share())
            if not (self.falls_short(draws, held_kw, by_share=_CLIFF).any() and self.tighten()):
                return

    def delivered_kw(self, weights: Floats, tolerated: float) -> float:
        """Find what AC gave in the last draws, but for some whose weight is `tolerated`."""
        short = [i for i in np.argsort(self._each_kw, kind="stable") if self._short[i]]
        spared = int(np.searchsorted(weights[short].cumsum(), tolerated, "right"))
        return float(self._each_kw[short[min(spared, len(short) - 1)]])

    def checks(self) -> list[AcCheck | None]:
        """Describe each corrected member's operations in the draws that were tried last."""
        found: list[AcCheck | None] = [None] * len(self.problem.members)
        for number, places in enumerate(self.g.grouping.places if self._outcomes else ()):
            each_pu = [x[number].voltage_errors_pu or [0] * len(places) for x in self._outcomes]
            for place, error_pu in zip(places, np.max(each_pu, axis=0).tolist(), strict=True):
                if network_to_correct(self.problem.members[place]):
                    found[place] = AcCheck(
                        realisations=len(self._outcomes),
                        max_voltage_error_pu=round(error_pu, 7),
                        reserve_error_kw=0,
                        reserve_error_share=0,
                        violations=(),
                    )
        return found

    def result(self, holds: bool, before_kw: float, after_kw: float) -> AcCorrection:
        margins = [(place, m) for place, own in enumerate(self.problem.margins) for m in own]
        cost_kw = max(0.0, before_kw - after_kw)
        return AcCorrection(
            holds=holds,
            cost_kw=round(cost_kw, 6),
            cost_share=round(cost_kw / before_kw, 7) if cost_kw else 0,
            tightened_limits=len({(n, m.kind, m.bus) for n, m in margins if m.kind != "losses"}),
            loss_share=max((m.size for _, m in margins if m.kind == "losses"), default=0),
        )


def learn_from_pilot(corrector: Corrector, options: Options) -> Sample:
    """Correct the problem for the draws near the quantile of a quick sample, and return that."""
    risk, progress, quick = corrector.problem.risk, corrector.progress, options.quick()
    progress.say("correcting for AC, with a pilot sample")
    pilot = sample_reserve(corrector.share(), corrector.g.uncertainty, risk, quick, progress).sample
    if before_kw := pilot.quantile(risk):
        levels = [*(risk * np.array(_BELOW)), *_levels(risk)[0]]
        corrector.learn(_draws_at(pilot, levels), before_kw)
        corrector.learn_from_strain(before_kw)
    return pilot


def sample_corrected(corrector: Corrector, options: Options) -> tuple[Sampled, AcCorrection]:
    """Correct the problem, and sample its reserve. The processes are left with another context.

    A given position needs no pilot, as it has the margins of the windows that it was bid in.
    """
    risk, asked_kw = corrector.problem.risk, corrector.problem.asked_kw
    options = replace(options, fewest_strata=_FEWEST_STRATA)
    pilot = learn_from_pilot(corrector, options) if asked_kw == math.inf else None
    solves, (levels, weights) = pilot.solves if pilot else 0, _levels(risk)
    before_kw, tolerated = pilot.quantile(risk) if pilot else None, _TOLERATED_RISK * risk

    def passes(draws: Sequence[Floats], quantity_kw: float) -> bool:
        short = corrector.falls_short(draws, quantity_kw)
        return not draws or bool(weights @ short <= tolerated)

    for done in range(1, _MOST_SAMPLES + 1):
        map_, uncertainty = corrector.share(), corrector.g.uncertainty
        found = sample_reserve(map_, uncertainty, risk, options, corrector.progress)
        solves += found.sample.solves
        quantity_kw = min(found.quantile(risk).value, asked_kw)
        before_kw = quantity_kw if before_kw is None else before_kw
        draws = _draws_at(found.sample, levels) if quantity_kw > 0 else []
        if (holds := passes(draws, quantity_kw)) or done == _MOST_SAMPLES:
            break
        is_slight = corrector.delivered_kw(weights, tolerated) >= (1 - _SLIGHT_LOSS) * quantity_kw
        if (is_slight and not pilot) or not corrector.tighten():
            break
        corrector.learn(draws, quantity_kw)
    for _ in range(0 if holds else _LEARNING_ROUNDS):
        lower_kw = corrector.delivered_kw(weights, tolerated)
        if holds := lower_kw > 0 and passes(draws, lower_kw):
            found = replace(found, ceiling_kw=round(lower_kw, 6))
        if holds or not lower_kw:
            break
    assert before_kw is not None
    after_kw = quantity_kw if corrector.has_tightened else before_kw
    if pilot and corrector.has_tightened and quantity_kw:
        low_kw, high_kw = found.quantile(risk).interval
        if before_kw - quantity_kw <= _PLAIN_COST * (high_kw - low_kw):
            after_kw = _quantile_again(pilot, risk, corrector.share())
    found = replace(found, sample=replace(found.sample, solves=solves))
    return found, corrector.result(holds, before_kw, min(after_kw, found.ceiling_kw))


def correct_at_forecast(problem: Problem, g: Sum, effort: Effort) -> tuple[Corrector, AcCorrection]:
    """Correct a problem for its reserve at the forecast, as this effort finds it."""
    corrector = Corrector(problem, g, SerialExecutor(), Progress(quiet=True))
    z, reserves_kw = g.uncertainty.forecast, []
    for done in range(1, _LEARNING_ROUNDS + 1):
        reserves_kw.append(corrector.g.explained(z, effort).reserve.reserve_kw)
        in_ac = BRANCH if effort.branches else DIVE
        holds = not corrector.falls_short([z], reserves_kw[-1], in_ac).any()
        if holds or done == _LEARNING_ROUNDS or not corrector.tighten():
            break
    return corrector, corrector.result(holds, reserves_kw[0], reserves_kw[-1])


def _outcome(in_ac: AcSum, z: Floats, quantity_kw: float, effort: Effort) -> Outcome:
    return in_ac.hold(z, quantity_kw, effort, explain=True)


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
