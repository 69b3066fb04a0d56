"""Saves the results of finished tasks on disk, so that a run can resume.

A run is a function of its inputs and its seed. To resume, it starts again from the top and finds
each finished task here, under a digest of the task's context, name and input. The file only ever
grows, a line at a time, and a line that fails its checksum is solved again. Only the version that
wrote a journal uses it, as the same task may mean something else in another.
"""

import base64
import hashlib
import json
import logging
import os
import re
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, is_dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any, BinaryIO

import numpy as np

from vpp_reserve.parallel.executor import Executor, Item, Result, Task, in_order

log = logging.getLogger(__name__)

_SYNC_S = 5  # a killed process loses nothing that it wrote; a failed node, this much
_DTYPES = {"f": "<f8", "i": "<i8", "b": "|b1"}
_TASK_KEY = re.compile(r"[0-9a-f]{32}")
_VERSION_KEY, _NOTE_KEY = "version", "note"
_TAIL_BYTES = 2**20  # in which the last note is looked for


class Journal:
    """The saved work of one window. Without a file, it saves nothing.

    Values are plain data: numbers, text, arrays, and tuples of those. `entries` are those that
    were there when the file was opened.
    """

    def __init__(
        self, file: BinaryIO | None = None, entries: dict[str, Any] | None = None, prefix: str = ""
    ) -> None:
        self.entries = entries or {}
        self.unused_keys = set(filter(_TASK_KEY.fullmatch, self.entries))
        self._file, self._prefix, self._synced_s = file, prefix, time.monotonic()
        self._scopes: dict[str, Journal] = {}

    def within(self, name: str) -> "Journal":
        """Return a scope of this journal, whose keys cannot be taken for those of another."""
        if name not in self._scopes:
            prefix = json.dumps(name)  # the quotes keep one name from being the start of another
            own = {
                k.removeprefix(prefix): v for k, v in self.entries.items() if k.startswith(prefix)
            }
            self._scopes[name] = Journal(self._file, own, self._prefix + prefix)
        return self._scopes[name]

    @property
    def unused_tasks(self) -> int:
        """Count the saved tasks that nothing has asked for, here and in the scopes entered."""
        return len(self.unused_keys) + sum(scope.unused_tasks for scope in self._scopes.values())

    def share(
        self, executor: Executor, context: object, name: str, *details: object
    ) -> "JournalledMap":
        """Share `context` with the processes, and return a map that saves its results here.

        `name` and `details` are the context's key. Together they must tell it from every other
        context of this scope, or a resumed run would take one's results for the other's.
        """
        executor.share(context)
        return JournalledMap(executor, self, name, details)

    def save(self, key: str, value: object) -> None:
        self._append(self._prefix + key, value)

    def note(self, activity: str) -> None:
        """Tell other processes, which call `last_note`, what this window is doing."""
        self._append(_NOTE_KEY, activity)

    def _append(self, key: str, value: object) -> None:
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


def read_journal(path: Path, last_bytes: int | None = None) -> dict[str, Any]:
    """Read a journal file's intact entries. Of two with one key, the later counts."""
    try:
        with path.open("rb") as file:
            if last_bytes is not None:
                file.seek(max(0, os.fstat(file.fileno()).st_size - last_bytes))
            lines = file.read().split(b"\n")
    except FileNotFoundError:
        return {}
    whole = (line[9:] for line in lines if line[:9] == b"%08x " % zlib.crc32(line[9:]))
    return dict(json.loads(text, object_hook=_decode) for text in whole if text)


def last_note(path: Path) -> str | None:
    """Say what the window of this journal is doing, or was doing when it stopped."""
    entries = read_journal(path, _TAIL_BYTES)
    return str(entries.get(_NOTE_KEY, "begun")) if entries else None


def holds_work(path: Path) -> bool:
    return bool(read_journal(path).keys() - {_VERSION_KEY, _NOTE_KEY})


@contextmanager
def open_journal(path: Path) -> Iterator[Journal]:
    """Open a journal to go on with its work, or empty it if another version wrote it."""
    entries, ours = read_journal(path), version("vpp-reserve")
    is_ours = entries.get(_VERSION_KEY) == ours
    if entries and not is_ours:
        log.warning("%s is not from this version, so its unfinished work is done again", path)
    with path.open("ab" if is_ours else "wb", buffering=0) as file:
        journal = Journal(file, entries if is_ours else {})
        journal.save(_VERSION_KEY, ours)
        yield journal
        os.fsync(file.fileno())
    if journal.unused_tasks:
        log.warning(
            "%s: %d saved tasks do not fit this machine, so their work was done again",
            path,
            journal.unused_tasks,
        )


@dataclass(frozen=True)
class JournalledMap:
    """A map under one context, which solves only what the journal lacks.

    A named tuple comes back from the journal as a list.
    """

    executor: Executor
    journal: Journal
    context_name: str
    context_details: tuple[object, ...]

    def __call__(self, task: Task[Item, Result], items: Sequence[Item], /) -> Iterator[Result]:
        return in_order(self.completed(task, items))

    def completed(
        self, task: Task[Item, Result], items: Sequence[Item], /
    ) -> Iterator[tuple[int, Result]]:
        """Yield each item's index and result, the saved ones first."""
        keys, saved = self._keys(task, items), self.journal.entries
        self.journal.unused_keys.difference_update(keys)
        missing = [place for place, key in enumerate(keys) if key not in saved]
        yield from ((place, saved[key]) for place, key in enumerate(keys) if key in saved)
        for number, result in self.executor.completed(task, [items[place] for place in missing]):
            self.journal.save(keys[missing[number]], result)
            yield missing[number], result

    def _keys(self, task: Task[Item, Result], items: Sequence[Item]) -> list[str]:
        function, arguments = task, []
        if isinstance(task, partial):
            function, arguments = task.func, [task.args, task.keywords]
        if not isinstance(function, FunctionType) or "<" in function.__qualname__:
            raise TypeError(f"a journal knows a task by its name, which {function} lacks")
        name = f"{function.__module__}.{function.__qualname__}"
        prefix = _digest((self.context_name, self.context_details, name, arguments))
        return [_digest((prefix, item)) for item in items]


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=_describe).encode()).hexdigest()[:32]


def _describe(value: Any) -> object:
    """Turn a task's input into plain data."""
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value)]
    return _encode(value)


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
