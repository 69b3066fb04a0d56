"""Draws the charts of a backtest: the audits, and figures 4 to 8 of Lunde et al."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import NullLocator

from vpp_reserve.fcrd.hours import Hours
from vpp_reserve.fcrd.trial import Outcome
from vpp_reserve.outputs.report import charts
from vpp_reserve.outputs.report.charts import BLUE, GREEN, GREY, ORANGE, PALE_BLUE, PURPLE, RED
from vpp_reserve.runs.fcrd import Backtest, Portfolio

_COLOURS = {"exact": BLUE, "also-x": ORANGE, "cvar": GREEN, "naive": PURPLE, "oracle": GREY}
_COLOURS["default"] = "#222222"
_MARKERS = {"exact": "o", "also-x": "s", "cvar": "^", "naive": "D", "oracle": "x"}
_STEP_MIN = 10


def draw_flexibility(hours: Hours, *panels: Axes) -> None:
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


def draw_daily(outcomes: Sequence[Outcome], epsilon: float, *panels: Axes) -> None:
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


def draw_audits(outcomes: Sequence[Outcome], epsilon: float, axes: Axes) -> None:
    for each in outcomes:
        method, ends = each.score.method, each.audit_ends.astype("datetime64[D]")
        axes.plot(ends, 100 * each.audit_shares, color=_COLOURS[method], label=method)
    axes.axhline(100 * epsilon, color=RED, ls="--", lw=1)
    locator = AutoDateLocator(minticks=3)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set(xlabel="Last day of the audit", ylabel="Overbid when bidding (%)", ylim=(0, None))


def draw_profits(backtest: Backtest, axes: Axes) -> None:
    """Draw the fleet's profit if it were all split into portfolios of one size (figure 5)."""
    scale = (backtest.chargers or 0) / backtest.priced_hours
    _by_size(backtest.synergy, lambda row: scale * (row.profit_per_ev or 0), axes)
    currency = backtest.scores[0].currency
    axes.set(ylabel=f"Fleet's profit per hour{f' ({currency})' if currency else ''}")


def draw_bids(synergy: Sequence[Portfolio], up: Axes, down: Axes) -> None:
    """Draw the mean bid per EV against the size of the portfolio (figure 6)."""
    _by_size(synergy, lambda row: row.up_kw_per_ev, up)
    _by_size(synergy, lambda row: row.down_kw_per_ev, down)
    up.set(ylabel="Up bid per EV (kW)")
    down.set(ylabel="Down bid per EV (kW)")
    _share_legend(up, down)


def draw_portfolios(synergy: Sequence[Portfolio], epsilon: float, left: Axes, right: Axes) -> None:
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
    charts.legend_above(left, columns=5)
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
