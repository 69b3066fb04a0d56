"""The job of a backtest: it validates the fleet and its portfolios, and writes their tables."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Self, cast

import numpy as np

from vpp_reserve.arrays import Floats, Ints
from vpp_reserve.fcrd.history import PastFlexibility
from vpp_reserve.fcrd.hours import Hours, date_of
from vpp_reserve.fcrd.rules import Rules, passes
from vpp_reserve.fcrd.validation import Outcome, Validation, validate
from vpp_reserve.inputs.tables.writer import Cell
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.runs import names
from vpp_reserve.runs.checkpoint import digest
from vpp_reserve.runs.fcrd import Backtest, Portfolio, Score, read_fcrd_summary
from vpp_reserve.runs.fcrd_choices import Tested
from vpp_reserve.runs.folder import records_csv, rows_csv, write_folder
from vpp_reserve.runs.job import Job
from vpp_reserve.warning_codes import Code, Warnings

log = logging.getLogger(__name__)

_COMPARED = ("mean_up_kw", "mean_down_kw", "overbid_share", "audited_share", "profit")


@dataclass(frozen=True, kw_only=True)
class Experiment(Job[Backtest]):
    """Tests each method on the whole fleet, and on each portfolio."""

    history: PastFlexibility
    whole: Validation
    portfolios: Sequence[tuple[int, Ints]]  # a number within its size, and its chargers
    notes: tuple[str, ...]
    warnings: Warnings
    methods: Sequence[Tested] = ()

    def testing(self, methods: Sequence[Tested]) -> Self:
        job = replace(self, methods=list(dict.fromkeys(methods)))
        return replace(job, inputs=job._fingerprint())

    def work(self, executor: Executor) -> Backtest:
        whole, strategy = self.whole, self.whole.strategy
        plain = replace(strategy, day_type=False, recent_days=None)
        compared = [method for method in self.methods if method != "default"]
        fits = len(self.methods) + len(compared) * ((plain != strategy) + len(self.portfolios))
        with (
            self.progress() as progress,
            progress.stage("bids", fits * len(whole.splits)) as advance,
        ):

            def run(validation: Validation, methods: Sequence[Tested]) -> list[Outcome]:
                return validate(validation, methods, executor, progress.journal, advance)

            def scores(validation: Validation) -> list[Score]:
                return [each.score for each in run(replace(validation, followed=None), compared)]

            outcomes, on_all_days, synergy = run(whole, self.methods), [], []
            if plain != strategy:
                on_all_days = scores(replace(whole, name="all days", strategy=plain))
            for number, chargers in self.portfolios:
                name, hours = f"{number} of size {len(chargers)}", self.history.hours_of(chargers)
                found = scores(replace(whole, name=name, hours=hours))
                synergy += [_per_ev(score, len(chargers), number) for score in found]
        if self.portfolios and self.history.chargers is not None:
            found = [each.score for each in outcomes if each.score.method in compared]
            synergy += [_per_ev(score, len(self.history.chargers), 1) for score in found]
        summary = self._summary(outcomes, on_all_days, synergy)
        draw = partial(_report, summary, outcomes, whole.hours)
        write_folder(self.out, summary, _tables(summary, outcomes), draw)
        return self.read_finished()

    def read_finished(self) -> Backtest:
        return cast(Backtest, read_fcrd_summary(self.out))

    def _summary(
        self, outcomes: list[Outcome], on_all_days: list[Score], synergy: list[Portfolio]
    ) -> Backtest:
        whole, market = self.whole, self.whole.market
        unbid = [
            Code.NO_BID.warning(
                f"{each.score.method}: no bid reaches the confidence for {days} days, "
                "so they get none"
            )
            for each in outcomes
            if (days := each.days_without_confidence)
        ]
        has_default = "default" in self.methods
        for warning in unbid:
            log.warning("%s", warning)
        return Backtest(
            **self.history.described(),
            notes=self.notes,
            rules=whole.rules,
            strategy=whole.strategy,
            warnings=(*self.warnings, *unbid),
            folds=None if whole.followed else len(whole.splits),
            tested_days=len(outcomes[0].days),
            priced_hours=int(np.isfinite(market.per_mw_h[whole.tested, 0]).sum()) if market else 0,
            weeks_apart=market.weeks_apart if market else 0,
            scores=tuple(each.score for each in outcomes),
            scores_on_all_days=tuple(on_all_days),
            synergy=tuple(synergy),
            inputs=self.inputs,
            default_confidence=whole.default_confidence if has_default else None,
        )

    def _fingerprint(self) -> dict[str, str]:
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


def _report(summary: Backtest, outcomes: Sequence[Outcome], hours: Hours) -> bytes:
    from vpp_reserve.fcrd.page import page_of  # only the process that writes loads Matplotlib

    return page_of(summary, outcomes, hours).html()


def _tables(summary: Backtest, outcomes: Sequence[Outcome]) -> dict[str, bytes]:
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
