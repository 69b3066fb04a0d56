"""Files that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """A path beside `target` to write to. It takes the target's place if the block succeeds."""
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        yield draft
        flush(draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(folder: Path, names: Iterable[str]) -> None:
    """Those that a killed process has left."""
    for name in names:
        for draft in folder.glob(f".{name}.*.part"):
            draft.unlink()


def flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def obstacle_to_writing(folder: Path) -> str | None:
    """Why `folder` could not be made or written to. Nothing is made in finding out."""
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
