"""The report of a backtest: the audits, and figures 4 to 8 of Lunde et al."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from vpp_reserve.fcrd.facts import backtest_facts
from vpp_reserve.fcrd.hours import Hours
from vpp_reserve.fcrd.validation import Outcome
from vpp_reserve.outputs.facts.sheet import Fact, Table
from vpp_reserve.outputs.report.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE_BLUE,
    PURPLE,
    RED,
    chart,
    date_axis,
    legend_above,
)
from vpp_reserve.outputs.report.page import Block, Bullets, Page, Section, page_with
from vpp_reserve.runs.fcrd import Backtest, Portfolio, Score

_COLOURS = {"exact": BLUE, "also-x": ORANGE, "cvar": GREEN, "naive": PURPLE, "oracle": GREY}
_COLOURS["default"] = "#222222"
_MARKERS = {"exact": "o", "also-x": "s", "cvar": "^", "naive": "D", "oracle": "x"}
_STEP_MIN = 10
_LIMIT = "The dashed line is the rule's limit."


def page_of(backtest: Backtest, outcomes: Sequence[Outcome], hours: Hours) -> Page:
    flexibility = chart(
        partial(_draw_flexibility, hours),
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
    draw = partial(_draw_daily, fitted, rules.epsilon)
    blocks: list[Block] = [chart(draw, caption, panels=len(fitted), height_in=2.6)]
    if len(fitted[0].audit_ends) > 3:
        caption = f"Every audit of {rules.audit_days} days; neighbours share most days. {_LIMIT}"
        blocks.append(chart(partial(_draw_audits, fitted, rules.epsilon), caption))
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
        blocks.append(chart(partial(_draw_profits, backtest), caption))
    else:
        blocks.append("Profit by portfolio size (figure 5) needs --prices.")
    blocks.append(chart(partial(_draw_bids, synergy), "Mean bids (figure 6).", panels=2))
    if any(row.method != "oracle" for row in synergy):
        caption = (
            "Each portfolio's overbids (figure 8). On the left a small portfolio looks safer than "
            f"it is, because it bids nothing in many hours. {_LIMIT}"
        )
        draw = partial(_draw_portfolios, synergy, backtest.rules.epsilon)
        blocks.append(chart(draw, caption, panels=2))
    return blocks


def _inputs(backtest: Backtest) -> list[Block]:
    return [
        Fact("Penalty", f"{backtest.rules.penalty_factor:g} times the price"),
        Fact("Seed", str(backtest.strategy.seed)),
        Bullets(backtest.notes),
    ]


def _draw_flexibility(hours: Hours, *panels: Axes) -> None:
    """Draw the spread of flexibility over days, at each time of day (figure 4)."""
    clock = np.unique(hours.hour)
    levels = np.full((5, 3, 24, 60 // _STEP_MIN), np.nan)
    for hour in clock:
        own_kw = hours.flex_kw[:, hours.hour == hour, ::_STEP_MIN]
        levels[:, :, hour] = np.quantile(own_kw, [0, 0.1, 0.5, 0.9, 1], axis=1)
    time_h = np.arange(0, 24 * 60, _STEP_MIN) / 60
    for limit, (axes, name) in enumerate(zip(panels, ("Up", "Down", "Energy"), strict=True)):
        least, low, median, high, most = levels[:, limit].reshape(5, -1)
        axes.fill_between(time_h, least, most, color=PALE_BLUE, alpha=0.4, lw=0)
        axes.fill_between(time_h, low, high, color=PALE_BLUE, lw=0)
        axes.plot(time_h, median, color=BLUE, lw=1)
        axes.plot(time_h, low, color=RED, lw=1.2)
        axes.set(xlabel="Hour of the day", xlim=(0, 24), xticks=range(0, 25, 6), ylim=(0, None))
        axes.set_title(f"{name} (kW)", loc="left", fontsize="medium")


def _draw_daily(outcomes: Sequence[Outcome], epsilon: float, *panels: Axes) -> None:
    """Draw how many days had each share of overbids (figure 7)."""
    edges = np.linspace(0, 100, 41)
    counts = [np.histogram(100 * each.daily_shares, edges)[0] for each in outcomes]
    widest = max(100 * epsilon, *(100 * each.daily_shares.max() for each in outcomes)) + 5
    for axes, each, days in zip(panels, outcomes, counts, strict=True):
        score = each.score
        axes.stairs(days, edges, fill=True, color=_COLOURS[score.method])
        axes.axvline(100 * epsilon, color=RED, ls="--", lw=1)
        axes.axvline(100 * score.overbid_share, color="black", lw=1)
        axes.set(xlabel="Overbid in a day (%)", xlim=(0, widest), ylim=(0, 1.05 * np.max(counts)))
        axes.set_title(f"{score.method}: {score.overbid_share:.2%}", loc="left", fontsize="medium")
    panels[0].set(ylabel="Days")


def _draw_audits(outcomes: Sequence[Outcome], epsilon: float, axes: Axes) -> None:
    for each in outcomes:
        method, ends = each.score.method, each.audit_ends.astype("datetime64[D]")
        axes.plot(ends, 100 * each.audit_shares, color=_COLOURS[method], label=method)
    axes.axhline(100 * epsilon, color=RED, ls="--", lw=1)
    date_axis(axes)
    axes.set(xlabel="Last day of the audit", ylabel="Overbid when bidding (%)", ylim=(0, None))


def _draw_profits(backtest: Backtest, axes: Axes) -> None:
    """Draw the fleet's profit if it were all split into portfolios of one size (figure 5)."""
    scale = (backtest.chargers or 0) / backtest.priced_hours
    _by_size(backtest.synergy, lambda row: scale * (row.profit_per_ev or 0), axes)
    currency = backtest.scores[0].currency
    axes.set(ylabel=f"Fleet's profit per hour{f' ({currency})' if currency else ''}")


def _draw_bids(synergy: Sequence[Portfolio], up: Axes, down: Axes) -> None:
    """Draw the mean bid per EV against the size of the portfolio (figure 6)."""
    _by_size(synergy, lambda row: row.up_kw_per_ev, up)
    _by_size(synergy, lambda row: row.down_kw_per_ev, down)
    up.set(ylabel="Up bid per EV (kW)")
    down.set(ylabel="Down bid per EV (kW)")
    _share_legend(up, down)


def _draw_portfolios(synergy: Sequence[Portfolio], epsilon: float, left: Axes, right: Axes) -> None:
    """Draw each portfolio's overbid share: of all time (figure 8), and of the time with a bid."""
    methods = [m for m in dict.fromkeys(row.method for row in synergy) if m != "oracle"]
    for axes, field in ((left, "overbid_share"), (right, "audited_share")):
        for place, method in enumerate(methods):
            rows = [row for row in synergy if row.method == method]
            sizes = [1.06 ** (place - (len(methods) - 1) / 2) * row.chargers for row in rows]
            shares = [100 * getattr(row, field) for row in rows]
            axes.plot(sizes, shares, _MARKERS[method], color=_COLOURS[method], ms=4, label=method)
        axes.axhline(100 * epsilon, color=RED, ls="--", lw=1)
        _size_axis(synergy, axes)
    left.set(ylabel="Overbid (%)", ylim=(0, None))
    right.set(ylabel="Overbid when bidding (%)", ylim=(0, None))
    _share_legend(left, right)


def _share_legend(left: Axes, right: Axes) -> None:
    legend_above(left, columns=5)
    right.legend([], [])


def _by_size(synergy: Sequence[Portfolio], value: Callable[[Portfolio], float], axes: Axes) -> None:
    sizes = sorted({row.chargers for row in synergy})
    for method in dict.fromkeys(row.method for row in synergy):
        own = [row for row in synergy if row.method == method]
        means = [np.mean([value(row) for row in own if row.chargers == size]) for size in sizes]
        axes.plot(sizes, means, marker=_MARKERS[method], ms=4, color=_COLOURS[method], label=method)
    _size_axis(synergy, axes)


def _size_axis(synergy: Sequence[Portfolio], axes: Axes) -> None:
    sizes = sorted({row.chargers for row in synergy})
    axes.set(xscale="log", xlabel="Chargers in a portfolio")
    axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    axes.xaxis.set_minor_locator(NullLocator())
