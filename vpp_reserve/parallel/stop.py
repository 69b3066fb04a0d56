"""Stopping on a signal. The handler only takes note; executors stop between tasks."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from vpp_reserve.errors import Interrupted

SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)
]

_causes: list[str] = []


def request_stop(cause: str) -> None:
    _causes.append(cause)


def stop_cause() -> str | None:
    return _causes[0] if _causes else None


def raise_if_stopped() -> None:
    if _causes:
        raise Interrupted(f"stopped by {_causes[0]}")


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Turn signals into a request to stop. Does nothing if nested, or off the main thread."""
    nested = signal.getsignal(signal.SIGTERM) is _note
    if nested or threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.signal(number, _note) for number in SIGNALS}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _causes.clear()


def ignore_signals() -> None:
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def _note(number: int, _: FrameType | None) -> None:
    request_stop(signal.Signals(number).name)
