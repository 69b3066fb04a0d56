"""Showing progress: a bar with the time left on a terminal, or plain lines in a log."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from tqdm import tqdm

from vpp_reserve.estimate.response import Advance
from vpp_reserve.parallel.journal import Journal

log = logging.getLogger(__name__)

_BAR = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt}, {remaining} left"
_QUIET_S = 10

STAGE_KEY = "stage "


@dataclass(frozen=True)
class Progress:
    """Shows how far a window has come, and carries the journal that saves its work.

    Lines go to the log at level INFO, unless a bar was asked for and can be drawn. Every step is
    also saved in the journal, for `status`.
    """

    wants_bar: bool = False
    quiet: bool = False
    journal: Journal = field(default_factory=Journal)

    def say(self, text: str) -> None:
        if not self.quiet:
            log.info("%s", text)

    @contextmanager
    def stage(self, name: str, total: int) -> Iterator[Advance]:
        """Yield a function that counts a stage's steps. It may end before `total`, or pass it."""
        done = 0

        def advance(count: int) -> None:
            nonlocal done
            done += count
            self.journal.save(STAGE_KEY + name, (done, max(done, total)))
            show(count)

        with self._display(name, total) as show:
            yield advance
        self.journal.save(STAGE_KEY + name, (done, done))

    @contextmanager
    def _display(self, name: str, total: int) -> Iterator[Advance]:
        if self.quiet:
            yield lambda _: None
        elif self.wants_bar and sys.stderr.isatty():
            with tqdm(desc=name, total=total, bar_format=_BAR, smoothing=0.05, leave=False) as bar:

                def show(count: int) -> None:
                    bar.total = max(total, bar.n + count)
                    bar.update(count)

                yield show
        else:
            lines = _Lines(name, total)
            yield lines.advance
            log.info("%s: %d done in %s", name, lines.done, tqdm.format_interval(lines.elapsed_s))


class _Lines:
    def __init__(self, name: str, total: int) -> None:
        self.name, self.total, self.done = name, total, 0
        self._start_s, self._said_s = time.monotonic(), 0.0

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._start_s

    def advance(self, count: int) -> None:
        self.done += count
        # The pauses grow, so that a run of days leaves a log that can be read.
        if self.elapsed_s > self._said_s + max(_QUIET_S, self._said_s / 10) and self.done:
            self._said_s, total = self.elapsed_s, max(self.total, self.done)
            left = tqdm.format_interval(self.elapsed_s * (total / self.done - 1))
            log.info("%s: %d of %d, about %s left", self.name, self.done, total, left)
