"""The locks by which only one process writes a run, one of its windows, or a table."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from vpp_reserve.errors import Fault, InputError


@contextmanager
def locked(file: Path, wait_s: float, busy: Fault) -> Iterator[None]:
    """Hold the lock `file`, or raise `busy`."""
    try:
        # Whoever may write what the lock guards must be able to open the lock, which stays behind.
        held = FileLock(file, mode=0o666).acquire(timeout=wait_s)
    except Timeout:
        raise InputError(busy) from None
    with held:
        yield
