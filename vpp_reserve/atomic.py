"""Writing files so that they appear whole or not at all, and checking first that we may."""

import glob
import logging
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

log = logging.getLogger(__name__)

_FOREIGN = "is not known to be from vpp-reserve"


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """Yield a draft path beside `target`, which takes its place if the block succeeds."""
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        if target.is_file():
            draft.touch(0o600)  # until it has the permissions of the file that it replaces
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if target.is_file():
            _copy_permissions(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(source: Path, file: Path) -> None:
    """Copy the mode, access list, group and owner, as far as the user and the file system may."""
    with suppress(OSError):
        shutil.copystat(source, file)
        os.utime(file)
    with suppress(OSError, AttributeError):  # Windows has no chown
        os.chown(file, -1, source.stat().st_gid)
        os.chown(file, source.stat().st_uid, -1)


def followed(file: Path) -> Path:
    """Return the file that a symbolic link leads to, unless that is a folder or a device."""
    real = Path(os.path.realpath(file))
    return real if file.is_symlink() and (real.is_file() or not real.exists()) else file


def beside(file: Path, ending: str) -> Path:
    """Name a hidden file that belongs to `file`, by whichever link that is reached."""
    real = followed(file)
    return real.with_name(f".{real.name}.{ending}")


def remove_drafts(folder: Path, names: Iterable[str]) -> None:
    """Remove the drafts of these files that a killed process has left behind."""
    for name in names:
        for draft in drafts_of(folder / name):
            draft.unlink()


def drafts_of(target: Path) -> list[Path]:
    return list(target.parent.glob(f".{glob.escape(target.name)}.*.part"))


def set_aside(file: Path, why: str | None = _FOREIGN) -> Path | None:
    """Make room by renaming the file, if there is one, and return its new name. `why` warns."""
    if not os.path.lexists(file):
        return None
    return _keep(file, why, os.rename)


def keep_copy(file: Path, why: str | None = _FOREIGN) -> Path:
    """Copy a file that is about to be replaced, so that it stays until then. `why` warns."""
    return _keep(file, why, shutil.copy2)


def _keep(file: Path, why: str | None, move: Callable[[Path, Path], object]) -> Path:
    names = (f"{file.name}.{n}.bak" if n > 1 else f"{file.name}.bak" for n in count(1))
    kept = next(path for path in map(file.with_name, names) if not os.path.lexists(path))
    move(file, kept)
    if why:
        log.warning("%s %s, so it is kept as %s", file, why, kept.name)
    return kept


def kept_copies(file: Path) -> list[Path]:
    """List the files that `set_aside` or `keep_copy` has made of this name."""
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
    """Write a file whole or not at all, making its folder if need be. A link stays a link."""
    file = followed(file)
    file.parent.mkdir(parents=True, exist_ok=True)
    with staged(file) as draft:
        draft.write_bytes(data)


def obstacle_to_output(
    file: Path, protected: Mapping[str, Iterable[Path]], *, may_replace: bool = True
) -> str | None:
    """Say why a command may not write the file that the user named, or return None if it may.

    `protected` lists the files never to replace, under what they are, such as "the market file".
    """
    if obstacle := obstacle_to_writing(followed(file).parent):
        return f"cannot write to its folder: {obstacle}"
    if file.is_dir():
        return "is a folder; name a file"
    if followed(file).is_symlink() or (file.exists() and not file.is_file()):
        return "is not an ordinary file"
    for what, paths in protected.items():
        if is_among(file, paths):
            return f"is {what}; choose another name"
    if os.path.lexists(file) and not may_replace:
        return "exists already; --force replaces it"
    return None
