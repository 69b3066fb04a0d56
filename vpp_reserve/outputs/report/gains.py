"""The report's table of the limits, ranked by the reserve that is gained when they are eased."""

from collections.abc import Sequence

from vpp_reserve.outputs.facts.run import window_labels
from vpp_reserve.outputs.facts.sheet import Table
from vpp_reserve.outputs.report.page import Block
from vpp_reserve.runs.run import Summary
from vpp_reserve.solve.gains import NO_GAIN, Gain, about_kw, gain_within, mean_gains

_MOST_ROWS = 12


def ranking(summaries: Sequence[Summary]) -> list[Block]:
    """Rank the limits of one window, or of a day by their mean gain. Some runs have no ranking."""
    if any(s.gains is None for s in summaries) or not any(s.q_max_kw for s in summaries):
        return []
    by_window = [summary.gains or () for summary in summaries]
    if not (gains := mean_gains(by_window)):
        return [f"At the reliable quantity, {NO_GAIN}."]
    text = (
        "Each limit was eased by 10%, and a few draws at the reliable quantity solved again. "
        "Those that gain nothing are left out. The gains are estimates, and do not add up."
    )
    if len(gains) > _MOST_ROWS:
        text += f" {len(gains) - _MOST_ROWS:,} more are only in summary.json."

    def row(gain: Gain) -> tuple[str, ...]:
        cells = gain.change[0].upper() + gain.change[1:], about_kw(gain.gain_kw)
        if len(summaries) == 1:
            return cells
        each_kw = [gain_within(own, gain.limits) for own in by_window]
        label = window_labels(summaries)[each_kw.index(max(each_kw))]
        count = sum(gain_kw > 0 for gain_kw in each_kw)
        return *cells, f"{count} of {len(each_kw)}", f"{about_kw(max(each_kw))}, {label}"

    header = ["Change", "Gain"]
    if len(summaries) > 1:
        header = ["Change", "Mean gain", "Windows that gain", "Largest gain"]
    return [text, Table(header, [row(gain) for gain in gains[:_MOST_ROWS]])]
