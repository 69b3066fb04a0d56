"""What the `fcrd` commands print."""

from collections.abc import Sequence
from pathlib import Path

from vpp_reserve.cli.text import columns, kw, printable, table
from vpp_reserve.fcrd import words
from vpp_reserve.fcrd.tabulate import Flexibility
from vpp_reserve.runs.fcrd import Backtest, Bids, Score
from vpp_reserve.runs.names import BACKTEST, BIDS, REPORT


def flexibility_summary(result: Flexibility, out: Path) -> str:
    times, means = result.table["time"], result.table.drop(columns="time").mean()
    rows = [
        ("Input", words.input_counts(result.counts)),
        ("Period", f"{times.iloc[0]:%Y-%m-%d} to {times.iloc[-1]:%Y-%m-%d}"),
        ("Means", ", ".join(f"{str(name)[:-3]} {kw(mean)}" for name, mean in means.items())),
        ("File", f"{out}, {len(times):,} minutes"),
    ]
    return "\n".join([*map(printable, result.notes), table(rows)])


def bids_summary(bids: Bids, out: Path) -> str:
    hours = [
        [f"{h.hour:02}:00", kw(h.up_kw, 1), kw(h.down_kw, 1), f"{h.overbid_share:.1%}"]
        for h in bids.hours
    ]
    rows = [
        ("Bids for", f"{bids.date:%A} {bids.date}, by {bids.method} from {bids.sample_days} days"),
        ("Fleet", words.period(bids)),
        ("As it is now", "\n".join(bids.fleet_changes)),
        ("Input", words.input_counts(bids.counts)),
        ("Rule", words.rule(bids.rules)),
        ("Strategy", words.strategy_text(bids.strategy, bids.rules)),
        ("Audit", _audit_advice(bids)),
        ("File", str(out / BIDS)),
    ]
    header = ["Hour", "Up", "Down", "Short in sample"]
    return f"{columns([header, *hours], text_columns=1)}\n\n{table(rows)}"


def backtest_summary(backtest: Backtest, out: Path) -> str:
    parts = [_scores(backtest.scores)]
    if backtest.scores_on_all_days:
        parts.append(f"With all days as samples:\n{_scores(backtest.scores_on_all_days)}")
    files = ", ".join(str(out / name) for name in (REPORT, BACKTEST) if (out / name).exists())
    rows = [
        ("Tested on", words.validation(backtest)),
        ("Fleet", words.period(backtest)),
        ("Input", words.input_counts(backtest.counts)),
        ("Rule", words.rule(backtest.rules)),
        ("Strategy", words.strategy_text(backtest.strategy, backtest.rules)),
        ("Rows", words.default_row(backtest)),
        ("Profit", words.profit_basis(backtest)),
        ("Files", f"{files} and more tables beside them"),
    ]
    return "\n\n".join([*parts, table(rows)])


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


def _scores(scores: Sequence[Score]) -> str:
    return columns([words.SCORE_TITLES, *map(words.score_cells, scores)], text_columns=1)
