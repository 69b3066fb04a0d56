"""The interface of a pool, and the serial one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

Task = Callable[[Any, Item], Result]


class Pool(Protocol):
    @property
    def kind(self) -> str: ...

    @property
    def size(self) -> int: ...

    def share(self, context: object) -> None:
        """Send `context` once to each process, where it lives until the next is shared."""

    def map(self, task: Task[Item, Result], items: Sequence[Item], /) -> Iterator[Result]:
        """`task(context, item)` for each item, in order. A free process takes the next item."""


@dataclass
class SerialPool:
    kind: str = "serial"
    size: int = 1
    _context: object = None

    def share(self, context: object) -> None:
        self._context = context

    def map(self, task: Task[Item, Result], items: Sequence[Item], /) -> Iterator[Result]:
        return (task(self._context, item) for item in items)
