"""The closing summary of a study."""

from collections.abc import Sequence
from pathlib import Path

from vpp_reserve.cli.run_summary import closing
from vpp_reserve.cli.text import columns, percent, printable, table
from vpp_reserve.studies.duration.results import DurationStudy
from vpp_reserve.studies.sweep.results import Sweep


def duration_summary(study: DurationStudy, folder: Path) -> str:
    summary, product = study.summary, study.summary.settings.product
    title = (
        f"{printable(summary.name)}: product durations at {percent(product.reliability)} "
        f"reliability, {summary.activation_rule}"
    )
    rows = [(f"Best for {choice.direction}", str(choice)) for choice in summary.choices]
    rule = f"{summary.weight:g} on availability. For both directions: {summary.choices[-1].weights}"
    rows += [("Not for a bid", "\n".join(summary.unfit_for_bid))]
    rows += [("Weight", rule), *summary.need.account, *closing(summary, folder, study.tables)]
    return f"{title}\n\n{_columns(*study.shown)}\n\n{table(rows)}"


def sweep_summary(sweep: Sweep, folder: Path) -> str:
    rows = [("Not for a bid", "\n".join(sweep.summary.unfit_for_bid))]
    rows += closing(sweep.summary, folder, sweep.tables)
    return f"{printable(sweep.summary.name)}\n\n{_columns(*sweep.shown)}\n\n{table(rows)}"


def _columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return columns([header, *rows], text_columns=0)
