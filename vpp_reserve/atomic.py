"""Writing files so that they appear whole or not at all, and checking first that we may."""

import logging
import os
import re
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path

log = logging.getLogger(__name__)


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """Yield a draft path beside `target`, which takes its place if the block succeeds."""
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(folder: Path, names: Iterable[str]) -> None:
    """Remove the drafts of these files that a killed process has left behind."""
    for name in names:
        for draft in drafts_of(folder / name):
            draft.unlink()


def drafts_of(target: Path) -> list[Path]:
    return list(target.parent.glob(f".{target.name}.*.part"))


def set_aside(file: Path, why: str | None = "is not known to be from vpp-reserve") -> Path | None:
    """Make room by renaming the file, if there is one, and return its new name. `why` warns."""
    if not os.path.lexists(file):
        return None
    names = (f"{file.name}.{n}.bak" if n > 1 else f"{file.name}.bak" for n in count(1))
    kept = next(path for path in map(file.with_name, names) if not os.path.lexists(path))
    file.rename(kept)
    if why:
        log.warning("%s %s, so it is kept as %s", file, why, kept.name)
    return kept


def kept_copies(file: Path) -> list[Path]:
    """List the files that `set_aside` has made of this name."""
    pattern = re.compile(re.escape(file.name) + r"(\.\d+)?\.bak")
    return sorted(path for path in file.parent.glob("*.bak") if pattern.fullmatch(path.name))


def obstacle_to_writing(folder: Path) -> str | None:
    """Say why `folder` could not be made or written to, without making anything."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    subject = "it" if nearest == folder else str(nearest)
    if not nearest.is_dir():
        return f"{subject} is not a folder"
    return None if os.access(nearest, os.W_OK | os.X_OK) else f"{subject} is not writable"


def is_among(file: Path, paths: Iterable[Path]) -> bool:
    """Tell whether `file` exists and is one of `paths`, under whatever name."""
    return file.exists() and any(path.exists() and file.samefile(path) for path in paths)


def write_file(file: Path, data: bytes) -> None:
    """Write a file whole or not at all, making its folder if need be."""
    file.parent.mkdir(parents=True, exist_ok=True)
    with staged(file) as draft:
        draft.write_bytes(data)


def obstacle_to_output(
    file: Path, protected: Mapping[str, Iterable[Path]], *, may_replace: bool = True
) -> str | None:
    """Say why a command may not write the file that the user named, or return None if it may.

    `protected` lists the files never to replace, under what they are, such as "the market file".
    """
    if obstacle := obstacle_to_writing(file.parent):
        return f"cannot write to its folder: {obstacle}"
    if file.is_dir():
        return "is a folder; name a file"
    if file.exists() and not file.is_file():
        return "is not an ordinary file"
    for what, paths in protected.items():
        if is_among(file, paths):
            return f"is {what}; choose another name"
    if os.path.lexists(file) and not may_replace:
        return "exists already; --force replaces it"
    return None
