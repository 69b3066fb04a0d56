"""The report of a backtest."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from vpp_reserve.fcrd import figures, words
from vpp_reserve.fcrd.hours import Hours
from vpp_reserve.fcrd.rules import passes
from vpp_reserve.fcrd.trial import Outcome
from vpp_reserve.outputs.report.charts import chart
from vpp_reserve.outputs.report.page import (
    Block,
    Bullets,
    Facts,
    Headline,
    Notice,
    Page,
    Section,
    Table,
)
from vpp_reserve.runs.fcrd import Backtest, Score

_LIMIT = "The dashed line is the rule's limit."


def page_of(backtest: Backtest, outcomes: Sequence[Outcome], hours: Hours) -> Page:
    flexibility = chart(
        partial(figures.draw_flexibility, hours),
        "What the fleet could have offered at each time of day (the paper's figure 4). Blue is the "
        "median day, and red the level that nine days in ten reach. The bands hold 80% of days, "
        "and all. Energy is the extra power that the batteries can take for "
        f"{backtest.rules.endurance_min} minutes.",
        panels=3,
    )
    sections = [
        Section("Result", _result(backtest)),
        Section("Gain from choosing the samples", _gain(backtest)),
        Section("Overbids", _overbids(backtest, outcomes)),
        Section("Flexibility", [flexibility]),
        Section("Synergy", _synergy(backtest)),
        Section("Input and settings", _inputs(backtest)),
    ]
    footer = (
        f"vpp-reserve {backtest.version}. The paper is Lunde, Damm, Gade and Kazempour, "
        "“Aggregator of Electric Vehicles Bidding in Nordic FCR-D Markets”."
    )
    return Page("FCR-D backtest", words.period(backtest), sections, footer)


def _result(backtest: Backtest) -> list[Block]:
    rules, scores = backtest.rules, backtest.scores
    score = next((each for each in scores if each.method == "default"), scores[0])
    verdict = "within" if passes(np.array(score.audited_share), rules.epsilon) else "ABOVE"
    headline = [
        (
            f"Overbid by {score.method}",
            f"{score.audited_share:.2%}",
            f"of the {rules.count}s with a bid: {verdict} the limit of {100 * rules.epsilon:.4g}%",
        ),
        ("Mean bid up", f"{score.mean_up_kw:,.1f} kW", "over all tested hours"),
        ("Mean bid down", f"{score.mean_down_kw:,.1f} kW", "over all tested hours"),
    ]
    if score.profit is not None:
        headline.append(("Profit", f"{score.profit:,.0f}", words.profit_basis(backtest)))
    return [
        Headline(headline),
        _scores(scores),
        f"Tested on {words.validation(backtest)}. Overbid is a share of all tested {rules.count}s. "
        "An audit counts only those with a bid. Used is the bid's share of the hour's mean "
        "flexibility. The oracle knows each hour beforehand, so no one can bid as it does.",
        Notice("Warnings", backtest.warnings),
    ]


def _scores(scores: Sequence[Score]) -> Table:
    return Table(words.SCORE_TITLES, [words.score_cells(score) for score in scores])


def _gain(backtest: Backtest) -> list[Block]:
    if not backtest.scores_on_all_days:
        return []
    text = "The same days, bid from all known days instead of the chosen ones:"
    return [text, _scores(backtest.scores_on_all_days)]


def _overbids(backtest: Backtest, outcomes: Sequence[Outcome]) -> list[Block]:
    if not (fitted := [each for each in outcomes if each.score.method != "oracle"]):
        return []
    rules = backtest.rules
    caption = f"Days by their share of overbids (figure 7). The black line is the mean. {_LIMIT}"
    draw = partial(figures.draw_daily, fitted, rules.epsilon)
    blocks: list[Block] = [chart(draw, caption, panels=len(fitted), height_in=2.6)]
    if len(fitted[0].audit_ends) > 3:
        caption = f"Every audit of {rules.audit_days} days; neighbours share most days. {_LIMIT}"
        blocks.append(chart(partial(figures.draw_audits, fitted, rules.epsilon), caption))
    titles = ("Method", "Hours with a shortfall", "Mean shortfall kW", "95th percentile kW")
    rows = [_shortfall_cells(each.score) for each in fitted]
    return [*blocks, Table((*titles, "Largest kW", "Worst audit"), rows)]


def _shortfall_cells(score: Score) -> list[str]:
    sizes_kw = (score.mean_shortfall_kw, score.p95_shortfall_kw, score.max_shortfall_kw)
    worst = "-" if score.worst_audit_share is None else f"{score.worst_audit_share:.2%}"
    return [score.method, f"{score.short_hours_share:.1%}", *(f"{s:,.1f}" for s in sizes_kw), worst]


def _synergy(backtest: Backtest) -> list[Block]:
    if backtest.chargers is None:
        return ["Portfolios need sessions or meters that name their chargers."]
    if not (synergy := backtest.synergy):
        return ["No portfolios were tested; --portfolios 3 tests them."]
    blocks: list[Block] = ["Portfolios are drawn at random from the chargers, and each bids alone."]
    if backtest.priced_hours:
        caption = (
            "The fleet's profit if it is split into portfolios of each size (figure 5). "
            f"The profit is {backtest.scores[0].profit_basis}."
        )
        blocks.append(chart(partial(figures.draw_profits, backtest), caption))
    else:
        blocks.append("Profit by portfolio size (figure 5) needs --prices.")
    blocks.append(chart(partial(figures.draw_bids, synergy), "Mean bids (figure 6).", panels=2))
    if any(row.method != "oracle" for row in synergy):
        caption = (
            "Each portfolio's overbids (figure 8). On the left a small portfolio looks safer than "
            f"it is, because it bids nothing in many hours. {_LIMIT}"
        )
        draw = partial(figures.draw_portfolios, synergy, backtest.rules.epsilon)
        blocks.append(chart(draw, caption, panels=2))
    return blocks


def _inputs(backtest: Backtest) -> list[Block]:
    facts = [
        ("Input", words.input_counts(backtest.counts)),
        ("Rule", words.rule(backtest.rules)),
        ("Strategy", words.strategy_text(backtest.strategy, backtest.rules)),
        ("Rows", words.default_row(backtest)),
        ("Penalty", f"{backtest.rules.penalty_factor:g} times the price"),
        ("Seed", str(backtest.strategy.seed)),
    ]
    return [Facts([fact for fact in facts if fact[1]]), Bullets(backtest.notes)]
