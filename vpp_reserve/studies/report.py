"""The `report` command, which draws the page of a run or a study again from its folder."""

import os
from functools import partial
from pathlib import Path

from vpp_reserve.atomic import obstacle_to_output, write_file
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.reserve.assess import draw_run
from vpp_reserve.runs.earlier import stored_kind
from vpp_reserve.runs.folder import read_run_or_day, run_folder
from vpp_reserve.runs.names import REPORT, RESERVE_BACKTEST, STUDY_FILES
from vpp_reserve.studies.backtest.results import read_backtest
from vpp_reserve.studies.backtest.study import draw_backtest
from vpp_reserve.studies.folder import draw_study, read_study


def write_report(run: str | os.PathLike[str], out: str | os.PathLike[str] | None = None) -> Path:
    """Draw the report of a run, a study or a backtest again, from its folder. Returns its path."""
    kind = stored_kind(Path(run))
    if kind == RESERVE_BACKTEST:
        draw = partial(draw_backtest, read_backtest(run))
    elif kind in STUDY_FILES:
        draw = partial(draw_study, read_study(run))
    else:
        draw = partial(draw_run, read_run_or_day(run))
    file = run_folder(run) / REPORT if out is None else Path(out)
    if file.suffix.lower() not in (".html", ".htm"):
        raise InputError(Fault("must name a file that ends in .html", str(file)))
    if obstacle := obstacle_to_output(file, {}):
        raise InputError(Fault(obstacle, str(file)))
    write_file(file, draw())
    return file
