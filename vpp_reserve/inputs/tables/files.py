"""Reads a user's file as bytes, unpacks it and decodes its text."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from vpp_reserve.errors import Fault, InputError, did_you_mean

MAX_FILE_BYTES = 256 * 2**20
MAX_ROWS = 5_000_000
MAX_CELLS = 50_000_000

FilePath = str | os.PathLike[str]
Files = FilePath | Iterable[FilePath]

_held: ContextVar[tuple[Mapping[Path, bytes], dict[Path, bytes]]] = ContextVar("held files")


def as_paths(files: Files) -> list[Path]:
    return [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]


@contextmanager
def held_files(contents: Mapping[Path, bytes]) -> Iterator[dict[Path, bytes]]:
    """Let `read_bytes` find these files in memory. Yields all that it reads, from there or not."""
    read: dict[Path, bytes] = {}
    token = _held.set((contents, read))
    try:
        yield read
    finally:
        _held.reset(token)


def read_bytes(path: Path) -> bytes:
    """Read the file, and unpack it if it is gzipped."""
    held, read = _held.get(({}, {}))
    read[path] = held[path] if path in held else _read_from_disk(path)
    check_size(len(read[path]), path)
    return read[path]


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


def decode(data: bytes, path: Path) -> str:
    """Decode the bytes as UTF-8, UTF-16 or Windows-1252, whichever they are."""
    head = data[:200]
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif head.count(0) > len(head) / 4:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise InputError(Fault("is not text in UTF-8, UTF-16 or Windows-1252", str(path)))
