"""Worker processes on this machine.

loky starts them afresh, as solver threads do not survive a fork, and without importing the
user's script again.
"""

import os
import pickle
import signal
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path

import loky

from vpp_reserve.errors import RunError
from vpp_reserve.parallel.pool import Item, Result, Task

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def free_cores() -> int:
    """The cores that this process may use, given its affinity and its container's quota."""
    cores = int(loky.cpu_count())
    allotted = os.environ.get("SLURM_CPUS_PER_TASK", os.environ.get("SLURM_CPUS_ON_NODE", ""))
    return min(cores, int(allotted)) if allotted.isdigit() else cores


class LocalPool:
    kind = "workers"

    def __init__(self, executor: loky.ProcessPoolExecutor, size: int, folder: Path) -> None:
        self.size = size
        self._executor, self._folder = executor, folder
        self._shared = 0

    def share(self, context: object) -> None:
        self._context_file.unlink(missing_ok=True)
        self._shared += 1
        self._context_file.write_bytes(pickle.dumps(context))

    def map(self, task: Task[Item, Result], items: Sequence[Item], /) -> Iterator[Result]:
        try:
            yield from self._executor.map(partial(_run, self._context_file, task), items)
        except loky.BrokenProcessPool as error:
            raise RunError(f"a worker process died, perhaps for lack of memory. {error}") from None

    @property
    def _context_file(self) -> Path:
        return self._folder / f"context-{self._shared}"


@contextmanager
def local_pool(size: int) -> Iterator[LocalPool]:
    with tempfile.TemporaryDirectory(prefix="vpp-reserve-") as folder:
        executor = loky.ProcessPoolExecutor(
            size, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        try:
            yield LocalPool(executor, size, Path(folder))
        except BaseException:
            executor.shutdown(kill_workers=True)
            raise
        executor.shutdown()


def _start_worker(parent: int) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    if os.name == "posix":
        threading.Thread(target=end_with_parent, daemon=True).start()


def _run(context_file: Path, task: Task[Item, Result], item: Item) -> Result:
    return task(_load(context_file), item)


@lru_cache(maxsize=1)
def _load(context_file: Path) -> object:
    return pickle.loads(context_file.read_bytes())
