"""Showing progress: a bar with the time left on a terminal, or plain lines in a log."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field

from tqdm import tqdm

from vpp_reserve.estimate.response import Advance
from vpp_reserve.heartbeat import doing, heartbeat
from vpp_reserve.parallel.journal import Journal

log = logging.getLogger(__name__)

_BAR = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} in {elapsed}, {remaining} left"
_LINE = "{desc}: {n_fmt} of {total_fmt} after {elapsed}"
_LEFT = ", about {remaining} left"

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

    def doing(self, activity: str) -> AbstractContextManager[None]:
        """Name work that has no steps to count. It is shown only if it takes long."""
        return nullcontext() if self.quiet else doing(activity)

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

                with heartbeat(bar.refresh):
                    yield show
        else:
            done, start_s = 0, time.monotonic()

            def count_up(count: int) -> None:
                nonlocal done
                done += count

            def report() -> None:
                shape = (done, max(done, total), time.monotonic() - start_s)
                line = _LINE + _LEFT if done else _LINE
                log.info("%s", tqdm.format_meter(*shape, prefix=name, bar_format=line))

            with heartbeat(report):
                yield count_up
            elapsed = tqdm.format_interval(time.monotonic() - start_s)
            log.info("%s: %d done in %s", name, done, elapsed)
