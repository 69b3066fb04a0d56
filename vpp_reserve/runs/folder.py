"""Writes a job's output folder, and reads a finished run from it."""

import json
import logging
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import pandas as pd
from pydantic import BaseModel

from vpp_reserve.atomic import keep_copy, remove_drafts, set_aside, staged, write_file
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.tables.writer import Cell, csv_bytes
from vpp_reserve.runs.checkpoint import Checkpoint
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.earlier import earlier_files, stored_kind
from vpp_reserve.runs.guards import is_worth_keeping, may_have_been_sent
from vpp_reserve.runs.hdf5 import (
    read_any_run,
    read_stored_plan,
    read_whole_day,
    read_window,
    write_plan,
    write_whole_day,
    write_window,
)
from vpp_reserve.runs.names import (
    BASELINE_FILE,
    CURVE,
    FCRD_FILES,
    HDF5,
    PLAN,
    REPORT,
    RESERVE_BACKTEST,
    RUN_FILES,
    STUDY_FILES,
    SUMMARY,
    WINDOWS,
)
from vpp_reserve.runs.plan import Plan
from vpp_reserve.runs.record import require_known_format
from vpp_reserve.runs.run import Run

log = logging.getLogger(__name__)

Stored = TypeVar("Stored", bound=BaseModel)
Content = bytes | Callable[[Path], None]  # a file's bytes, or a function that writes it


def finished_inputs(folder: Path, names: Sequence[str] = (SUMMARY,)) -> dict[str, str] | None:
    """Return what the finished run in `folder` was made from, or None if it has none of `names`."""
    if not any(os.path.lexists(folder / name) for name in names):
        return None
    try:
        return dict(json.loads((folder / SUMMARY).read_bytes())["inputs"])
    except (OSError, ValueError, KeyError, TypeError):
        cause = "holds files of a run that cannot be resumed; --force replaces them"
        raise InputError(Fault(cause, str(folder))) from None


def read_run(path: str | os.PathLike[str]) -> Run:
    """Read a run, given its folder or its results.h5. The case's own files are not needed."""
    return read_window(_results_file(path))


def read_day(path: str | os.PathLike[str]) -> Day:
    """Read the run of a whole day, given its folder or its results.h5."""
    return read_whole_day(_results_file(path))


def read_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan, given its folder or its results.h5."""
    return read_stored_plan(_results_file(path))


def read_run_or_day(path: str | os.PathLike[str]) -> Run | Day | Plan:
    return read_any_run(_results_file(path))


def read_summary(
    path: str | os.PathLike[str], kinds: Mapping[str, type[Stored]], what: str
) -> Stored:
    """Read a result that is whole in its summary.json, given that file or its folder.

    `kinds` has the class for each key of `OWN_FILES` that is wanted, and `what` names them.
    """
    file = Path(path, SUMMARY) if Path(path).is_dir() else Path(path)
    refuse_if_superseded(file.parent)
    if (record := kinds.get(stored_kind(file))) is None:
        raise InputError(Fault(f"there is no finished {what} here", str(path)))
    text, latest = file.read_bytes(), record.model_fields["format"].default
    try:
        require_known_format(file, int(json.loads(text)["format"]), latest)
        return record.model_validate_json(text)
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        cause = f"cannot be read as a {what}: {' '.join(str(error).splitlines()[:3])}"
    raise InputError(Fault(cause, str(file)))


def run_folder(path: str | os.PathLike[str]) -> Path:
    """Return a run's folder, given that folder or a file in it."""
    return Path(path) if Path(path).is_dir() else Path(path).parent


def refuse_if_superseded(folder: Path) -> None:
    """Refuse to read the old files that stay in a folder while `--force` replaces its run."""
    if (manifest := Checkpoint(folder).manifest()) and (folder / SUMMARY).exists():
        with suppress(InputError):
            if finished_inputs(folder) == manifest.inputs:
                return
        cause = (
            "its files are those of an earlier run, which an unfinished one is replacing. Finish "
            "that with --resume, or delete the folder checkpoint to keep the earlier run"
        )
        raise InputError(Fault(cause, str(folder)))


def _results_file(path: str | os.PathLike[str]) -> Path:
    file = Path(path, HDF5) if Path(path).is_dir() else Path(path)
    refuse_if_superseded(Path(path))
    if not file.is_file():
        cause = "there is no finished run of assess, day or plan here"
        kind = stored_kind(Path(path))
        cause += "; a study keeps no draws to verify or bid" if kind in STUDY_FILES else ""
        cause += "; a backtest keeps no draws to verify or bid" if kind == RESERVE_BACKTEST else ""
        raise InputError(Fault(cause, str(path)))
    return file


def write_folder(
    folder: Path,
    summary: BaseModel,
    files: Mapping[str, Content],
    draw_report: Callable[[], bytes] | None = None,
) -> None:
    """Write summary.json, `files` and the report in place of any earlier run, of whatever kind.

    The earlier run stays until all is written, and summary.json appears last, so a folder that has
    one is whole. A report that cannot be drawn costs only a warning. A user's file that is in
    the way is renamed.
    """
    contents = {SUMMARY: summary.model_dump_json(indent=2).encode() + b"\n", **files}
    try:
        if draw_report:
            contents[REPORT] = draw_report()
    except Exception as error:  # hours of solving must not be lost to a picture
        advice = "" if getattr(summary, "kind", "") == "fcrd" else "; `report` tries again"
        log.warning("%s could not be drawn (%r). The results are complete%s", REPORT, error, advice)
    earlier = earlier_files(folder)
    for name in (*contents, *([REPORT] if draw_report else [])):
        if folder / name not in earlier:
            set_aside(folder / name)
    remove_drafts(folder, {*RUN_FILES, *FCRD_FILES, *contents})
    with ExitStack() as drafts:  # they take their places in reverse order
        for name, content in contents.items():
            draft = drafts.enter_context(staged(folder / name))
            if callable(content):
                content(draft)
            else:
                draft.write_bytes(content)
        for file in earlier:
            if file.name not in contents:
                file.unlink(missing_ok=True)
        (folder / SUMMARY).unlink(missing_ok=True)


def write_output(file: Path, data: bytes) -> Path | None:
    """Write a file in place of a schedule or a model. Return the new name of any other file there.

    Bids and nominations may have been sent, so they are kept as a user's own files are.
    """
    kept = None
    if is_worth_keeping(file) and not _holds(file, data):
        kept = keep_copy(file, None) if may_have_been_sent(file) else keep_copy(file)
    write_file(file, data)
    return kept


def _holds(file: Path, data: bytes) -> bool:
    with suppress(OSError):
        return file.stat().st_size == len(data) and file.read_bytes() == data
    return False


def write_run(result: Run | Day | Plan, folder: Path, draw_report: Callable[[], bytes]) -> None:
    files: dict[str, Content]
    if isinstance(result, Plan):
        files = {HDF5: partial(write_plan, result), PLAN: table_csv(result.table)}
    elif isinstance(result, Day):
        files = {HDF5: partial(write_whole_day, result), WINDOWS: table_csv(result.windows)}
    else:
        files = {HDF5: partial(write_window, result)}
    if not isinstance(result, Plan) and result.curve is not None:
        files[CURVE] = table_csv(result.curve)
    if result.baseline is not None:
        files[BASELINE_FILE] = table_csv(result.baseline)
    write_folder(folder, result.summary, files, draw_report)


def table_csv(table: pd.DataFrame) -> bytes:
    return rows_csv(list(table.columns), table.itertuples(index=False))


def records_csv(records: Sequence[BaseModel]) -> bytes:
    rows = [record.model_dump() for record in records]
    return rows_csv(list(rows[0]), (row.values() for row in rows))


def rows_csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    """Format results as CSV, rounded. A setting, whose name has a dot, stays as it was given."""

    def cell(name: str, value: Any) -> Cell:
        if not isinstance(value, float) or "." in name:
            return cast(Cell, value)
        return None if math.isnan(value) else round(value, 6)

    return csv_bytes(header, (list(map(cell, header, row)) for row in rows))
