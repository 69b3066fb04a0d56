"""Keeps long work from being silent: every few seconds, the innermost activity reports itself."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

log = logging.getLogger(__name__)

PERIOD_S = 8.0

_reporters: list[Callable[[], object]] = []


@contextmanager
def heartbeat(report: Callable[[], object]) -> Iterator[None]:
    """Have another thread call `report` while this block runs and no inner one does."""
    ended = threading.Event()

    def beat() -> None:
        while not ended.wait(PERIOD_S):
            for innermost in _reporters[-1:]:
                innermost()

    _reporters.append(report)
    try:
        if len(_reporters) == 1:
            threading.Thread(target=beat, daemon=True).start()
        yield
    finally:
        ended.set()
        _reporters.remove(report)


def doing(activity: str) -> AbstractContextManager[None]:
    """Log an activity that has no steps to count, with the time that it has taken."""
    started_s = time.monotonic()
    return heartbeat(lambda: log.info("%s: %.0f s so far", activity, time.monotonic() - started_s))
