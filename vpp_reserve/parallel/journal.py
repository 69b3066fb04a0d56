"""Saves the results of finished tasks on disk, so that a run can resume.

A run is a function of its inputs and its seed. To resume, it starts again from the top and finds
each finished task here, under a digest of the task's context, name and input. The file only ever
grows, a line at a time, and a line that fails its checksum is solved again. docs/cluster.md gives
the format.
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
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from vpp_reserve.parallel.executor import Executor, Item, Result, Task, in_order

log = logging.getLogger(__name__)

_SYNC_S = 5  # a killed process loses nothing that it wrote; a failed node, this much
_DTYPES = {"f": "<f8", "i": "<i8", "b": "|b1"}
_TASK_KEY = re.compile(r"[0-9a-f]{32}")
# Checkpoints of format 1 knew no contexts, and named a task after its Python function. Each
# function ran under one context, so its results are taken under that context alone.
_FORMAT_1_NAMES = {
    ("reserve", "values"): "_evaluate_chunk",
    ("reserve", "chain"): "run_chain",
    ("reserve", "values and cuts"): "_bounded",
    ("reserve", "predictions"): "_predicted",
    ("reserve", "lowest predictions"): "_lowest",
    ("reserve", "branch and bound"): "_tightened",
    ("reserve", "value with hints"): "_hinted",
    ("reserve", "standalone quantity"): "_alone_kw",
    ("cost", "prices"): "_prices",
    ("verification", "fresh draws"): "_try_chunk",
    ("fcrd trial", "bids of a split"): "_bid_split",
}


class Journal:
    """The saved work of one window. Without a file, it saves nothing.

    Values are plain data: numbers, text, arrays, and tuples of those.
    """

    def __init__(self, file: BinaryIO | None = None, entries: dict[str, Any] | None = None) -> None:
        self.entries = entries or {}
        self._file, self._synced_s = file, time.monotonic()
        self.unused_tasks = set(filter(_TASK_KEY.fullmatch, self.entries))

    def share(
        self, executor: Executor, context: object, name: str, *details: object
    ) -> "JournalledMap":
        """Share `context` with the processes, and return a map that saves its results here.

        `name` and `details` are the context's key. Together they must tell it from every other
        context of this journal, or a resumed run would take one's results for the other's.
        """
        executor.share(context)
        return JournalledMap(executor, self, name, details)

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
    """Read a journal file's intact entries. Of two with one key, the later counts."""
    try:
        lines = path.read_bytes().split(b"\n")
    except FileNotFoundError:
        return {}
    whole = (line[9:] for line in lines if line[:9] == b"%08x " % zlib.crc32(line[9:]))
    return dict(json.loads(text, object_hook=_decode) for text in whole if text)


@contextmanager
def open_journal(path: Path) -> Iterator[Journal]:
    """Open a journal to go on with its work, and warn at the end if some did not fit."""
    with path.open("ab", buffering=0) as file:
        yield (journal := Journal(file, read_journal(path)))
        os.fsync(file.fileno())
    if journal.unused_tasks:
        log.warning(
            "%s: %d saved tasks do not fit this version or machine, so their work was done again",
            path,
            len(journal.unused_tasks),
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
        self.journal.unused_tasks.difference_update(keys)
        missing = [place for place, key in enumerate(keys) if key not in saved]
        yield from ((place, saved[key]) for place, key in enumerate(keys) if key in saved)
        for number, result in self.executor.completed(task, [items[place] for place in missing]):
            self.journal.save(keys[missing[number]], result)
            yield missing[number], result

    def _keys(self, task: Task[Item, Result], items: Sequence[Item]) -> list[str]:
        """Return each item's key: that of format 1 if the journal has it, else the current one."""
        function, arguments = task, []
        if isinstance(task, partial):
            function, arguments = task.func, [task.args, task.keywords]
        if (name := vars(function).get("saved_as")) is None:
            raise TypeError(f"{function} needs @saved_as, so that a journal can keep its results")
        prefix = _digest((self.context_name, self.context_details, name, arguments))
        keys = [_digest((prefix, item)) for item in items]
        if self.journal.entries and (old_name := _FORMAT_1_NAMES.get((self.context_name, name))):
            prefix = _digest([old_name, *arguments] if arguments else old_name)
            old_keys = (_digest((prefix, item)) for item in items)
            pairs = zip(old_keys, keys, strict=True)
            keys = [old if old in self.journal.entries else key for old, key in pairs]
        return keys


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=_describe).encode()).hexdigest()[:32]


def _describe(value: Any) -> object:
    """Turn a task's input into plain data. A dataclass's field order is thus part of the format."""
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
