"""An executor that runs tasks in worker processes on this machine.

loky starts them afresh, as solver threads do not survive a fork, and without importing the
user's script again.
"""

import multiprocessing
import os
import pickle
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from functools import lru_cache, partial
from importlib import import_module
from itertools import islice
from pathlib import Path

import loky

from vpp_reserve.errors import RunError
from vpp_reserve.parallel.executor import Executor, Item, Result, SerialExecutor, Task, in_order
from vpp_reserve.parallel.teams import heaviest_first, keeps_all_busy
from vpp_reserve.stop import ignore_signals, raise_if_stopped

_MOST_ALONE_S = 6  # workers take about half of this to start, and to set up their solvers
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def free_cores() -> int:
    """Count the cores that this process may use, by its affinity, quota and SLURM allocation."""
    cores = int(loky.cpu_count())
    allotted = os.environ.get("SLURM_CPUS_PER_TASK", os.environ.get("SLURM_CPUS_ON_NODE", ""))
    return min(cores, int(allotted)) if allotted.isdigit() else cores


class LocalExecutor(Executor):
    def __init__(self, size: int, folder: Path, *, waits: bool = False) -> None:
        """One that `waits` works alone at first, as a small job ends before workers would pay."""
        self._folder, self._shared = folder, 0
        self._alone = SerialExecutor()  # it also takes over if no worker is left
        self._start(1 if waits else size)
        self._awaited, self._alone_s = size if waits else 0, 0.0

    def expect_much_work(self) -> None:
        if self._awaited:
            self.shrink(self._awaited)

    def share(self, context: object) -> None:
        self._alone.share(context)
        self._context_file.unlink(missing_ok=True)
        self._shared += 1
        self._context_file.write_bytes(pickle.dumps(context))

    def completed(
        self, task: Task[Item, Result], items: Sequence[Item], /
    ) -> Iterator[tuple[int, Result]]:
        left = iter(enumerate(items))
        while self.size == 1 and (next_ := next(left, None)):
            started_s, (place, item) = time.perf_counter(), next_
            (result,) = self._alone.map(task, [item])
            self._alone_s += time.perf_counter() - started_s
            if self._alone_s > _MOST_ALONE_S and place + 1 < len(items):
                self.expect_much_work()
            yield place, result
        yield from self._run(partial(_with_context, self._context_file, task), left)

    def everywhere(self, task: Task[None, Result]) -> list[Result]:
        own = task(None, None)
        self.expect_much_work()
        if self.size == 1:
            return [own]
        meeting = Path(tempfile.mkdtemp(dir=self._folder))
        call = partial(_once_all_have_come, meeting, self.size, task)
        return [own, *in_order(self._run(call, enumerate([None] * self.size)))]

    def warm_up(self, module: str) -> None:
        for _ in range(self.size if self.size > 1 else 0):
            self._processes.submit(_import, module)

    def shrink(self, workers: int) -> bool:
        self.close()
        self._start(max(1, workers))
        self._awaited = 0
        return True

    def close(self, *, kill: bool = False) -> None:
        self._processes.shutdown(kill_workers=kill)

    def map_teams(
        self,
        job: Callable[[Executor, Item], Result],
        items: Sequence[Item],
        weights: Sequence[float],
    ) -> Iterator[tuple[int, Result]]:
        self.expect_much_work()
        if self.size == 1 or not keeps_all_busy(len(items), self.size):
            return super().map_teams(job, items, weights)
        ordered = ((place, items[place]) for place in heaviest_first(weights))
        return self._run(partial(job, SerialExecutor()), ordered)

    def _start(self, size: int) -> None:
        """Prepare the workers. They are started only when the first task comes."""
        self.kind, self.size = "workers" if size > 1 else "serial", size
        self._processes = loky.ProcessPoolExecutor(
            size, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
        )

    def _run(
        self, call: Callable[[Item], Result], items: Iterator[tuple[int, Item]]
    ) -> Iterator[tuple[int, Result]]:
        running: dict[Future[Result], int] = {}
        try:
            while True:
                raise_if_stopped()
                for place, item in islice(items, 3 * self.size - len(running)):
                    running[self._processes.submit(call, item)] = place
                if not running:
                    return
                for future in wait(running, 0.2, FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        except loky.BrokenProcessPool as error:
            raise_if_stopped()  # a signal to the whole job kills a worker that is still starting
            raise RunError(f"a worker process died, perhaps for lack of memory. {error}") from None

    @property
    def _context_file(self) -> Path:
        return self._folder / f"context-{self._shared}"


@contextmanager
def local_executor(size: int, *, waits: bool = False) -> Iterator[LocalExecutor]:
    with tempfile.TemporaryDirectory(prefix="vpp-reserve-") as folder:
        executor = LocalExecutor(size, Path(folder), waits=waits)
        try:
            yield executor
        except BaseException:
            executor.close(kill=True)
            raise
        executor.close()


def _start_worker(parent: int) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    ignore_signals()  # they are the parent's to handle
    if os.name == "posix":
        # Nothing is forked here. But Pyomo's lock then has no name that a killed worker would leak.
        multiprocessing.set_start_method("fork", force=True)
        threading.Thread(target=end_with_parent, daemon=True).start()


def _import(module: str) -> None:
    import_module(module)


def _once_all_have_come(meeting: Path, size: int, task: Task[None, Result], item: None) -> Result:
    """Wait until every worker has such a task, so that none can take two."""
    (meeting / str(os.getpid())).touch()
    while len(list(meeting.iterdir())) < size:
        time.sleep(0.01)
    return task(None, item)


def _with_context(context_file: Path, task: Task[Item, Result], item: Item) -> Result:
    return task(_read_context(context_file), item)


@lru_cache(maxsize=1)
def _read_context(context_file: Path) -> object:
    return pickle.loads(context_file.read_bytes())
