"""The locks by which only one process writes a run, one of its windows, or a table."""

import errno
import logging
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from vpp_reserve.errors import Fault, InputError

log = logging.getLogger(__name__)

# filelock's own fallback heeds only the first; NFS without its lock daemon gives the second.
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def locked(file: Path, wait_s: float, busy: Fault) -> Iterator[None]:
    """Hold the lock `file`, or raise `busy`. With flock, the lock ends with its process."""
    has_flock = _has_flock(file.parent.absolute())
    # Whoever may write what the lock guards must be able to open the lock, which stays behind.
    lock = FileLock(file, mode=0o666) if has_flock else SoftFileLock(file)
    try:
        lock.acquire(timeout=wait_s)
    except Timeout:
        if not has_flock:
            busy = replace(busy, cause=f"{busy.cause}. If that process was killed, delete {file}")
        raise InputError(busy) from None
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
                "kill, you may have to delete those that end in .lock",
                folder,
                error.strerror,
            )
            return False
    return True
