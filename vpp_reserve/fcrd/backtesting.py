"""The `fcrd backtest` command, which scores each method's bids on days that they did not see."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import cast, get_args

import numpy as np

from vpp_reserve.errors import Fault, InputError
from vpp_reserve.fcrd.confidence import FEWEST_DAYS
from vpp_reserve.fcrd.experiment import Experiment
from vpp_reserve.fcrd.history import read_history
from vpp_reserve.fcrd.inputs import AS_WRITTEN, Reading, input_paths, warn
from vpp_reserve.fcrd.market import read_market
from vpp_reserve.fcrd.rules import ENERGINET, Rules, few_samples_warnings, rule_faults
from vpp_reserve.fcrd.splits import folds_of, portfolios_of, rolling_splits
from vpp_reserve.fcrd.strategy import (
    DEFAULT_CONFIDENCE,
    USUAL,
    Strategy,
    most_recent_days,
    settled,
    similar_days,
    strategy_faults,
)
from vpp_reserve.fcrd.validation import Validation
from vpp_reserve.findings import Findings, choice_faults, count_faults
from vpp_reserve.inputs.tables.files import FilePath, Files, as_paths
from vpp_reserve.runs.fcrd import Backtest as Backtest
from vpp_reserve.runs.fcrd_choices import Method, Tested
from vpp_reserve.runs.job import Job, Setup, as_function
from vpp_reserve.runs.names import OWN_FILES
from vpp_reserve.warning_codes import Code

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
    chosen = list(cast(Iterable[Tested], [methods] if isinstance(methods, str) else methods))
    is_asked = bool(sizes or portfolios)
    if portfolios is None:
        is_slow = rolling or settled(strategy, None).confidence
        portfolios = 0 if is_slow and not is_asked else _PORTFOLIOS
    inputs = input_paths([*paths, *price_paths, *filter(None, [called])], reading)
    findings = Findings()
    names = (*OWN_FILES["backtest"], *OWN_FILES["bid"])  # old bids would pass for the backtest's
    setup = Setup(Path(out), workers, force, resume, progress, own_files=names, input_files=inputs)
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
    if history.chargers is None and is_asked:
        raise InputError("portfolios need sessions or meters that all name their charger")
    parts = (
        []
        if history.chargers is None
        else portfolios_of(history.chargers, sizes, portfolios, strategy.seed)
    )
    job = Experiment(
        command="fcrd backtest",
        setup=setup,
        inputs={},
        history=history,
        whole=whole,
        portfolios=parts,
        notes=tuple(findings.notes),
        warnings=warn(findings),
    ).testing(chosen or get_args(Method))
    if strategy.confidence == "auto" and fewest_known >= FEWEST_DAYS and not _has_begun(job):
        job = job.testing([*job.methods, "default"])
    return job.checked()


backtest = as_function(prepare_backtest)


def _has_begun(job: Experiment) -> bool:
    """Whether the job resumes a run with just its methods, as release 0.2 had no "default"."""
    with suppress(InputError):  # the folder's faults are raised for the job that is chosen
        return bool(job.earlier_work())
    return False


def _check_samples(validation: Validation, findings: Findings) -> int:
    """Warn of too few days, and return the fewest that a split knows."""
    strategy, rules = validation.strategy, validation.rules
    known = [most_recent_days(split.known, strategy) for split in validation.splits]
    least = min(map(len, known))
    if strategy.confidence is not None and least < FEWEST_DAYS:
        raise InputError(f"--confidence needs at least {FEWEST_DAYS} days to fit on, not {least}")
    fewest = min(
        len(similar_days(days, day, strategy))
        for days, split in zip(known, validation.splits, strict=True)
        for day in split.tested
    )
    warnings = few_samples_warnings(fewest, rules.epsilon)
    if (span := np.ptp(validation.hours.day[validation.tested]) + 1) < rules.audit_days:
        warnings.append(f"the {span} tested days are too few for an audit of {rules.audit_days}")
    if validation.market and np.isnan(validation.market.per_mw_h[validation.tested]).all():
        raise InputError("the prices cover only days that are not tested")
    findings.warn(Code.HISTORY_SHORT, *warnings)
    return least
