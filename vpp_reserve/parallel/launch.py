"""Choosing the executor from how the program was started."""

import logging
from collections.abc import Callable

from threadpoolctl import threadpool_limits

from vpp_reserve.parallel import mpi
from vpp_reserve.parallel.executor import Executor, Result, SerialExecutor
from vpp_reserve.parallel.local import free_cores, local_executor

log = logging.getLogger(__name__)


def run_parallel(drive: Callable[[Executor], Result], workers: int | None) -> Result:
    """Call `drive(executor)` once. Under MPI every rank must call this, and gets the result."""
    with threadpool_limits(1):
        if (comm := mpi.world(may_run_alone=workers is not None)) is not None:
            if comm.rank == 0 and workers not in (None, 1):
                log.warning("workers = %s is not used: each MPI rank is one process", workers)
            return mpi.run_on_ranks(comm, drive)
        size = free_cores() if workers is None else workers
        if size <= 1:
            return drive(SerialExecutor())
        with local_executor(size, waits=workers is None) as executor:
            return drive(executor)
