"""Reads a user's file as bytes, unpacks it and decodes its text."""

import gzip
import io
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from vpp_reserve.case.case import Frame
from vpp_reserve.errors import Fault, InputError, did_you_mean

MAX_FILE_BYTES = 256 * 2**20
MAX_ROWS = 5_000_000
MAX_CELLS = 50_000_000

FilePath = str | os.PathLike[str]
Files = FilePath | Iterable[FilePath]

Content = bytes | Frame

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")

_held: ContextVar[tuple[Mapping[Path, Content], dict[Path, Content]]] = ContextVar("held files")


def as_paths(files: Files) -> list[Path]:
    return [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]


@contextmanager
def held_files(contents: Mapping[Path, Content]) -> Iterator[dict[Path, Content]]:
    """Let `read_content` find these in memory. Yields all that it reads, from there or not."""
    read: dict[Path, Content] = {}
    token = _held.set((contents, read))
    try:
        yield read
    finally:
        _held.reset(token)


def read_content(path: Path) -> Content:
    """Return what is held under this name, or else the file's bytes, unpacked if gzipped."""
    held, read = _held.get(({}, {}))
    read[path] = held[path] if path in held else _read_from_disk(path)
    check_size(len(read[path]), path)
    return read[path]


def read_bytes(path: Path) -> bytes:
    if not isinstance(data := read_content(path), bytes):
        raise InputError(Fault("is a table, where another kind of file is needed", str(path)))
    return data


def _read_from_disk(path: Path) -> bytes:
    try:
        if not path.is_file():
            beside = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
            cause = "no such file" + did_you_mean(path.name, beside)
            raise InputError(Fault("is not a file" if path.exists() else cause, str(path)))
        check_size(path.stat().st_size, path)
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if data.startswith(b"\x1f\x8b") and len(data) <= MAX_FILE_BYTES:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(Fault(f"cannot be read: {error}", str(path))) from None
    return data


def check_size(size_bytes: int, path: Path) -> None:
    if size_bytes > MAX_FILE_BYTES:
        cause = f"is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB, packed or unpacked"
        raise InputError(Fault(cause, str(path)))


def check_extent(rows: int, cells: int, path: Path, max_rows: int = MAX_ROWS) -> None:
    if rows > max_rows:
        raise InputError(Fault(f"has more than the limit of {max_rows:,} rows", str(path)))
    if cells > MAX_CELLS:
        raise InputError(Fault(f"has more than the limit of {MAX_CELLS:,} cells", str(path)))


def decode(data: bytes, path: Path, remedy: str = "") -> str:
    """Decode the bytes as UTF-8, UTF-16 or Windows-1252, whichever they are."""
    import chardet

    data = data.removesuffix(b"\x1a")  # with which DOS ends a file
    found = chardet.detect(data, max_bytes=MAX_FILE_BYTES, include_encodings=_ENCODINGS)
    if found["encoding"]:
        with suppress(UnicodeDecodeError):
            if "\0" not in (text := data.decode(found["encoding"])):  # as a crash leaves them
                return text
    raise InputError(Fault(f"is not text in UTF-8, UTF-16 or Windows-1252{remedy}", str(path)))
