"""Stopping on a signal. The handler takes note, and the run raises `Interrupted` where it is safe.

That is between tasks, before each solve, inside a long solve (`interruptible`), and anywhere in
code that changes nothing outside itself (`stops_at_once`).
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from types import FrameType
from typing import Any, TypeVar

from vpp_reserve.errors import Interrupted

Result = TypeVar("Result")

STOPPED_STATUS = 75  # EX_TEMPFAIL: the command can be tried again
SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)
]

_POLL_S = 0.05


@dataclass
class _State:
    cause: str | None = None
    announces: bool = False
    had_ctrl_c: bool = False
    at_once: bool = False
    relay: Callable[[str | None], str | None] | None = None
    next_relay_s: float = 0.0
    threads: ThreadPoolExecutor = field(default_factory=ThreadPoolExecutor)
    abandoned: list[Future[Any]] = field(default_factory=list)


_state = _State()
if hasattr(os, "register_at_fork"):  # threads do not survive a fork
    os.register_at_fork(after_in_child=lambda: setattr(_state, "threads", ThreadPoolExecutor()))


def request_stop(cause: str) -> None:
    if _state.cause is None:
        _state.cause = cause
        _announce(f"{cause}: stopping now. A second Ctrl-C ends the run at once.")


def stop_cause() -> str | None:
    """Name the signal that has asked this run to stop, or return None."""
    if _state.relay and time.monotonic() > _state.next_relay_s and _is_main_thread():
        _state.next_relay_s = time.monotonic() + _POLL_S
        if cause := _state.relay(_state.cause):
            request_stop(cause)
    return _state.cause


def raise_if_stopped() -> None:
    if cause := stop_cause():
        raise Interrupted(f"stopped by {cause}")


def interruptible(
    solve: Callable[[], Result], interrupt: Callable[[], object], patience_s: float | None = None
) -> Result:
    """Call `solve` in another thread, as Python handles no signal while a solver has this one.

    On a stop or a KeyboardInterrupt, call `interrupt`, and raise without looking at the result. A
    solver that has not ended after `patience_s` is left to end by itself.
    """
    raise_if_stopped()
    running = _state.threads.submit(solve)
    try:
        while wait([running], _POLL_S).not_done:
            raise_if_stopped()
    except BaseException:
        deadline_s = time.monotonic() + (float("inf") if patience_s is None else patience_s)
        _state.abandoned.append(running)
        while not running.done() and time.monotonic() < deadline_s:
            interrupt()  # again and again, as a solver that is only starting forgets it
            wait([running], _POLL_S)
        raise
    return running.result()


def has_abandoned_solve() -> bool:
    """Tell whether an interrupted solver still runs, which Python would wait for at its exit."""
    return not all(solve.done() for solve in _state.abandoned)


@contextmanager
def stops_at_once() -> Iterator[None]:
    """Let a signal raise `Interrupted` anywhere in this block, as Ctrl-C does in plain Python."""
    if not _is_main_thread():
        raise_if_stopped()
        yield
        return
    before = _state.at_once
    try:
        raise_if_stopped()
        _state.at_once = True
        yield
    except Exception:
        raise_if_stopped()  # a library may have turned our exception into one of its own
        raise
    finally:
        _state.at_once = before


@contextmanager
def relayed_by(relay: Callable[[str | None], str | None]) -> Iterator[None]:
    """Share stops with other processes. `relay` gets our cause, if any, and returns theirs."""
    _state.relay = relay
    try:
        yield
    finally:
        _state.relay = None


@contextmanager
def stop_on_signals(*, announce: bool = False) -> Iterator[None]:
    """Turn signals into a request to stop. Does nothing if nested, or off the main thread.

    With `announce`, as for a command, the stop is told on stderr as soon as it is asked for.
    """
    if signal.getsignal(signal.SIGTERM) is _note or not _is_main_thread():
        yield
        return
    _state.announces = announce
    before = {number: signal.signal(number, _note) for number in SIGNALS}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _state.cause, _state.announces, _state.had_ctrl_c = None, False, False


@contextmanager
def ended_by_signals() -> Iterator[None]:
    """Let Ctrl-C and SIGTERM end the process in a call that may never come back to Python."""
    numbers = (signal.SIGINT, signal.SIGTERM) if _is_main_thread() else ()
    ours = [number for number in numbers if signal.getsignal(number) is _note]
    for number in ours:
        signal.signal(number, signal.SIG_DFL)
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, _note)


def ignore_signals() -> None:
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def _note(number: int, _: FrameType | None) -> None:
    if number == signal.SIGINT:
        if _state.had_ctrl_c:
            if not _state.announces:
                raise KeyboardInterrupt
            _announce("ended by a second Ctrl-C")
            os._exit(STOPPED_STATUS)  # as safe as kill -9: finished tasks are on disk
        _state.had_ctrl_c = True
    request_stop(signal.Signals(number).name)
    if _state.at_once:
        _state.at_once = False  # so that another signal does not break into the tidying up
        raise Interrupted(f"stopped by {_state.cause}")


def _announce(text: str) -> None:
    if _state.announces:
        # Not print, which fails if the signal came in the middle of another print.
        with suppress(OSError):
            os.write(2, f"\n{text}\n".encode() if os.isatty(2) else f"{text}\n".encode())


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
