"""Watching and comparing runs."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import numpy as np

from support.commands import environment
from vpp_reserve.parallel.journal import Journal
from vpp_reserve.stop import request_stop

HOW_IT_RAN = {"seconds", "ranks", "parallel", "solver_reason"}


def assert_same_run(run, other):
    assert run.summary.model_dump(exclude=HOW_IT_RAN) == other.summary.model_dump(
        exclude=HOW_IT_RAN
    )
    np.testing.assert_array_equal(run.sample.value, other.sample.value)
    if other.curve is not None:
        np.testing.assert_array_equal(run.priced.marginal_per_mw_h, other.priced.marginal_per_mw_h)
        assert run.curve.equals(other.curve)


def assert_same_day(day, other):
    for run, twin in zip(day.runs, other.runs, strict=True):
        assert_same_run(run, twin)


def stop_after(monkeypatch, saves):
    """Ask for a stop, as a signal would, once the journal has saved this many values."""
    save, count = Journal.save, iter(range(10**9))

    def counting(journal, key, value):
        save(journal, key, value)
        if next(count) == saves:
            request_stop("the test")

    monkeypatch.setattr(Journal, "save", counting)


def saved_bytes(folder):
    total = 0
    for file in folder.glob("checkpoint/window-*"):
        with suppress(FileNotFoundError):
            total += file.stat().st_size
    return total


def wait_until(condition, what, timeout_s=120):
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline_s, f"waited in vain for {what}"
        time.sleep(0.02)


@contextmanager
def started(words, **options):
    """A command in a process group of its own, which does not outlive the test."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    words = [str(word) for word in words]
    options = pipes | {"env": environment()} | options
    with subprocess.Popen(words, start_new_session=True, **options) as run:
        try:
            yield run
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
