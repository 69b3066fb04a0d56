"""The folder of a run."""

import json
import logging
import math
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

import h5py
import pandas as pd

from vpp_reserve.atomic import obstacle_to_writing, remove_drafts, staged
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.tables.writer import Cell, csv_bytes
from vpp_reserve.runs.checkpoint import Checkpoint
from vpp_reserve.runs.day import Day
from vpp_reserve.runs.hdf5 import read_whole_day, read_window, write_whole_day, write_window
from vpp_reserve.runs.names import CURVE, HDF5, REPORT, RUN_FILES, STUDY_FILES, SUMMARY, WINDOWS
from vpp_reserve.runs.run import Run
from vpp_reserve.studies.duration.results import DurationStudy, DurationSummary
from vpp_reserve.studies.results import STUDY_FORMAT
from vpp_reserve.studies.sweep.results import Sweep, SweepSummary

log = logging.getLogger(__name__)

Study = DurationStudy | Sweep


def folder_faults(folder: Path, more: Sequence[str] = (), *, may_hold_run: bool) -> list[Fault]:
    checkpoint = Checkpoint(folder)
    if obstacle := obstacle_to_writing(folder) or obstacle_to_writing(checkpoint.folder):
        return [Fault(f"cannot hold a run: {obstacle}", str(folder))]
    found = [name for name in (*RUN_FILES, *more) if os.path.lexists(folder / name)]
    if checkpoint.exists() and not may_hold_run:
        cause = "holds an unfinished run; continue it with --resume, or start afresh with --force"
        return [Fault(cause, str(folder))]
    if found and not may_hold_run:
        cause = f"already holds a run ({', '.join(found)}); choose another folder, or use --force"
        return [Fault(cause, str(folder))]
    return [Fault("is a folder", str(folder / name)) for name in found if (folder / name).is_dir()]


def finished_inputs(folder: Path, more: Sequence[str] = ()) -> dict[str, str] | None:
    """What the finished run in `folder` was made from. None if it has none of a run's files."""
    if not any(os.path.lexists(folder / name) for name in (*RUN_FILES, *more)):
        return None
    try:
        return dict(json.loads((folder / SUMMARY).read_bytes())["inputs"])
    except (OSError, ValueError, KeyError, TypeError):
        cause = "holds files of a run that cannot be resumed; --force replaces them"
        raise InputError(Fault(cause, str(folder))) from None


def write_run(run: Run, folder: Path) -> None:
    _write(folder, run, partial(write_window, run), {CURVE: run.curve})


def write_day(day: Day, folder: Path) -> None:
    _write(folder, day, partial(write_whole_day, day), {CURVE: day.curve, WINDOWS: day.windows})


def write_study(study: Study, folder: Path) -> None:
    _write(folder, study, None, study.tables)


def read_study(path: str | os.PathLike[str]) -> Study:
    """Read a duration study or a sweep, given its folder or its summary.json."""
    file = Path(path, SUMMARY) if Path(path).is_dir() else Path(path)
    refuse_if_superseded(file.parent)
    if (kind := study_kind(file)) is None:
        raise InputError(Fault("there is no finished study here", str(path)))
    text = file.read_bytes()
    try:
        if (found := int(json.loads(text)["format"])) > STUDY_FORMAT:
            cause = f"has format {found}, and this version reads up to {STUDY_FORMAT}; upgrade"
        elif kind == "sweep":
            return Sweep(SweepSummary.model_validate_json(text))
        else:
            return DurationStudy(DurationSummary.model_validate_json(text))
    except (ValueError, KeyError, TypeError) as error:
        cause = f"cannot be read as a study: {' '.join(str(error).splitlines()[:3])}"
    raise InputError(Fault(cause, str(file)))


def study_kind(path: Path) -> str | None:
    """Of the study in this folder or this summary.json, if it is one."""
    try:
        kind = json.loads((path / SUMMARY if path.is_dir() else path).read_bytes())["study"]
        return str(kind) if kind in STUDY_FILES else None
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


def read_run(path: str | os.PathLike[str]) -> Run:
    """Read a run, given its folder or its results.h5. The case's own files are not needed."""
    return read_window(_results_file(path))


def read_day(path: str | os.PathLike[str]) -> Day:
    """Like `read_run`, for the run of a whole day."""
    return read_whole_day(_results_file(path))


def read_run_or_day(path: str | os.PathLike[str]) -> Run | Day:
    file = _results_file(path)
    try:
        with file.open("rb") as stream, h5py.File(stream, "r") as contents:
            is_day = contents.attrs.get("kind") == "day"
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        is_day = False  # either reader names the damage
    return read_whole_day(file) if is_day else read_window(file)


def runs_of(result: Run | Day) -> tuple[Run, ...]:
    return result.runs if isinstance(result, Day) else (result,)


def run_folder(path: str | os.PathLike[str]) -> Path:
    """Given the folder itself, or its results.h5."""
    return Path(path) if Path(path).is_dir() else Path(path).parent


def refuse_if_superseded(folder: Path) -> None:
    """While `--force` replaces a run, the old files stay. They must not be taken for the new."""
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
        cause = "there is no finished run of assess or day here"
        cause += "; a study keeps no draws to verify or bid" * bool(study_kind(Path(path)))
        raise InputError(Fault(cause, str(path)))
    return file


def _write(
    folder: Path,
    result: Run | Day | Study,
    write_hdf5: Callable[[Path], None] | None,
    tables: dict[str, pd.DataFrame | None],
) -> None:
    """An earlier run stays until all files are written. summary.json comes last, as the seal."""
    earlier = STUDY_FILES.get(study_kind(folder) or "", ())
    remove_drafts(folder, {*RUN_FILES, *tables})
    with ExitStack() as files:
        text = result.summary.model_dump_json(indent=2) + "\n"
        files.enter_context(staged(folder / SUMMARY)).write_bytes(text.encode())
        if write_hdf5:
            write_hdf5(files.enter_context(staged(folder / HDF5)))
        for name, table in tables.items():
            if table is not None:
                files.enter_context(staged(folder / name)).write_bytes(_csv(table))
        if html := _report(result):
            files.enter_context(staged(folder / REPORT)).write_bytes(html)
        for name in (SUMMARY, CURVE, WINDOWS, REPORT, *earlier, *[HDF5] * (not write_hdf5)):
            (folder / name).unlink(missing_ok=True)


def _report(result: Run | Day | Study) -> bytes | None:
    try:
        from vpp_reserve.outputs.report.pages import page_of

        return page_of(result).html()
    except Exception as error:  # hours of solving must not be lost to a picture
        log.warning(
            "%s could not be drawn (%r). The results are complete; `report` tries again",
            REPORT,
            error,
        )
        return None


def _csv(table: pd.DataFrame) -> bytes:
    """Results are rounded. A setting, whose name has a dot, stays as it was given."""

    def cell(name: str, value: Any) -> Cell:
        if not isinstance(value, float) or "." in name:
            return cast(Cell, value)
        return None if math.isnan(value) else round(value, 6)

    rows = (list(map(cell, table.columns, row)) for row in table.itertuples(index=False))
    return csv_bytes(list(table.columns), rows)
