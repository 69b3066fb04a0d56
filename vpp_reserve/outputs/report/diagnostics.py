"""The report's section on how the estimate was made, and how far it can be trusted."""

import math

from vpp_reserve.estimate.sample import Level
from vpp_reserve.outputs.report.page import Block, Facts, Table
from vpp_reserve.outputs.report.profile import window_labels
from vpp_reserve.runs.day import Day, DaySummary
from vpp_reserve.runs.rounding import kw, kw_interval, rough_percent
from vpp_reserve.runs.run import Run, Summary

_METHODS = {"subset": "subset simulation", "mc": "Monte Carlo", "lhs": "Latin hypercube"}


def of_window(run: Run) -> list[Block]:
    summary = run.summary
    zero = "a case without a feasible operation counts" if summary.members else "they count"
    facts = [
        *_effort(summary),
        ("Stopped", summary.stop_reason),
        ("Gap to the upper bound", f"{summary.tail_gap:.2%} near the quantile, on the safe side"),
        (
            "Branch and bound",
            f"on {summary.branched:,} of the draws" if summary.branching else "off",
        ),
        ("Infeasible outcomes", f"{rough_percent(summary.infeasible_share)}; {zero} as 0 kW"),
    ]
    if summary.method != "subset":
        return [Facts(facts)]
    header = (
        "Level",
        "Draws",
        "Probability",
        "Threshold",
        "Moves accepted",
        "Correlation γ",
        "Relative error",
    )
    note = (
        "Each level samples below the threshold, a region of the given probability. The relative "
        "error is that of the share passed to the next level; correlation within chains has "
        "multiplied its variance by 1 + γ."
    )
    rows = [(str(number), *_level(level)) for number, level in enumerate(run.sample.levels)]
    return [Facts(facts), Table(header, rows), note]


def of_day(day: Day) -> list[Block]:
    summaries = [run.summary for run in day.runs]
    rows = [
        (
            label,
            s.stop_reason,
            kw_interval(*s.q_max_ci_kw),
            f"{s.solves:,}",
            f"{s.tail_gap:.2%}",
            rough_percent(s.infeasible_share),
        )
        for label, s in zip(window_labels(summaries), summaries, strict=True)
    ]
    header = ("Window", "Stopped", "95% interval", "Solves", "Gap to bound", "Infeasible")
    return [Facts(_effort(day.summary)), Table(header, rows, text_columns=2)]


def _effort(summary: Summary | DaySummary) -> list[tuple[str, str]]:
    return [
        ("Method", f"{_METHODS.get(summary.method, summary.method)}, seed {summary.seed}"),
        ("Effort", f"{summary.solves:,} solves with {summary.solver}, in {summary.seconds:.0f} s"),
    ]


def _level(level: Level) -> tuple[str, ...]:
    seeded = level.seeds.any()
    return (
        f"{len(level.seeds):,}",
        f"{100 * level.probability:.3g}%",
        kw(level.threshold) if math.isfinite(level.threshold) else "–",
        "–" if math.isnan(level.acceptance) else f"{level.acceptance:.0%}",
        f"{level.chain_correlation(level.seeds):.2f}" if seeded else "–",
        f"{math.sqrt(level.squared_cov(level.seeds)):.0%}" if seeded else "–",
    )
