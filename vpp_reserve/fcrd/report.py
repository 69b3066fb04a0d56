"""The report of a backtest."""

from collections.abc import Sequence
from functools import partial

from vpp_reserve.fcrd import figures
from vpp_reserve.fcrd.facts import backtest_facts
from vpp_reserve.fcrd.hours import Hours
from vpp_reserve.fcrd.trial import Outcome
from vpp_reserve.outputs.facts.sheet import Fact, Table
from vpp_reserve.outputs.report.charts import chart
from vpp_reserve.outputs.report.page import Block, Bullets, Page, Section, page_with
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
        Section("How to read the table", [_legend(backtest)]),
        Section("Overbids", _overbids(backtest, outcomes)),
        Section("Flexibility", [flexibility]),
        Section("Synergy", _synergy(backtest)),
        Section("Input and settings", _inputs(backtest)),
    ]
    footer = (
        f"vpp-reserve {backtest.version}. The paper is Lunde, Damm, Gade and Kazempour, "
        "“Aggregator of Electric Vehicles Bidding in Nordic FCR-D Markets”."
    )
    return page_with(backtest_facts(backtest), sections, footer)


def _legend(backtest: Backtest) -> str:
    return (
        f"Overbid is a share of all tested {backtest.rules.count}s. An audit counts only those "
        "with a bid. Used is the bid's share of the hour's mean flexibility. The oracle knows each "
        "hour beforehand, so no one can bid as it does."
    )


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
    return [
        Fact("Penalty", f"{backtest.rules.penalty_factor:g} times the price"),
        Fact("Seed", str(backtest.strategy.seed)),
        Bullets(backtest.notes),
    ]
