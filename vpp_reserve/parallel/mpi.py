"""Finding the MPI world that a launcher started, and ending it in order."""

import logging
import os
import re
import sys
import time
from collections.abc import Callable, Sequence
from typing import NoReturn, cast

from vpp_reserve.errors import InputError, Interrupted, RunError
from vpp_reserve.parallel.executor import Executor, Result
from vpp_reserve.parallel.ranks import Comm, MpiExecutor, StopRelay, dismiss, error_text, serve
from vpp_reserve.stop import ended_by_signals, relayed_by

log = logging.getLogger(__name__)

_SIZE_VARIABLES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK")
# PMIx, and Cray's PALS and ALPS, may give a rank but no size, so MPI itself has to be asked.
_SIZELESS_RANK_VARIABLES = ("PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")
# Set by the mpiexec of Open MPI, of MPICH and Intel MPI, and of MVAPICH, but never by srun.
_MPIEXEC_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "MPIRUN_RANK")

# What srun must speak to each MPI library, by words in the library's name for itself.
SRUN_PLUGINS = {"Open MPI": "pmix", "CRAY MPICH": "cray_shasta"}
DEFAULT_SRUN_PLUGIN = "pmi2"  # for MPICH, MVAPICH and Intel MPI

_ran_alone = False  # then this process prints its own results, whatever its rank


def launched_size() -> int:
    """Return how many processes the launcher says that it started."""
    return _first_number(_SIZE_VARIABLES, 1)


def is_root() -> bool:
    """Tell whether this is the one process that prints: rank 0. It needs no working MPI."""
    return _ran_alone or not _may_be_launched() or _launched_rank() == 0


def world(*, may_run_alone: bool = False) -> Comm | None:
    """Return the MPI communicator, or None unless a launcher started several ranks.

    Processes that were started together but form no world are refused, unless `may_run_alone`.
    """
    global _ran_alone
    if not _may_be_launched():
        return None
    try:
        return _joined_world()
    except RunError as error:
        if not may_run_alone:
            raise RunError(f"{error}. To run this process by itself, give --workers") from None
    log.warning("this process is in no MPI world, so it runs by itself, as --workers asks")
    _ran_alone = True
    return None


def _joined_world() -> Comm | None:
    size = launched_size()
    has_peers = size > 1 or _launched_rank() > 0
    started = f"a launcher started {size if size > 1 else 'several'} processes"
    if _is_in_srun_shell():  # MPI would wait for ever for the other tasks, which are only shells
        if has_peers:
            raise RunError(
                f"{started}, but only this one runs the command, as in a shell from srun --pty"
            )
        return None
    try:
        with ended_by_signals():  # MPI spins here until every rank has come, deaf to Python
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if not has_peers:
            return None
        raise RunError(
            f"{started}, but mpi4py cannot be loaded ({error}). "
            "Install the extra 'mpi' on a cluster, or 'mpich' on a laptop"
        ) from None
    found = MPI.COMM_WORLD.size
    if (size > 1 and found != size) or found <= _launched_rank():
        library = MPI.Get_library_version()
        title = " ".join(library.partition("\n")[0].partition(",")[0].split())
        plugins = (plugin for name, plugin in SRUN_PLUGINS.items() if name in library)
        raise RunError(
            f"{started}, but MPI sees a world of {found}, so each would write the same files. "
            f"mpi4py loads {title}: use its own "
            f"mpiexec, or srun --mpi={next(plugins, DEFAULT_SRUN_PLUGIN)}"
        )
    return MPI.COMM_WORLD if found > 1 else None


def _is_in_srun_shell() -> bool:
    """Tell whether the task of `srun --pty` started this process, with no launcher in between."""
    task = os.environ.get("SLURM_TASK_PID")
    if "SLURM_PTY_PORT" not in os.environ or task in (None, str(os.getpid())):
        return False
    # A job or step that was started from such a shell inherits the variable, but has no terminal.
    has_terminal = os.path.realpath(f"/proc/{task}/fd/0").startswith("/dev/pts/")
    return has_terminal and not _is_under_mpiexec()


def _is_under_mpiexec() -> bool:
    # srun's plugin cray_shasta sets PALS's variables too, with JOB.STEP as the application's id.
    application = os.environ.get("PALS_APID")
    if application and not re.fullmatch(r"\d+\.\d+", application):
        return True
    return any(name in os.environ for name in _MPIEXEC_VARIABLES)


def _may_be_launched() -> bool:
    return launched_size() > 1 or any(name in os.environ for name in _SIZELESS_RANK_VARIABLES)


def _launched_rank() -> int:
    return _first_number((*_RANK_VARIABLES, *_SIZELESS_RANK_VARIABLES, "SLURM_PROCID"), 0)


def _first_number(variables: Sequence[str], default: int) -> int:
    values = (os.environ.get(name, "") for name in variables)
    return next((int(value) for value in values if value.isdecimal()), default)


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
