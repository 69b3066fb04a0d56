"""Sentences about FCR-D results that both the terminal and the report show."""

from collections.abc import Mapping

from vpp_reserve.fcrd.rules import Rules
from vpp_reserve.fcrd.strategy import Strategy
from vpp_reserve.runs.fcrd import Backtest, FcrdSummary, Score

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
SCORE_TITLES = (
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


def input_counts(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{counts[key]:,} {text}" for key, text in _COUNTS.items() if counts.get(key))


def period(summary: FcrdSummary) -> str:
    chargers = f"{summary.chargers:,} chargers, " if summary.chargers else ""
    clock = f"on the clock of {summary.timezone}" if summary.timezone else "on the file's own clock"
    return f"{chargers}{summary.first_day} to {summary.last_day}, {clock}"


def rule(rules: Rules) -> str:
    return (
        f"at most {100 * rules.epsilon:.4g}% of {rules.count}s short; a buffer of "
        f"{100 * rules.buffer:.4g}%; {rules.endurance_min} minutes of endurance"
    )


def strategy_text(strategy: Strategy, rules: Rules) -> str:
    parts = ["weighted by prices" if strategy.weights == "prices" else "equal weights"]
    if strategy.day_type:
        parts.append("weekdays and weekends apart")
    if strategy.recent_days:
        parts.append(f"the last {strategy.recent_days} days only")
    if strategy.confidence:
        chance = f"{100 * float(strategy.confidence):.4g}%"
        parts.append(f"backed off for a {chance} chance of passing a {rules.audit_days}-day audit")
    return "; ".join(parts)


def validation(backtest: Backtest) -> str:
    if backtest.folds is None:
        return f"{backtest.tested_days} days, each bid from the days up to two before it"
    return f"{backtest.tested_days} days in {backtest.folds} random folds"


def default_row(backtest: Backtest) -> str:
    if all(score.method != "default" for score in backtest.scores):
        return ""
    text = "default is what `fcrd bid` does with these options"
    if backtest.default_confidence:
        text += f": exact, backed off for a {100 * backtest.default_confidence:.4g}% chance"
        text += " of passing an audit"
    return text


def profit_basis(backtest: Backtest) -> str:
    score = backtest.scores[0]
    if score.profit is None:
        return ""
    money = score.currency or "the prices' currency"
    return f"{score.profit_basis}; in {money} over {backtest.priced_hours:,} priced hours"


def score_cells(score: Score) -> list[str]:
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
