"""MPI ranks. Rank 0 drives the run and hands out tasks, and computes its share in a thread."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NoReturn, cast

from vpp_reserve.errors import InputError, RunError
from vpp_reserve.parallel.pool import Item, Pool, Result, Task

_SIZE_VARIABLES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK")
_POLL_S = 0.0005  # a blocking receive would spin, and take a core from a solver


def launched_size() -> int:
    """How many processes the launcher says that it started."""
    return next((int(os.environ[name]) for name in _SIZE_VARIABLES if name in os.environ), 1)


def is_root() -> bool:
    """Whether this process speaks for the job. It needs no working MPI."""
    if launched_size() == 1:
        return True
    names = (*_RANK_VARIABLES, "SLURM_PROCID")
    return next((os.environ[name] for name in names if name in os.environ), "0") == "0"


def world() -> Any | None:
    """The communicator, if a launcher started several ranks."""
    size = launched_size()
    if size == 1 and "PMIX_RANK" not in os.environ:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if size == 1:
            return None
        raise RunError(
            f"a launcher started {size} processes, but mpi4py cannot be loaded ({error}). "
            "Install the extra 'mpi' on a cluster, or 'mpich' on a laptop"
        ) from None
    if size > 1 and MPI.COMM_WORLD.size != size:
        raise RunError(
            f"a launcher started {size} processes, but MPI sees a world of {MPI.COMM_WORLD.size}, "
            "so each would write the same files. Use the mpiexec of the MPI that mpi4py loads, "
            "or srun --mpi=pmi2"
        )
    return MPI.COMM_WORLD if MPI.COMM_WORLD.size > 1 else None


def run_on_ranks(comm: Any, drive: Callable[[Pool], Result]) -> Result:
    """Every rank gets the result, or the InputError. Any other failure ends the whole job."""
    try:
        outcome = _lead(comm, drive) if comm.rank == 0 else _serve(comm)
    except BaseException as error:
        _abort(comm, error)
    if isinstance(outcome, InputError):
        raise outcome
    return cast(Result, outcome)


class MpiPool:
    kind = "mpi"

    def __init__(self, comm: Any) -> None:
        self.size: int = comm.size
        self._comm = comm
        self._thread = ThreadPoolExecutor(1)
        self._context: object = None

    def share(self, context: object) -> None:
        self._context = context
        self.tell_all("context", context)

    def tell_all(self, subject: str, content: object) -> None:
        for rank in range(1, self.size):
            self._comm.send(subject, dest=rank)
        self._comm.bcast(content)

    def map(self, task: Task[Item, Result], items: Sequence[Item], /) -> Iterator[Result]:
        results: dict[int, Result] = {}
        own: Future[tuple[int, Result]] | None = None
        idle = list(reversed(range(self.size)))
        handed_out = yielded = 0
        while yielded < len(items):
            if idle and handed_out < len(items):
                job: tuple[Any, ...] = handed_out, task, items[handed_out]
                handed_out += 1
                if rank := idle.pop():
                    self._comm.send(job, dest=rank)
                else:
                    own = self._thread.submit(_work, self._context, *job)
            elif self._comm.iprobe():
                rank, failure, (index, result) = self._comm.recv()
                if failure:
                    raise RunError(f"rank {rank} failed: {failure}")
                results[index] = result
                idle.append(rank)
            elif own and own.done():
                index, result = own.result()
                results[index], own = result, None
                idle.append(0)
            elif yielded in results:
                yield results.pop(yielded)
                yielded += 1
            else:
                time.sleep(_POLL_S)


def _lead(comm: Any, drive: Callable[[Pool], Result]) -> Result | InputError:
    pool = MpiPool(comm)
    outcome: Result | InputError
    try:
        outcome = drive(pool)
    except InputError as error:
        outcome = error
    pool.tell_all("end", outcome)
    return outcome


def _serve(comm: Any) -> object:
    context = None
    while True:
        while not comm.iprobe(source=0):
            time.sleep(_POLL_S)
        message = comm.recv(source=0)
        if message == "end":
            return comm.bcast(None)
        if message == "context":
            context = comm.bcast(None)
            continue
        reply: tuple[int, str | None, tuple[int, Any]]
        try:
            reply = comm.rank, None, _work(context, *message)
        except Exception as error:
            # Rank 0 reports it, so that a fault on every rank still gives one message.
            reply = comm.rank, _describe(error), (message[0], None)
        comm.send(reply, dest=0)


def _work(context: object, index: int, task: Task[Item, Result], item: Item) -> tuple[int, Any]:
    return index, task(context, item)


def _describe(error: BaseException) -> str:
    if isinstance(error, RunError | OSError | KeyboardInterrupt):
        return str(error) or "interrupted"
    return "".join(traceback.format_exception(error))


def _abort(comm: Any, error: BaseException) -> NoReturn:
    """Without this, the other ranks would wait for ever."""
    print(
        f"error: {_describe(error)}\nRank {comm.rank} is ending the job.",
        file=sys.stderr,
        flush=True,
    )
    time.sleep(0.2)  # the launcher drops output that it has not yet passed on
    comm.Abort(1)
    raise SystemExit(1)
