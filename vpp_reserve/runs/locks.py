"""The locks by which only one process writes a run, or one of its windows."""

import errno
import logging
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from vpp_reserve.errors import Fault, InputError

log = logging.getLogger(__name__)

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def locked(file: Path, wait_s: float, run_folder: Path) -> Iterator[None]:
    """Hold the lock `file`. With flock, the system lifts it when its process dies."""
    has_flock = _has_flock(run_folder.absolute())
    lock = FileLock(file) if has_flock else SoftFileLock(file)
    try:
        lock.acquire(timeout=wait_s)
    except Timeout:
        cause = "another process is writing this run; wait for it, or choose another folder"
        cause += "" if has_flock else f". If that process was killed, delete {file}"
        raise InputError(Fault(cause, str(run_folder))) from None
    try:
        yield
    finally:
        lock.release()


@cache
def _has_flock(folder: Path) -> bool:
    """Try flock in this folder, and warn once if its file system lacks it, as Lustre may."""
    if sys.platform == "win32":  # which has locks of its own
        return True
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _NO_FLOCK:
            log.warning(
                "%s: its file system has no flock (%s), so plain files serve as locks. After a "
                "kill, you may have to delete checkpoint/*.lock before the run can resume",
                folder,
                error.strerror,
            )
            return False
    return True
