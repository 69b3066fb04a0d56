"""The report's section on how the estimate was made, and how far it can be trusted."""

import math
from collections.abc import Sequence

from vpp_reserve.estimate.sample import Level
from vpp_reserve.outputs.facts.run import window_labels
from vpp_reserve.outputs.facts.sheet import Table
from vpp_reserve.outputs.report.page import Block
from vpp_reserve.runs.rounding import kw, kw_interval, rough_percent
from vpp_reserve.runs.run import Run


def of_windows(runs: Sequence[Run]) -> list[Block]:
    summaries = [run.summary for run in runs]
    rows = [
        (
            label,
            s.stop_reason,
            kw_interval(*s.q_max_ci_kw),
            f"{s.solves:,}",
            f"{s.branched:,}" if s.branching else "off",
            f"{s.tail_gap:.2%}",
            rough_percent(s.infeasible_share),
        )
        for label, s in zip(window_labels(summaries), summaries, strict=True)
    ]
    header = ("Window", "Stopped", "95% interval", "Solves", "Branched", "Gap", "Infeasible")
    note = (
        "Branched counts the draws that went to branch and bound. The gap is to the upper bound, "
        "near the quantile, and lies on the safe side. Infeasible outcomes count as 0 kW."
    )
    has_levels = len(runs) == 1 and summaries[0].method == "subset"
    return [Table(header, rows, text_columns=2), note, *(_levels(runs[0]) if has_levels else [])]


def _levels(run: Run) -> list[Block]:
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
    return [Table(header, rows), note]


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
