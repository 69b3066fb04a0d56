"""The facts of a fleet's flexibility, of its FCR-D bids and of their backtest."""

from collections.abc import Mapping, Sequence

import numpy as np

from vpp_reserve.fcrd.rules import Rules, passes
from vpp_reserve.fcrd.strategy import Strategy
from vpp_reserve.fcrd.tabulate import Flexibility
from vpp_reserve.outputs.facts.common import warnings
from vpp_reserve.outputs.facts.sheet import Fact, FactSheet, Item, KeyFigure, Table
from vpp_reserve.runs.fcrd import Backtest, Bids, FcrdSummary, Score
from vpp_reserve.runs.names import BIDS, OWN_FILES
from vpp_reserve.runs.rounding import kw

_COUNTS = {
    "sessions": "sessions read",
    "without_plug_out": "left out for lack of a plug-out",
    "in_skipped_hour": "left out for a time that the spring clock change skips",
    "repeated": "left out as repeats",
    "otherwise_unusable": "other rows left out",
    "under_a_minute": "left out as shorter than a minute",
    "in_repeated_hour": "in the autumn's repeated hour, given their shortest stay",
    "overlapping": "overlapping, and kept",
    "without_charger": "without a charger",
    "without_rating": "given the default rating",
    "rating_raised": "with the rating raised to their mean power",
    "metered": "metered",
    "not_metered": "not metered",
    "minutes_not_metered": "of their minutes without a reading, which offer nothing",
    "clock_changes": "clock changes in the period",
    "minutes_in_broken_hours": "minutes left out, as their hours have gaps",
}
_INPUT = "the input"
_SCORE_TITLES = (
    "Method",
    "Up kW",
    "Down kW",
    "Overbid",
    "When bidding",
    "Used up",
    "Used down",
    "Audits passed",
    "Profit",
)


def flexibility_facts(found: Flexibility) -> FactSheet:
    times, means = found.table["time"], found.table.drop(columns="time").mean()
    days = f"{times.iloc[0]:%Y-%m-%d} to {times.iloc[-1]:%Y-%m-%d}"
    facts = [
        Fact("Means", ", ".join(f"{str(name)[:-3]} {kw(mean)}" for name, mean in means.items())),
        Fact("Period", f"{days}, {len(times):,} minutes"),
        Fact("Input", _input_counts(found.counts)),
        Fact("Read as", found.notes),
        warnings(found.warnings),
    ]
    return FactSheet("", "", facts, data=found.table)


def bids_facts(bids: Bids) -> FactSheet:
    hours = [
        [f"{h.hour:02}:00", kw(h.up_kw, 1), kw(h.down_kw, 1), f"{h.overbid_share:.1%}"]
        for h in bids.hours
    ]
    items: list[Item] = [
        Table(["Hour", "Up", "Down", "Short in sample"], hours),
        Fact("Method", f"{bids.method}, from {bids.sample_days} days"),
        Fact("Fleet", _period(bids), detail=_INPUT),
        Fact("As it is now", bids.fleet_changes),
        *_basis(bids),
        Fact("Audit", _audit_advice(bids)),
        warnings(bids.warnings),
    ]
    return FactSheet("FCR-D bids", f"{bids.date:%A} {bids.date}", items, files=[BIDS])


def backtest_facts(backtest: Backtest) -> FactSheet:
    items: list[Item] = [*_key_figures(backtest), _scores(backtest.scores)]
    if backtest.scores_on_all_days:
        items.append(Fact("For comparison", "with all days as samples, and not the chosen ones:"))
        items.append(_scores(backtest.scores_on_all_days))
    items += [
        Fact("Tested on", _validation(backtest)),
        *_basis(backtest),
        Fact("Rows", _default_row(backtest)),
        warnings(backtest.warnings),
    ]
    return FactSheet("FCR-D backtest", _period(backtest), items, files=OWN_FILES["backtest"])


def _key_figures(backtest: Backtest) -> list[KeyFigure]:
    rules, scores = backtest.rules, backtest.scores
    score = next((each for each in scores if each.method == "default"), scores[0])
    verdict = "within" if passes(np.array(score.audited_share), rules.epsilon) else "ABOVE"
    audit = f"of the {rules.count}s with a bid: {verdict} the limit of {100 * rules.epsilon:.4g}%"
    figures = [
        KeyFigure(f"Overbid by {score.method}", f"{score.audited_share:.2%}", audit),
        KeyFigure("Mean bid up", f"{score.mean_up_kw:,.1f} kW", "over all tested hours"),
        KeyFigure("Mean bid down", f"{score.mean_down_kw:,.1f} kW", "over all tested hours"),
    ]
    if score.profit is not None:
        figures.append(KeyFigure("Profit", f"{score.profit:,.0f}", _profit_basis(backtest)))
    return figures


def _basis(summary: FcrdSummary) -> list[Fact]:
    return [
        Fact("Input", _input_counts(summary.counts), detail=_INPUT),
        Fact("Rule", _rule(summary.rules)),
        Fact("Strategy", _strategy_text(summary.strategy, summary.rules)),
    ]


def _audit_advice(bids: Bids) -> str:
    if bids.method == "oracle" or bids.fitted_epsilon is None:
        return ""
    if bids.strategy.confidence:
        return (
            f"fitted to be short {bids.fitted_epsilon:.1%} of the time. The chance holds "
            "if coming days are like these; `fcrd backtest --rolling` shows whether they have been"
        )
    if bids.method == "cvar":
        return "without --confidence off, the bids back off until an audit is likely to be passed"
    return "bids that use the whole share fail about every second audit; leave out --confidence off"


def _input_counts(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{counts[key]:,} {text}" for key, text in _COUNTS.items() if counts.get(key))


def _period(summary: FcrdSummary) -> str:
    chargers = f"{summary.chargers:,} chargers, " if summary.chargers else ""
    clock = f"on the clock of {summary.timezone}" if summary.timezone else "on the file's own clock"
    return f"{chargers}{summary.first_day} to {summary.last_day}, {clock}"


def _rule(rules: Rules) -> str:
    return (
        f"at most {100 * rules.epsilon:.4g}% of {rules.count}s short; a buffer of "
        f"{100 * rules.buffer:.4g}%; {rules.endurance_min} minutes of endurance"
    )


def _strategy_text(strategy: Strategy, rules: Rules) -> str:
    parts = ["weighted by prices" if strategy.weights == "prices" else "equal weights"]
    if strategy.day_type:
        parts.append("weekdays and weekends apart")
    if strategy.recent_days:
        parts.append(f"the last {strategy.recent_days} days only")
    if strategy.confidence:
        chance = f"{100 * float(strategy.confidence):.4g}%"
        parts.append(f"backed off for a {chance} chance of passing a {rules.audit_days}-day audit")
    return "; ".join(parts)


def _validation(backtest: Backtest) -> str:
    if backtest.folds is None:
        return f"{backtest.tested_days} days, each bid from the days up to two before it"
    return f"{backtest.tested_days} days in {backtest.folds} random folds"


def _default_row(backtest: Backtest) -> str:
    if all(score.method != "default" for score in backtest.scores):
        return ""
    text = "default is what `fcrd bid` does with these options"
    if backtest.default_confidence:
        text += f": exact, backed off for a {100 * backtest.default_confidence:.4g}% chance"
        text += " of passing an audit"
    return text


def _profit_basis(backtest: Backtest) -> str:
    score = backtest.scores[0]
    if score.profit is None:
        return ""
    money = score.currency or "the prices' currency"
    return f"{score.profit_basis}; in {money} over {backtest.priced_hours:,} priced hours"


def _scores(scores: Sequence[Score]) -> Table:
    return Table(_SCORE_TITLES, [_score_cells(score) for score in scores])


def _score_cells(score: Score) -> list[str]:
    passed = score.audits_passed_share
    return [
        score.method,
        f"{score.mean_up_kw:,.1f}",
        f"{score.mean_down_kw:,.1f}",
        f"{score.overbid_share:.2%}",
        f"{score.audited_share:.2%}",
        f"{score.ubc_up:.1%}",
        f"{score.ubc_down:.1%}",
        "-" if passed is None else f"{passed:.0%}",
        "-" if score.profit is None else f"{score.profit:,.0f}",
    ]
