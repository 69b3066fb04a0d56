"""Finished tasks on disk, so that a run can resume.

A run is a function of its inputs and its seed. To resume, it starts again from the top and finds
each finished task here, under a digest of the task's input. The file only ever grows, a line at a
time, and a line that fails its checksum is solved again. docs/cluster.md gives the format.
"""

import base64
import hashlib
import json
import os
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from vpp_reserve.parallel.pool import Item, Pool, Result, Task

_SYNC_S = 5  # a killed process loses nothing that it wrote; a failed node, this much
_DTYPES = {"f": "<f8", "i": "<i8", "b": "|b1"}


class Journal:
    """Values are plain data: numbers, text, arrays, and tuples of those."""

    def __init__(self, file: BinaryIO | None = None, entries: dict[str, Any] | None = None) -> None:
        self.entries = entries or {}
        self._file, self._synced_s = file, time.monotonic()

    def save(self, key: str, value: object) -> None:
        if self._file is None:
            return
        text = json.dumps([key, value], default=_encode, separators=(",", ":")).encode()
        # The line break comes first, so that a torn line cannot spoil the next.
        line = memoryview(b"\n%08x %b" % (zlib.crc32(text), text))
        while line:
            line = line[self._file.write(line) :]
        if time.monotonic() > self._synced_s + _SYNC_S:
            os.fsync(self._file.fileno())
            self._synced_s = time.monotonic()


def read_journal(path: Path) -> dict[str, Any]:
    """A later value replaces an earlier one."""
    try:
        lines = path.read_bytes().split(b"\n")
    except FileNotFoundError:
        return {}
    whole = (line[9:] for line in lines if line[:9] == b"%08x " % zlib.crc32(line[9:]))
    return dict(json.loads(text, object_hook=_decode) for text in whole if text)


@contextmanager
def open_journal(path: Path) -> Iterator[Journal]:
    with path.open("ab", buffering=0) as file:
        yield Journal(file, read_journal(path))
        os.fsync(file.fileno())


class SavedPool(Pool):
    """Solves only what the journal lacks. A named tuple comes back from it as a list."""

    def __init__(self, pool: Pool, journal: Journal) -> None:
        self.kind, self.size = pool.kind, pool.size
        self._pool, self._journal = pool, journal

    def share(self, context: object) -> None:
        self._pool.share(context)

    def completed(
        self, task: Task[Item, Result], items: Sequence[Item], /
    ) -> Iterator[tuple[int, Result]]:
        task_digest, saved = _digest(task), self._journal.entries
        keys = [_digest((task_digest, item)) for item in items]
        missing = [place for place, key in enumerate(keys) if key not in saved]
        yield from ((place, saved[key]) for place, key in enumerate(keys) if key in saved)
        for number, result in self._pool.completed(task, [items[place] for place in missing]):
            self._journal.save(keys[missing[number]], result)
            yield missing[number], result


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=_describe).encode()).hexdigest()[:32]


def _describe(value: Any) -> object:
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value)]
    return value.__name__ if callable(value) else _encode(value)


def _encode(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        raise TypeError(f"a journal cannot hold {type(value).__name__}")
    data = value.astype(_DTYPES[value.dtype.kind]).tobytes()
    return {"kind": value.dtype.kind, "shape": value.shape, "data": base64.b64encode(data).decode()}


def _decode(node: dict[str, Any]) -> object:
    data = bytearray(base64.b64decode(node["data"]))
    return np.frombuffer(data, _DTYPES[node["kind"]]).reshape(node["shape"])
