"""`vpp-reserve backtest`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vpp_reserve.cli.arguments import CasesArgument, OutOption
from vpp_reserve.cli.long_command import run_or_prepare, with_flags
from vpp_reserve.cli.text import kw, percent, printable, table
from vpp_reserve.run_options import MANY_WINDOWS
from vpp_reserve.runs.names import BACKTEST

if TYPE_CHECKING:
    from vpp_reserve.studies.backtest.results import Backtest, Money


@with_flags(MANY_WINDOWS)
def backtest(
    context: typer.Context,
    cases: CasesArgument,
    first_day: Annotated[str, typer.Option("--from", metavar="YYYY-MM-DD", help="The first day.")],
    last_day: Annotated[str, typer.Option("--to", metavar="YYYY-MM-DD", help="The last day.")],
    out: OutOption,
    capacity_prices: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="time and price_per_mw_h, for the money and the curve."),
    ] = None,
    **options: Any,
) -> object:
    """What the promises of past days would have done, and earned."""
    from vpp_reserve.studies.backtest.study import prepare_backtest

    given = cases, first_day, last_day, out, capacity_prices
    return run_or_prepare(
        context, prepare_backtest, partial(_summary, folder=out), *given, **options
    )


def _summary(found: "Backtest", folder: Path) -> str:
    from vpp_reserve.cli.run_summary import closing

    summary, failed = found.summary, ""
    title = (
        f"{printable(summary.name)}: {summary.direction} reserve at {percent(summary.reliability)} "
        f"reliability, {summary.first_day} to {summary.last_day} ({summary.settings.timezone})"
    )
    if summary.failure_share is not None:
        failed = f"{summary.failures:,} of {summary.windows_with_promise:,} windows with a promise"
        if summary.verdict is None:
            failed += ", if all that has no actual values came exactly as forecast"
        else:
            failed += (
                f": {summary.failure_share:.2%} ({summary.interval_text}), "
                f"where {percent(summary.expected_share)} are allowed"
            )
    volume = f"{kw(summary.mean_promise_kw)} promised of {kw(summary.mean_realised_kw)} on average"
    rows = [
        ("Verdict", summary.judgement),
        ("Not for a bid", "\n".join(summary.unfit_for_bid)),
        ("Failed", failed),
        ("Volume", volume + ("" if summary.volume is None else f": {summary.volume:.0%}")),
        ("Money", _money(summary.money) if summary.money else ""),
        ("Left out", summary.left_out_text),
        ("Uncertainty", "\n".join(summary.notes)),
        *closing(summary, folder, [BACKTEST]),
    ]
    return f"{title}\n\n{table(rows)}"


def _money(money: "Money") -> str:
    text = f"a revenue of {money.revenue:,.2f} {money.currency}"
    if money.cost is None or money.profit is None:
        text += ", at a cost that is not known for every award"
    else:
        text += f", less a cost of {money.cost:,.2f}, leaves {money.profit:,.2f} before penalties"
    unpriced = money.windows_without_price
    return text + f"; {unpriced:,} windows have no price" * bool(unpriced)
