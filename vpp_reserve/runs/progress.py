"""Showing progress: a bar with the time left on a terminal, or plain lines in a log."""

import logging
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace

from tqdm import tqdm

from vpp_reserve.case.case import Case
from vpp_reserve.case.clock import local_text
from vpp_reserve.estimate.response import Advance
from vpp_reserve.heartbeat import doing, heartbeat
from vpp_reserve.parallel.journal import Journal

log = logging.getLogger(__name__)

_COUNT = "{n_fmt} of {total_fmt} after {elapsed}, {remaining} left{postfix}"
_BAR, _LINE = "{desc}: {percentage:3.0f}%|{bar}| " + _COUNT, "{desc}: " + _COUNT


@dataclass(frozen=True)
class Progress:
    """Shows how far a window has come, and carries the journal that saves its work.

    Lines go to the log at level INFO, unless a bar was asked for and can be drawn. Even if it is
    `quiet`, each step is noted in the journal, where `status` and the job's own process find it.
    """

    wants_bar: bool = False
    quiet: bool = False
    journal: Journal = field(default_factory=Journal)
    label: str = ""  # stands before the name of each stage

    def within(self, name: str) -> "Progress":
        """Return the progress of one of several like pieces of work, such as a window.

        Users see the name. What the piece saves is kept apart from what those of other names save.
        """
        return replace(self, journal=self.journal.within(name), label=f"{self.label}{name}, ")

    def say(self, text: str) -> None:
        self.journal.note(self.label + text)
        if not self.quiet:
            log.info("%s", self.label + text)

    def doing(self, activity: str) -> AbstractContextManager[None]:
        """Name work that has no steps to count. It is shown only if it takes long."""
        self.journal.note(self.label + activity)
        return nullcontext() if self.quiet else doing(self.label + activity)

    @contextmanager
    def stage(self, name: str, total: int, detail: Callable[[], str] = str) -> Iterator[Advance]:
        """Yield a function that counts a stage's steps. It may end before `total`, or pass it.

        `detail` is asked every few seconds for more to show.
        """
        name, done = self.label + name, 0

        def advance(count: int) -> None:
            nonlocal done
            done += count
            self.journal.note(f"{name} {done} of {max(done, total)}")
            show(count)

        with (
            nullcontext(lambda _: None) if self.quiet else self._meter(name, total, detail) as show
        ):
            advance(0)
            yield advance

    @contextmanager
    def _meter(self, name: str, total: int, detail: Callable[[], str]) -> Iterator[Advance]:
        draws = self.wants_bar and sys.stderr.isatty()
        # With an endless delay, tqdm only counts, and its text goes to the log.
        meter = tqdm(
            desc=name,
            total=total,
            bar_format=_BAR if draws else _LINE,
            delay=0 if draws else math.inf,
            miniters=1,
            smoothing=0.05,
            leave=False,
        )

        def show(count: int) -> None:
            meter.total = max(total, meter.n + count)
            meter.update(count)

        def report() -> None:
            meter.set_postfix_str(detail(), refresh=draws)
            if not draws:
                log.info("%s", meter)

        with meter, heartbeat(report):
            yield show
            elapsed = tqdm.format_interval(meter.format_dict["elapsed"])
        if not draws:
            log.info("%s: %d done in %s", name, meter.n, elapsed)


def window_name(case: Case) -> str:
    """Name a window by its start. The offset tells apart the hour that autumn repeats."""
    return local_text(case.window[0], case.settings.zone)
