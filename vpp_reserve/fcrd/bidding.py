"""The `fcrd bid` command, which finds the hourly bids of one day."""

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import cast, get_args

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.fcrd.clock import MARKET_ZONE, summer_time_changes
from vpp_reserve.fcrd.confidence import FEWEST_DAYS
from vpp_reserve.fcrd.current import Current, as_it_is_now
from vpp_reserve.fcrd.history import PastFlexibility, read_history
from vpp_reserve.fcrd.hours import Hours, date_of
from vpp_reserve.fcrd.inputs import AS_WRITTEN, Reading, as_day, day_faults, input_paths, warn
from vpp_reserve.fcrd.methods import oracle
from vpp_reserve.fcrd.reading.prices import read_prices
from vpp_reserve.fcrd.rules import (
    ENERGINET,
    Rules,
    few_samples_warnings,
    overbid_shares,
    rule_faults,
)
from vpp_reserve.fcrd.strategy import (
    DEFAULT_CONFIDENCE,
    USUAL,
    Bidder,
    Strategy,
    hourly_weights,
    most_recent_days,
    settled,
    similar_days,
    strategy_faults,
)
from vpp_reserve.findings import Findings, choice_faults
from vpp_reserve.inputs.tables.files import FilePath, Files, as_paths
from vpp_reserve.parallel.executor import Executor, SerialExecutor
from vpp_reserve.runs.fcrd import Bids as Bids
from vpp_reserve.runs.fcrd import HourlyBid, read_fcrd_summary
from vpp_reserve.runs.fcrd_choices import Method
from vpp_reserve.runs.folder import records_csv, write_folder
from vpp_reserve.runs.job import Job, Setup
from vpp_reserve.runs.names import BIDS, OWN_FILES
from vpp_reserve.warning_codes import Code, CodedWarning, forbidding

_STALE_DAYS = 28


def bid(
    files: Files,
    out: FilePath | None = None,
    *,
    method: Method = "exact",
    date: datetime.date | str | None = None,
    prices: Files = (),
    reading: Reading = AS_WRITTEN,
    rules: Rules = ENERGINET,
    strategy: Strategy = USUAL,
    force: bool = False,
) -> Bids:
    """Find FCR-D bids for each clock hour of `date`, from sessions, metered power or flexibility.

    `date` is by default the day after the data, and for the oracle their last day. The folder
    `out`, if given, gets bids.csv and summary.json. The bids are those of the fleet as it is now,
    and by default pass an audit with a chance of 95%.
    """
    paths, price_paths, findings = as_paths(files), as_paths(prices), Findings()
    findings.faults += [
        *choice_faults("method", method, get_args(Method)),
        *day_faults("date", date),
        *reading._faults(),
        *rule_faults(rules),
        *strategy_faults(strategy, has_prices=bool(price_paths)),
    ]
    if price_paths and strategy.weights == "equal":
        findings.faults.append(Fault("--prices changes the bids only with --weights prices"))
    inputs = input_paths([*paths, *price_paths], reading)
    setup = Setup.of(out, {"force": force}, own_files=OWN_FILES["bid"], input_files=inputs)
    findings.faults += setup.faults()
    findings.raise_faults()

    history, weights = read_history(paths, reading, rules.endurance_min, findings), np.ones((24, 2))
    if unfit := forbidding(findings.warnings):
        raise InputError(reason.fault for reason in unfit)
    strategy = settled(strategy, None if method == "oracle" else DEFAULT_CONFIDENCE)
    if price_paths:
        weights = _price_weights(price_paths, history, findings)
    hours, day = history.hours, as_day(date)
    if day is None:
        day = int(hours.days[-1]) + (method != "oracle")
    epsilon: float | None
    changes: tuple[str, ...] = ()
    if method == "oracle":
        days, bids_kw, epsilon = np.array([day]), _in_hindsight(hours, day, weights, rules), 0.0
    else:
        current = _samples(history, day, strategy, rules)
        hours, known, changes = current.hours, current.days, tuple(current.notes.values())
        _require_drivers_clock(history, reading, int(known[0]), day)
        days = similar_days(known, day, strategy)
        bidder = Bidder(hours, method, strategy, rules, weights)
        bids_kw, epsilon = bidder.bids(known, 24 * day + np.arange(24))
    findings.warnings += _warnings(hours, days, day, method, epsilon)
    if strategy.confidence is None and method != "oracle":
        if not changes:
            findings.warn(Code.FLEET_DRIFT, *history.drift_warnings())
        findings.warnings += _unbacked_warnings(len(days), method, rules)
    bids = Bids(
        **history.described(),
        notes=tuple(findings.notes),
        rules=rules,
        strategy=strategy,
        warnings=warn(findings),
        date=date_of(day),
        method=method,
        sample_days=len(days),
        fitted_epsilon=epsilon,
        hours=_hourly(hours, days, bids_kw, rules),
        fleet_changes=changes,
    )
    return _Job(command="fcrd bid", setup=setup, inputs={}, bids=bids).carry_out(SerialExecutor())


@dataclass(frozen=True, kw_only=True)
class _Job(Job[Bids]):
    """The job that writes the bids. They take only seconds, so they are found before it starts."""

    bids: Bids

    def work(self, executor: Executor) -> Bids:
        if self.setup.out is not None:
            try:
                files = {BIDS: records_csv(self.bids.hours)}
                write_folder(self.out, self.bids, files)
            except BaseException:
                self.checkpoint.remove()  # it holds no work, and `bid` has no --resume
                raise
        return self.bids

    def read_finished(self) -> Bids:
        return cast(Bids, read_fcrd_summary(self.out))


def _price_weights(paths: list[Path], history: PastFlexibility, findings: Findings) -> Floats:
    table = read_prices(paths, history.zone or MARKET_ZONE, findings)
    if missing := sorted(set(range(24)) - set((table.clock_h % 24).tolist())):
        cause = f"the prices lack the hours from {', '.join(map(str, missing))} o'clock"
        raise InputError(Fault(cause, ", ".join(map(str, paths))))
    first, last = (date_of(hour // 24) for hour in table.clock_h[[0, -1]])
    findings.notes.append(f"Weights: each clock hour's mean prices from {first} to {last}")
    return hourly_weights(table.clock_h, table.per_mw_h)


def _samples(history: PastFlexibility, day: int, strategy: Strategy, rules: Rules) -> Current:
    hours, is_backed_off = history.hours, strategy.confidence is not None
    if not len(before := hours.days[hours.days < day]):
        cause = f"no day of the data is before it; they begin on {date_of(hours.days[0])}"
        raise InputError(Fault(cause, column="date", value=str(date_of(day))))
    days, off = most_recent_days(before, strategy), "--confidence off bids as the paper does"
    if is_backed_off and len(days) < FEWEST_DAYS:
        raise InputError(
            f"bids that are likely to pass an audit need at least {FEWEST_DAYS} days, not "
            f"{len(days)}. Give more; {off}"
        )
    if is_backed_off and day - days[-1] > max(_STALE_DAYS, rules.audit_days):
        cause = f"is too long after the data, which end on {date_of(days[-1])}. Give newer; {off}"
        raise InputError(Fault(cause, column="date", value=str(date_of(day))))
    current = as_it_is_now(history, days, only_if_much_smaller=not is_backed_off)
    if current.refusal:
        raise InputError(current.refusal)
    if not len(similar_days(current.days, day, strategy)):
        raise InputError(f"--day-type: the data have no day like {date_of(day):%A} {date_of(day)}")
    return current


def _require_drivers_clock(
    history: PastFlexibility, reading: Reading, first_day: int, day: int
) -> None:
    is_taken_as_utc = not reading.timezone and history.zone and history.zone.key == "UTC"
    if is_taken_as_utc and summer_time_changes(first_day, day):
        raise InputError(
            "the times are in UTC, in which drivers' habits move by an hour when summer time "
            "begins or ends, as it does between these days and the bid. Give their clock, as "
            "--timezone Europe/Oslo"
        )


def _in_hindsight(hours: Hours, day: int, weights: Floats, rules: Rules) -> Floats:
    if day not in hours.days:
        cause = "the oracle needs the flexibility of that very day, which the data lack"
        raise InputError(Fault(cause, column="date", value=str(date_of(day))))
    least_kw = np.full((3, 24, 60), np.inf)
    for place in np.flatnonzero(hours.day == day):
        hour = hours.hour[place]
        least_kw[:, hour] = np.minimum(least_kw[:, hour], hours.flex_kw[:, place])
    return oracle(np.where(np.isinf(least_kw), 0, least_kw), weights, rules.buffer)


def _warnings(
    hours: Hours, days: Ints, day: int, method: Method, epsilon: float | None
) -> list[CodedWarning]:
    if method == "oracle":
        return [
            Code.MAY_OVERBID.warning(
                f"these are the best bids for {date_of(day)} in hindsight, and fit no other day"
            )
        ]
    samples = np.bincount(hours.hour[hours.on(days)], minlength=24)
    warnings = []
    if empty := np.flatnonzero(samples == 0).tolist():
        warnings.append(
            Code.NO_BID.warning(
                f"without a sample, nothing is bid from {', '.join(map(str, empty))} o'clock"
            )
        )
    if day - days[-1] > _STALE_DAYS:
        warnings.append(
            Code.HISTORY_STALE.warning(
                f"the latest sample is of {date_of(days[-1])}, long before {date_of(day)}"
            )
        )
    if epsilon is None:
        warnings.append(
            Code.NO_BID.warning("no bid reaches the confidence on these days, so nothing is bid")
        )
    return warnings


def _unbacked_warnings(days: int, method: Method, rules: Rules) -> list[CodedWarning]:
    warnings = list(map(Code.HISTORY_SHORT.warning, few_samples_warnings(days, rules.epsilon)))
    if method == "naive":
        warnings.append(
            Code.MAY_OVERBID.warning(
                "naive bids can be short more often than the rule allows, even in sample"
            )
        )
    return warnings


def _hourly(hours: Hours, days: Ints, bids_kw: Floats, rules: Rules) -> tuple[HourlyBid, ...]:
    used = hours.on(days)
    clock = hours.hour[used]
    shares = overbid_shares(hours.flex_kw[:, used], bids_kw[clock], rules)
    means = np.bincount(clock, shares, 24) / np.maximum(np.bincount(clock, minlength=24), 1)
    return tuple(
        HourlyBid(hour=hour, up_kw=up_kw, down_kw=down_kw, overbid_share=round(means[hour], 12))
        for hour, (up_kw, down_kw) in enumerate(bids_kw)
    )
