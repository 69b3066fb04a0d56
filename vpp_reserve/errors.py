"""The errors that users see."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input. `row` is the user's id where the table has one."""

    cause: str
    file: str | None = None
    line: int | None = None
    row: str | None = None
    column: str | None = None
    value: str | None = None

    def __str__(self) -> str:
        cell = self.column
        if cell is not None and self.value is not None:
            cell = f"{cell} = {_shown(self.value)}"
        line = None if self.line is None else f"line {self.line}"
        row = None if self.row is None else f"row {_shown(self.row)}"
        place = ", ".join(part for part in (self.file, line, row, cell) if part)
        return f"{place}: {self.cause}" if place else self.cause


class InputError(ValueError):
    """The input cannot be used. `faults` lists everything that was found."""

    def __init__(self, faults: str | Fault | Iterable[Fault]) -> None:
        if isinstance(faults, str):
            faults = Fault(faults)
        self.faults = (faults,) if isinstance(faults, Fault) else tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return str(self.faults[0])
        return "\n  ".join([f"{len(self.faults)} faults in the input:", *map(str, self.faults)])


class RunError(RuntimeError):
    """A solver or a worker failed on good input, so there is no result."""


class Interrupted(BaseException):
    """A signal stopped the run, and its work is saved. Like Ctrl-C, it is no `Exception`."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Suggest the nearest known name as the end of a message, or return an empty text."""
    nearest = get_close_matches(word, list(known), n=1, cutoff=0.5)
    return f"; did you mean {nearest[0]}?" if nearest else ""


def listed(names: Sequence[object], most: int = 8) -> str:
    """List the first few names for a message, and count the rest."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def _shown(text: str) -> str:
    """Shorten a user's text to one line, with control characters made visible."""
    if len(text) > 80:
        text = text[:77] + "..."
    return text if text and text.isprintable() else repr(text)
