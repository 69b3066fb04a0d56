"""The folder of a study or a backtest: writing it, reading it, and drawing a report again."""

import os
from pathlib import Path

from vpp_reserve.atomic import obstacle_to_output, write_file
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.earlier import stored_kind
from vpp_reserve.runs.folder import (
    read_run_or_day,
    read_summary,
    run_folder,
    table_csv,
    write_folder,
)
from vpp_reserve.runs.names import REPORT, RESERVE_BACKTEST
from vpp_reserve.runs.plan import Plan
from vpp_reserve.runs.run import Run
from vpp_reserve.studies.backtest.results import Backtest, BacktestSummary
from vpp_reserve.studies.duration.results import DurationStudy, DurationSummary
from vpp_reserve.studies.sweep.results import Sweep, SweepSummary

Study = DurationStudy | Sweep | Backtest

_STUDIES: dict[str, type[DurationSummary | SweepSummary]] = {
    "duration": DurationSummary,
    "sweep": SweepSummary,
}


def write_study(study: Study, folder: Path) -> None:
    tables = {name: table_csv(table) for name, table in study.tables.items() if table is not None}
    write_folder(folder, study.summary, tables, lambda: draw_study(study))


def draw_study(study: Study) -> bytes:
    # Imported late, so that only the process that writes loads Matplotlib.
    from vpp_reserve.studies.pages import page_of

    return page_of(study).html()


def read_study(path: str | os.PathLike[str]) -> DurationStudy | Sweep:
    """Read a duration study or a sweep, given its folder or its summary.json."""
    summary = read_summary(path, _STUDIES, "study")
    return Sweep(summary) if isinstance(summary, SweepSummary) else DurationStudy(summary)


def read_backtest(path: str | os.PathLike[str]) -> Backtest:
    """Read a backtest, given its folder or its summary.json."""
    return Backtest(read_summary(path, {RESERVE_BACKTEST: BacktestSummary}, "backtest"))


def _read_result(path: str | os.PathLike[str]) -> Run | Day | Plan | Study:
    if (kind := stored_kind(Path(path))) == RESERVE_BACKTEST:
        return read_backtest(path)
    return read_study(path) if kind in _STUDIES else read_run_or_day(path)


def write_report(run: str | os.PathLike[str], out: str | os.PathLike[str] | None = None) -> Path:
    """Draw the report of a run, a study or a backtest again, from its folder. Returns its path."""
    from vpp_reserve.studies.pages import page_of

    result = _read_result(run)
    file = run_folder(run) / REPORT if out is None else Path(out)
    if file.suffix.lower() not in (".html", ".htm"):
        cause = "must name a file that ends in .html. In Python, `figures` gives the pictures"
        raise InputError(Fault(cause, str(file)))
    if obstacle := obstacle_to_output(file, {}):
        raise InputError(Fault(obstacle, str(file)))
    write_file(file, page_of(result).html())
    return file
