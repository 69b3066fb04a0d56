"""The folder of FCR-D bids, or of a backtest."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError

from vpp_reserve.atomic import remove_drafts, staged
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.fcrd.summaries import FCRD_FORMAT, Backtest, Bids, Record, Summary
from vpp_reserve.inputs.tables.files import read_bytes
from vpp_reserve.inputs.tables.writer import Cell, csv_bytes
from vpp_reserve.runs.folder import folder_faults
from vpp_reserve.runs.names import RUN_FILES, SUMMARY

BIDS, BACKTEST, DAYS, AUDITS, SYNERGY, GAIN = _OWN_FILES = (
    "bids.csv",
    "backtest.csv",
    "days.csv",
    "audits.csv",
    "synergy.csv",
    "gain.csv",
)

_SUMMARIES = TypeAdapter[Bids | Backtest](
    Annotated[Bids | Backtest, Field(discriminator="command")]
)


def out_faults(folder: Path, inputs: Sequence[Path], *, may_hold_run: bool) -> list[Fault]:
    if faults := folder_faults(folder, may_hold_run=may_hold_run):
        return faults
    found = [folder / name for name in (*_OWN_FILES, *RUN_FILES) if os.path.lexists(folder / name)]
    for file in found:
        if file.is_dir():
            faults.append(Fault("is a folder", str(file)))
        elif is_among(file, inputs):
            faults.append(
                Fault("is an input, and would be replaced; choose another folder", str(file))
            )
    if found and not may_hold_run and not faults:
        names = ", ".join(file.name for file in found)
        faults.append(
            Fault(f"already holds {names}; choose another folder, or use --force", str(folder))
        )
    return faults


def is_among(file: Path, paths: Sequence[Path]) -> bool:
    return file.exists() and any(path.exists() and file.samefile(path) for path in paths)


def write_folder(folder: Path, summary: Summary, files: Mapping[str, bytes]) -> None:
    """An earlier run stays until all files are written. summary.json comes last, as the seal."""
    remove_drafts(folder, (*RUN_FILES, *_OWN_FILES))
    text = summary.model_dump_json(indent=2) + "\n"
    with ExitStack() as drafts:
        for name, data in {SUMMARY: text.encode(), **files}.items():
            drafts.enter_context(staged(folder / name)).write_bytes(data)
        for name in (*RUN_FILES, *_OWN_FILES):
            (folder / name).unlink(missing_ok=True)


def read_summary(folder: Path) -> Bids | Backtest:
    file = folder / SUMMARY
    try:
        summary = _SUMMARIES.validate_json(read_bytes(file))
    except ValidationError:
        raise InputError(Fault("is damaged, or from a later release", str(file))) from None
    if summary.format > FCRD_FORMAT:
        cause = f"has format {summary.format}, and this version reads {FCRD_FORMAT}"
        raise InputError(Fault(cause, str(file)))
    return summary


def records_csv(records: Sequence[Record]) -> bytes:
    rows = [record.model_dump() for record in records]
    return rows_csv(list(rows[0]), [list(row.values()) for row in rows])


def rows_csv(header: Sequence[str], rows: Sequence[Sequence[Cell]]) -> bytes:
    return csv_bytes(
        header, ([round(c, 6) if isinstance(c, float) else c for c in r] for r in rows)
    )
