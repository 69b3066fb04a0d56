"""`report`: the page of a run."""

import os
from pathlib import Path

from vpp_reserve.atomic import obstacle_to_writing, staged
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.outputs.report.pages import page_of
from vpp_reserve.runs.folder import read_run_or_day, read_study, run_folder, study_kind
from vpp_reserve.runs.names import REPORT


def write_report(run: str | os.PathLike[str], out: str | os.PathLike[str] | None = None) -> Path:
    """Draw the report of a run or a study again, given its folder. Returns the report's path."""
    result = read_study(run) if study_kind(Path(run)) else read_run_or_day(run)
    file = run_folder(run) / REPORT if out is None else Path(out)
    if file.suffix.lower() not in (".html", ".htm") or file.is_dir():
        raise InputError(Fault("must name a file that ends in .html", str(file)))
    if obstacle := obstacle_to_writing(file.parent):
        raise InputError(Fault(f"cannot hold the report: {obstacle}", str(file.parent)))
    html = page_of(result).html()
    file.parent.mkdir(parents=True, exist_ok=True)
    with staged(file) as draft:
        draft.write_bytes(html)
    return file
