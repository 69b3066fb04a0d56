"""Finding the MPI world that a launcher started, and ending it in order."""

import os
import sys
import time
from collections.abc import Callable
from typing import NoReturn, cast

from vpp_reserve.errors import InputError, Interrupted, RunError
from vpp_reserve.parallel.executor import Executor, Result
from vpp_reserve.parallel.ranks import Comm, MpiExecutor, StopRelay, dismiss, error_text, serve
from vpp_reserve.stop import relayed_by

_SIZE_VARIABLES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK")


def launched_size() -> int:
    """Return how many processes the launcher says that it started."""
    return next((int(os.environ[name]) for name in _SIZE_VARIABLES if name in os.environ), 1)


def is_root() -> bool:
    """Tell whether this is the one process that prints: rank 0. It needs no working MPI."""
    if launched_size() == 1:
        return True
    names = (*_RANK_VARIABLES, "SLURM_PROCID")
    return next((os.environ[name] for name in names if name in os.environ), "0") == "0"


def world() -> Comm | None:
    """Return the MPI communicator, or None unless a launcher started several ranks."""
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


def run_on_ranks(comm: Comm, drive: Callable[[Executor], Result]) -> Result:
    """Call `drive` on rank 0 while the other ranks run its tasks.

    Every rank gets the result, `InputError` or `Interrupted`. Any other failure ends the whole job.
    """
    relay, outcome = StopRelay(comm), None
    try:
        with relayed_by(relay.exchange):
            if comm.rank == 0:
                outcome = _lead(comm, drive)
            else:
                serve(comm)
        relay.close()
        outcome = comm.bcast(outcome)
    except BaseException as error:
        _abort(comm, error)
    if isinstance(outcome, InputError | Interrupted):
        raise outcome
    return cast(Result, outcome)


def finalise() -> None:
    """End MPI in order, if it was begun, for a process that exits without Python's own tidying."""
    if (module := sys.modules.get("mpi4py.MPI")) and not module.Is_finalized():
        module.Finalize()


def _lead(comm: Comm, drive: Callable[[Executor], object]) -> object:
    try:
        outcome = drive(MpiExecutor(comm, range(comm.size)))
    except (InputError, Interrupted) as error:
        outcome = error
    dismiss(comm)
    return outcome


def _abort(comm: Comm, error: BaseException) -> NoReturn:
    """End every rank after a failure, as the others would wait for ever."""
    print(f"error: {error_text(error)}", file=sys.stderr)
    print(f"Rank {comm.rank} is ending the job.", file=sys.stderr, flush=True)
    time.sleep(0.2)  # the launcher drops output that it has not yet passed on
    comm.Abort(1)
    raise SystemExit(1)
