"""The `fcrd backtest` command, which scores each method's bids on days that they did not see."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import cast, get_args

import numpy as np

from vpp_reserve.arrays import Ints
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.fcrd.account import described, warn
from vpp_reserve.fcrd.confidence import FEWEST_DAYS
from vpp_reserve.fcrd.experiment import Experiment, Results, tables
from vpp_reserve.fcrd.history import PastFlexibility, read_history
from vpp_reserve.fcrd.inputs import AS_WRITTEN, Reading, input_paths
from vpp_reserve.fcrd.market import read_market
from vpp_reserve.fcrd.rules import ENERGINET, Rules, few_samples_warnings, rule_faults
from vpp_reserve.fcrd.splits import folds_of, portfolios_of, rolling_splits, usual_sizes
from vpp_reserve.fcrd.strategy import (
    DEFAULT_CONFIDENCE,
    USUAL,
    Strategy,
    most_recent_days,
    settled,
    similar_days,
    strategy_faults,
)
from vpp_reserve.fcrd.trial import Validation
from vpp_reserve.findings import Findings, choice_faults, count_faults
from vpp_reserve.inputs.tables.files import FilePath, Files, as_paths
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.runs.fcrd import Backtest as Backtest
from vpp_reserve.runs.fcrd import read_fcrd_summary
from vpp_reserve.runs.fcrd_choices import Method, Tested
from vpp_reserve.runs.folder import write_folder
from vpp_reserve.runs.job import Job, Setup, as_function
from vpp_reserve.runs.names import OWN_FILES
from vpp_reserve.warning_codes import Code, Warnings

log = logging.getLogger(__name__)

_PORTFOLIOS = 3


def prepare_backtest(
    files: Files,
    out: FilePath,
    *,
    methods: Tested | Iterable[Tested] = (),
    prices: Files = (),
    activation: FilePath | None = None,
    pair_weeks: bool = False,
    folds: int = 3,
    rolling: bool = False,
    warm_up_days: int = 28,
    sizes: Iterable[int] = (),
    portfolios: int | None = None,
    reading: Reading = AS_WRITTEN,
    rules: Rules = ENERGINET,
    strategy: Strategy = USUAL,
    workers: int | None = None,
    force: bool = False,
    resume: bool = False,
    progress: bool = False,
) -> Job[Backtest]:
    """Test `methods` (by default all) out of sample, and write the tables and report to `out`.

    Unless the `strategy` states a confidence, the methods are the paper's as they are, and the row
    "default" beside them is what `bid` does.

    Days are split into `folds` at random; with `rolling`, each day's bids know only its past.
    Synergy is measured on up to `portfolios` parts of the fleet of each of the `sizes`: by default
    three, or none where a rolling test or a confidence makes each of them slow.
    """
    paths, price_paths, sizes = as_paths(files), as_paths(prices), list(sizes)
    called = None if activation is None else Path(activation)
    chosen: list[Tested] = list(
        dict.fromkeys(cast(Iterable[Tested], [methods] if isinstance(methods, str) else methods))
    )
    is_asked = bool(sizes or portfolios)
    if portfolios is None:
        portfolios = _PORTFOLIOS * (is_asked or not (rolling or settled(strategy, None).confidence))
    inputs = input_paths([*paths, *price_paths, *filter(None, [called])], reading)
    findings = Findings()
    names = (*OWN_FILES["backtest"], *OWN_FILES["bid"])  # old bids would pass for the backtest's
    setup = Setup(
        Path(out),
        workers,
        force,
        resume,
        progress,
        own_files=names,
        input_files=inputs,
    )
    findings.faults += [
        *(f for method in chosen for f in choice_faults("method", method, get_args(Tested))),
        *count_faults("folds", folds, 2, 3660),
        *count_faults("warm_up_days", warm_up_days, 1, 3660),
        *count_faults("portfolios", portfolios, 0, 10_000),
        *(fault for size in sizes for fault in count_faults("size", size, 1, 10**7)),
        *reading._faults(),
        *rule_faults(rules),
        *strategy_faults(strategy, has_prices=bool(price_paths)),
        *setup.faults(),
    ]
    if (called or pair_weeks) and not price_paths:
        findings.faults.append(Fault("--activation and --pair-weeks need --prices"))
    if strategy.recent_days is not None and not rolling:
        findings.faults.append(Fault("--recent-days needs --rolling, as folds have no past"))
    findings.raise_faults()
    history = read_history(paths, reading, rules.endurance_min, findings)
    market = (
        read_market(history, price_paths, called, pair_weeks, findings) if price_paths else None
    )
    findings.warn(Code.FLEET_DRIFT, *history.drift_warnings())
    days = history.hours.days
    splits = rolling_splits(days, warm_up_days) if rolling else folds_of(days, folds, strategy.seed)
    whole = Validation(
        "whole fleet",
        history.hours,
        splits,
        rules,
        settled(strategy, None),
        market,
        cast(float | None, settled(strategy, DEFAULT_CONFIDENCE).confidence),
        history if rolling else None,
    )
    fewest_known = _check_samples(whole, findings)
    parts = _portfolios(history, sizes, portfolios, strategy.seed, is_asked=is_asked)
    experiment = Experiment(history, whole, chosen or get_args(Method), parts)
    job = _Job(
        command="fcrd backtest",
        setup=setup,
        inputs=experiment.fingerprint(),
        experiment=experiment,
        findings=findings,
        warnings=warn(findings),
        rolling=rolling,
    )
    if strategy.confidence == "auto" and fewest_known >= FEWEST_DAYS:
        job = _with_default(job)
    return job.checked()


def _with_default(job: "_Job") -> "_Job":
    """Add the method "default", unless the job resumes a run that began without it."""
    with suppress(InputError):  # the folder's faults are raised for the job that is chosen
        if job.earlier_work():
            return job
    methods: list[Tested] = [*job.experiment.methods, "default"]
    experiment = replace(job.experiment, methods=list(dict.fromkeys(methods)))
    return replace(job, experiment=experiment, inputs=experiment.fingerprint())


backtest = as_function(prepare_backtest)


def _report(summary: Backtest, results: Results, experiment: Experiment) -> bytes:
    from vpp_reserve.fcrd.report import page_of  # only the process that writes loads Matplotlib

    return page_of(summary, results.outcomes, experiment.whole.hours).html()


def _check_samples(trial: Validation, findings: Findings) -> int:
    """Warn of too few days, and return the fewest that a split knows."""
    strategy, rules = trial.strategy, trial.rules
    known = [most_recent_days(split.known, strategy) for split in trial.splits]
    least = min(map(len, known))
    if strategy.confidence is not None and least < FEWEST_DAYS:
        raise InputError(f"--confidence needs at least {FEWEST_DAYS} days to fit on, not {least}")
    fewest = min(
        len(similar_days(days, day, strategy))
        for days, split in zip(known, trial.splits, strict=True)
        for day in split.tested
    )
    warnings = few_samples_warnings(fewest, rules.epsilon)
    if (span := np.ptp(trial.hours.day[trial.tested]) + 1) < rules.audit_days:
        warnings.append(f"the {span} tested days are too few for an audit of {rules.audit_days}")
    if trial.market and np.isnan(trial.market.per_mw_h[trial.tested]).all():
        raise InputError("the prices cover only days that are not tested")
    findings.warn(Code.HISTORY_SHORT, *warnings)
    return least


def _portfolios(
    history: PastFlexibility, sizes: list[int], most: int, seed: int, *, is_asked: bool
) -> list[tuple[int, Ints]]:
    if (chargers := history.chargers) is None:
        if is_asked:
            raise InputError("portfolios need sessions or meters that all name their charger")
        return []
    if too_large := [size for size in sizes if size > len(chargers)]:
        cause = f"is more than the fleet's {len(chargers):,} chargers"
        raise InputError(Fault(cause, column="size", value=str(size)) for size in too_large)
    return [
        (number, part)
        for size in sorted(set(sizes or usual_sizes(len(chargers))))
        for number, part in enumerate(portfolios_of(chargers, size, most, seed), 1)
        if size < len(chargers)
    ]


@dataclass(frozen=True, kw_only=True)
class _Job(Job[Backtest]):
    experiment: Experiment
    findings: Findings
    warnings: Warnings
    rolling: bool

    def work(self, executor: Executor) -> Backtest:
        with self.progress() as progress:
            results = self.experiment.run(executor, progress)
        summary = self._summary(results)
        files = tables(summary, results.outcomes)
        draw = partial(_report, summary, results, self.experiment)
        write_folder(self.out, summary, files, draw)
        return self.read_finished()

    def read_finished(self) -> Backtest:
        return cast(Backtest, read_fcrd_summary(self.out))

    def _summary(self, results: Results) -> Backtest:
        whole, market = self.experiment.whole, self.experiment.whole.market
        unbid = [
            Code.NO_BID.warning(
                f"{each.score.method}: no bid reaches the confidence for {days} days, "
                "so they get none"
            )
            for each in results.outcomes
            if (days := each.days_without_confidence)
        ]
        has_default = "default" in self.experiment.methods
        for warning in unbid:
            log.warning("%s", warning)
        return Backtest(
            **described(self.experiment.history, self.findings),
            rules=whole.rules,
            strategy=whole.strategy,
            warnings=(*self.warnings, *unbid),
            folds=None if self.rolling else len(whole.splits),
            tested_days=len(results.outcomes[0].days),
            priced_hours=int(np.isfinite(market.per_mw_h[whole.tested, 0]).sum()) if market else 0,
            weeks_apart=market.weeks_apart if market else 0,
            scores=tuple(each.score for each in results.outcomes),
            scores_on_all_days=tuple(results.on_all_days),
            synergy=tuple(results.synergy),
            inputs=self.inputs,
            default_confidence=whole.default_confidence if has_default else None,
        )
