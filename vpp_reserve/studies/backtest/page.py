"""The report of a backtest."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import date2num

from vpp_reserve.outputs.facts.sheet import Table
from vpp_reserve.outputs.report.charts import BLUE, GREY, PALE_BLUE, RED, chart, date_axis
from vpp_reserve.outputs.report.page import Block, Page, Section
from vpp_reserve.runs.rounding import kw
from vpp_reserve.studies.backtest.operation_page import operation_sections
from vpp_reserve.studies.backtest.results import Backtest, Money
from vpp_reserve.studies.facts import backtest_facts
from vpp_reserve.studies.page import study_page

_MOST_WINDOWS_DRAWN, _MOST_TICKS, _WORST_DAYS = 250, 7, 10


def backtest_page(found: Backtest) -> Page:
    summary = found.summary
    table = found.table.assign(
        start=[time.replace(tzinfo=None) for time in found.table.start],
        end=[time.replace(tzinfo=None) for time in found.table.end],
        short_kw=(found.table.q_safe_kw - found.table.realised_kw) * found.table.failed,
    )
    sections = [
        *(
            operation_sections(summary.operation, summary.settings.zone)
            if summary.operation
            else ()
        ),
        Section("Promised against realised", _over_time(table)),
        Section("When promises failed", _failures(table, summary.expected_share)),
        Section("The worst days", _worst_days(table)),
        Section(
            "The money",
            _money(table, summary.money) if summary.money and not summary.operation else [],
        ),
    ]
    return study_page(summary, backtest_facts(found), sections)


def _over_time(table: pd.DataFrame) -> list[Block]:
    by_day = len(table) > _MOST_WINDOWS_DRAWN
    caption = f"{'The mean of each day' if by_day else 'Each window'}. Red marks a failure."
    each = "Each dot is a window. Those above the line promised more than there was."
    return [
        "Each promise is the safe quantity that would have been found with nothing known after the "
        "start of the day before. It failed if the reserve of the real day was lower. The interval "
        "of the share that failed allows for failures that come in runs.",
        chart(partial(_draw_over_time, table, by_day), caption),
        chart(partial(_draw_against, table), each, height_in=3.6),
    ]


def _draw_over_time(table: pd.DataFrame, by_day: bool, axes: Axes) -> None:
    times = table.start.dt.normalize() if by_day else table.start
    means = table.groupby(times)[["q_safe_kw", "realised_kw", "failed"]].mean()
    # Nothing is drawn through windows that were left out.
    ends = times + pd.Timedelta(days=1) if by_day else table.end
    edges = means.index.union(pd.DatetimeIndex(ends.unique()))
    means, days = means.reindex(edges[:-1]), date2num(edges)  # type: ignore[no-untyped-call]
    axes.stairs(means.q_safe_kw, days, fill=True, color=PALE_BLUE, label="Promised")
    axes.stairs(means.realised_kw, days, baseline=None, color=BLUE, lw=0.8, label="Realised")
    failed, middles = (means.failed > 0).to_numpy(), (days[:-1] + days[1:]) / 2
    axes.plot(middles[failed], means.realised_kw[failed], "o", color=RED, ms=3, label="Failed")
    axes.set(ylabel="Reserve (kW)", ylim=(0, None))
    date_axis(axes)


def _draw_against(table: pd.DataFrame, axes: Axes) -> None:
    promised = table[table.q_safe_kw > 0]
    for failed, colour, label in ((False, BLUE, "Held"), (True, RED, "Failed")):
        own = promised[promised.failed == failed]
        axes.plot(own.realised_kw, own.q_safe_kw, "o", color=colour, ms=2.5, label=label)
    axes.axline((0, 0), slope=1, color=GREY, lw=0.8)
    axes.set(xlabel="Realised (kW)", ylabel="Promised (kW)", xlim=(0, None), ylim=(0, None))


def _failures(table: pd.DataFrame, risk: float) -> list[Block]:
    if not table.failed.any():
        return ["No promise failed."]
    caption = "The share of the windows with a promise that failed. The line is the share allowed."
    return [chart(partial(_draw_failures, table[table.q_safe_kw > 0], risk), caption, panels=2)]


def _draw_failures(promised: pd.DataFrame, risk: float, *panels: Axes) -> None:
    forms = {"Month": "%Y-%m", "Start of the window": "%H:%M"}
    for axes, (title, form) in zip(panels, forms.items(), strict=True):
        shares = promised.groupby(promised.start.dt.strftime(form)).failed.mean()
        axes.bar(range(len(shares)), 100 * shares, color=RED)
        axes.axhline(100 * risk, color=GREY, ls="--")
        every = -(-len(shares) // (_MOST_TICKS - len(shares.index[0]) // 3))
        axes.set_xticks(range(0, len(shares), every), shares.index[::every])
        axes.set(xlabel=title, ylabel="Failed (%)")


def _worst_days(table: pd.DataFrame) -> list[Block]:
    failed = table[table.failed].sort_values("short_kw", ascending=False, kind="stable")
    rows = []
    for day, own in list(failed.groupby(failed.start.dt.date, sort=False))[:_WORST_DAYS]:
        worst = own.iloc[0]
        figures = kw(worst.q_safe_kw), kw(worst.realised_kw), kw(worst.short_kw, up=True)
        rows.append((f"{day:%a %Y-%m-%d}", str(len(own)), f"{worst.start:%H:%M}", *figures))
    header = ("Day", "Windows that failed", "The worst", "Promised", "Realised", "Short by")
    return [Table(header, rows)] if rows else []


def _money(table: pd.DataFrame, money: Money) -> list[Block]:
    def amount(value: float | None) -> str:
        return "not known" if value is None else f"{value:,.2f} {money.currency}"

    text = "The fleet takes the price, and wins the part of its bid at or below it."
    rows = []
    for month, own in table.dropna(subset="revenue").groupby(table.start.dt.strftime("%Y-%m")):
        cost = None if own.cost.isna().any() else own.cost.sum()
        means = f"{own.price_per_mw_h.mean():.2f}", kw(own.awarded_kw.mean())
        rows.append((str(month), *means, amount(own.revenue.sum()), amount(cost)))
    header = ("Month", "Mean price per MW and hour", "Mean award", "Revenue", "Cost")
    return [text, Table(header, rows)]
