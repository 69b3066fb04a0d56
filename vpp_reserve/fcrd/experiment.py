"""A backtest whose input has been read: its trials, and the tables of their outcomes."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.fcrd.history import PastFlexibility
from vpp_reserve.fcrd.hours import date_of
from vpp_reserve.fcrd.rules import Rules, passes
from vpp_reserve.fcrd.trial import Outcome, Validation, run_trial
from vpp_reserve.inputs.tables.writer import Cell
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.runs import names
from vpp_reserve.runs.checkpoint import digest
from vpp_reserve.runs.fcrd import Backtest, Portfolio, Score
from vpp_reserve.runs.fcrd_choices import Tested
from vpp_reserve.runs.folder import records_csv, rows_csv
from vpp_reserve.runs.progress import Progress

_COMPARED = ("mean_up_kw", "mean_down_kw", "overbid_share", "audited_share", "profit")


@dataclass(frozen=True, eq=False)
class Results:
    """The whole fleet's outcome by method, and the scores that it is compared with."""

    outcomes: list[Outcome]
    on_all_days: list[Score]
    synergy: list[Portfolio]


@dataclass(frozen=True, eq=False)
class Experiment:
    """The trials of a backtest: the whole fleet, and each portfolio, under each method."""

    history: PastFlexibility
    whole: Validation
    methods: Sequence[Tested]
    portfolios: Sequence[tuple[int, Ints]]  # a number within its size, and its chargers

    def run(self, executor: Executor, progress: Progress) -> Results:
        whole, strategy = self.whole, self.whole.strategy
        plain = replace(strategy, day_type=False, recent_days=None)
        compared = [method for method in self.methods if method != "default"]
        fits = len(self.methods) + len(compared) * ((plain != strategy) + len(self.portfolios))
        with progress.stage("bids", fits * len(whole.splits)) as advance:

            def run(trial: Validation, methods: Sequence[Tested]) -> list[Outcome]:
                return run_trial(trial, methods, executor, progress.journal, advance)

            def scores(trial: Validation) -> list[Score]:
                return [each.score for each in run(replace(trial, followed=None), compared)]

            results = Results(run(whole, self.methods), [], [])
            if plain != strategy:
                results.on_all_days.extend(scores(replace(whole, name="all days", strategy=plain)))
            for number, chargers in self.portfolios:
                name, hours = f"{number} of size {len(chargers)}", self.history.hours_of(chargers)
                found = scores(replace(whole, name=name, hours=hours))
                results.synergy.extend(_per_ev(score, len(chargers), number) for score in found)
        if self.portfolios and self.history.chargers is not None:
            size = len(self.history.chargers)
            found = [each.score for each in results.outcomes if each.score.method in compared]
            results.synergy.extend(_per_ev(score, size, 1) for score in found)
        return results

    def fingerprint(self) -> dict[str, str]:
        """Name all that decides the result, so that a resumed run can tell what has changed."""
        whole, market = self.whole, self.whole.market
        settings = asdict(whole.rules) | asdict(whole.strategy) | {"methods": list(self.methods)}
        if "default" in self.methods:
            settings["the default's confidence"] = whole.default_confidence
        charger = [] if self.history.fleet is None else [self.history.fleet.charger]
        arrays: dict[str, Sequence[Floats | Ints]] = {
            "the flexibility": [whole.hours.clock_h, whole.hours.flex_kw],
            "the tested days": [split.tested for split in whole.splits],
            "the portfolios": [*charger, *(chargers for _, chargers in self.portfolios)],
            "the prices": [market.per_mw_h] if market else [],
            "the activation": [market.activation]
            if market and market.activation is not None
            else [],
        }
        found = {name: str(value) for name, value in settings.items()}
        return found | {name: _digest(parts) for name, parts in arrays.items()}


def tables(summary: Backtest, outcomes: Sequence[Outcome]) -> dict[str, bytes]:
    days: list[list[Cell]] = [
        [each.score.method, str(date_of(day)), share]
        for each in outcomes
        for day, share in zip(each.days, each.daily_shares, strict=True)
    ]
    files = {
        names.BACKTEST: records_csv(summary.scores),
        names.DAYS: rows_csv(("method", "date", "overbid_share"), days),
        names.AUDITS: _audits_csv(outcomes, summary.rules),
    }
    if summary.synergy:
        files[names.SYNERGY] = records_csv(summary.synergy)
    if summary.scores_on_all_days:
        files[names.GAIN] = _gain_csv(summary)
    return files


def _audits_csv(outcomes: Sequence[Outcome], rules: Rules) -> bytes:
    rows: list[list[Cell]] = []
    for each in outcomes:
        verdicts = passes(each.audit_shares, rules.epsilon)
        for last, share, passed in zip(each.audit_ends, each.audit_shares, verdicts, strict=True):
            span = (str(date_of(day)) for day in (last - rules.audit_days + 1, last))
            rows.append([each.score.method, *span, share, int(passed)])
    return rows_csv(("method", "first_day", "last_day", "audited_share", "passed"), rows)


def _gain_csv(summary: Backtest) -> bytes:
    rows: list[list[Cell]] = []
    chosen = {score.method: score for score in summary.scores}
    for plain in summary.scores_on_all_days:
        for samples, score in (("all", plain), ("chosen", chosen[plain.method])):
            values = (getattr(score, name) for name in _COMPARED)
            rows.append([score.method, samples, *values, score.profit_basis])
    return rows_csv(("method", "samples", *_COMPARED, "profit_basis"), rows)


def _per_ev(score: Score, chargers: int, number: int) -> Portfolio:
    return Portfolio(
        **score.model_dump(include=set(Portfolio.model_fields)),
        chargers=chargers,
        portfolio=number,
        up_kw_per_ev=score.mean_up_kw / chargers,
        down_kw_per_ev=score.mean_down_kw / chargers,
        profit_per_ev=None if score.profit is None else score.profit / chargers,
    )


def _digest(arrays: Sequence[Floats | Ints]) -> str:
    return digest(b"".join(str(a.shape).encode() + np.asarray(a, "<f8").tobytes() for a in arrays))
