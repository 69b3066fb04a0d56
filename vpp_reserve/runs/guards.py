"""Checks, before anything is solved, that a command's output takes the place of no input."""

import os
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from vpp_reserve.atomic import is_among, obstacle_to_output, obstacle_to_writing
from vpp_reserve.case.case import Case
from vpp_reserve.case.settings import SECTIONS
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.settings import MAX_SETTINGS_CHARACTERS, read_toml
from vpp_reserve.runs.checkpoint import Checkpoint
from vpp_reserve.runs.earlier import earlier_files
from vpp_reserve.runs.names import BASELINE_FILE, RUN_FILES, SUMMARY

# Words at the head of our files. Bids are a table, or Fingrid's or regelleistung's document.
_BID_MARKS = (
    (b"cumulative_mw", b"bid_id"),
    (b"ReserveBid_MarketDocument",),
    (b'"productName"', b'"deliveryDate"'),
)
_SCHEDULE_MARK, _MODEL_MARK = (b"dispatch_kw", b"dispatch_kvar"), (b"vpp_reserve_model",)
_NOMINATION_MARK = (b"time", b"baseline_kw")  # a case's given baseline has it too
_HEAD_BYTES, _BID_FILE_BYTES = 8192, 2**24
_WORKBOOK_PARTS = ("xl/sharedStrings.xml", "xl/worksheets/sheet1.xml")


def input_names(cases: Iterable[Case]) -> frozenset[str]:
    """Return the names that the cases' files may have. A run does not know where they lie."""
    texts = {text for case in cases for text in _texts(case.settings.model_dump(exclude={"name"}))}
    return frozenset(Path(text).name.casefold() for text in texts)


def folder_faults(
    folder: Path,
    names: Sequence[str],
    input_files: Sequence[Path],
    cases: Iterable[Case],
    *,
    may_hold_run: bool,
) -> list[Fault]:
    """Say why a job that may write files of these `names` cannot use this folder."""
    checkpoint = Checkpoint(folder)
    if obstacle := obstacle_to_writing(folder) or obstacle_to_writing(checkpoint.folder):
        return [Fault(f"cannot hold a run: {obstacle}", str(folder))]
    if checkpoint.exists() and not may_hold_run:
        cause = "holds an unfinished run; continue it with --resume, or start afresh with --force"
        return [Fault(cause, str(folder))]
    ours = earlier_files(folder)
    others = [folder / name for name in names if os.path.lexists(folder / name)]
    others = [file for file in others if file not in ours]
    named = input_names(cases) if ours or others else ()
    inputs = [file for file in (*ours, *others) if is_among(file, input_files) or _is_named(file)]
    readable = [*others, *(file for file in ours if file.name == BASELINE_FILE)]
    inputs += [file for file in readable if file.name.casefold() in named and file not in inputs]
    if inputs:
        cause = "is an input, and would be replaced; choose another folder"
        return [Fault(cause, str(file)) for file in inputs]
    if (ours or others) and not may_hold_run:
        found = ", ".join(file.name for file in ours or others)
        cause = f"already holds {f'a run ({found})' if ours else found}; choose another folder"
        cause += ", or use --force" + ("" if ours else ", which deletes no file of yours")
        return [Fault(cause, str(folder))]
    return [Fault("is a folder", str(file)) for file in (*ours, *others) if file.is_dir()]


def output_faults(file: Path, run: object, protected: Mapping[str, Iterable[Path]]) -> list[Fault]:
    """Say why a file made from `run`, such as its bids, may not be written under this name."""
    checkpoint = Checkpoint(file.absolute().parent.parent)
    if (
        (file.name in RUN_FILES and (file.parent / SUMMARY).exists())
        or is_among(file, earlier_files(file.parent))
        or (isinstance(run, str | os.PathLike) and is_among(file, [Path(run)]))
        or (checkpoint.exists() and is_among(file, checkpoint.folder.iterdir()))
    ):
        return [Fault("is a file of a run; choose another name", str(file))]
    obstacle = obstacle_to_output(file, protected)
    if not obstacle and is_users_file(file) and (file.suffix == ".toml" or _settings(file)):
        obstacle = "holds settings, as of a case or a market; choose another name"
    if not obstacle and _is_named(file):
        obstacle = "is an input of the case beside it; choose another name"
    return [Fault(obstacle, str(file))] if obstacle else []


def replaced_input_faults(file: Path, names: Collection[str] | None) -> list[Fault]:
    """Refuse a file that may be an input of the run, given `input_names` if the run has them."""
    if not is_users_file(file):
        return []
    if names is None:
        cause = "is no bid file, and may be an input of this run; choose another name"
    elif file.name.casefold() in names:
        cause = "has the name of an input of this run; choose another name"
    else:
        return []
    return [Fault(cause, str(file))]


def is_users_file(file: Path) -> bool:
    """Tell whether the file has contents, and is not a bid file or schedule such as we write."""
    return is_worth_keeping(file) and not _has_mark(file, _BID_MARKS)


def is_worth_keeping(file: Path) -> bool:
    """Tell whether the file has contents, and is not a schedule or a model that we can redo."""
    if not file.is_file() or not file.stat().st_size:
        return False
    return not _has_mark(file, (_SCHEDULE_MARK, _MODEL_MARK))


def is_schedule(file: Path) -> bool:
    return file.is_file() and _has_mark(file, (_SCHEDULE_MARK, _NOMINATION_MARK))


def may_have_been_sent(file: Path) -> bool:
    return _has_mark(file, (*_BID_MARKS, _NOMINATION_MARK))


def bid_file_text(file: Path) -> bytes:
    """Return all the text of a bid file in any format, or nothing if it is another file."""
    return _head(file, _BID_FILE_BYTES) if file.is_file() and _has_mark(file, _BID_MARKS) else b""


def _has_mark(file: Path, marks: Iterable[Sequence[bytes]]) -> bool:
    head = _head(file, _HEAD_BYTES)
    return any(all(word in head for word in words) for words in marks)


def _head(file: Path, size: int) -> bytes:
    try:
        if zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as book:
                parts = [part for part in _WORKBOOK_PARTS if part in book.namelist()]
                return b"".join(book.open(part).read(size) for part in parts)
        with file.open("rb") as stream:
            return stream.read(size).replace(b"\0", b"")  # a spreadsheet may save UTF-16
    except Exception:  # a damaged archive raises errors of many kinds
        return b""


def _is_named(file: Path) -> bool:
    """Tell whether a case in the file's folder, or in the one above, names it."""
    if not file.exists():
        return False
    for folder in file.absolute().parents[:2]:
        for settings_file in folder.glob("*.toml"):
            settings = _settings(settings_file)
            for text in _texts([settings.get(name) for name in SECTIONS]):
                with suppress(OSError, ValueError):  # most settings are no paths
                    if file.samefile(folder / text):
                        return True
    return False


def _settings(file: Path) -> dict[str, object]:
    with suppress(InputError, OSError):
        if file.stat().st_size <= 4 * MAX_SETTINGS_CHARACTERS:
            return read_toml(file)
    return {}


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts(part)
