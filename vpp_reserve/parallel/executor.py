"""What every pool does, and the serial one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from vpp_reserve.parallel.stop import raise_if_stopped

Item = TypeVar("Item")
Result = TypeVar("Result")

Task = Callable[[Any, Item], Result]


def in_order(completed: Iterator[tuple[int, Result]]) -> Iterator[Result]:
    """Put results that come with their places, in any order, into the order of the places."""
    early: dict[int, Result] = {}
    due = 0
    for place, result in completed:
        early[place] = result
        while due in early:
            yield early.pop(due)
            due += 1


class Executor(ABC):
    kind: str
    size: int

    @abstractmethod
    def share(self, context: object) -> None:
        """Each process gets `context` once, and keeps it until the next is shared."""

    @abstractmethod
    def completed(
        self, task: Task[Item, Result], items: Sequence[Item], /
    ) -> Iterator[tuple[int, Result]]:
        """Each item's place and `task(context, item)`. A free process takes the next item."""

    def map(self, task: Task[Item, Result], items: Sequence[Item], /) -> Iterator[Result]:
        """The results in the items' order."""
        return in_order(self.completed(task, items))

    def everywhere(self, task: Task[None, Result]) -> list[Result]:
        """One result for each process that could differ from this one, such as in its licences."""
        return [task(None, None)]

    def map_teams(
        self,
        job: Callable[["Executor", Item], Result],
        items: Sequence[Item],
        weights: Sequence[float],
    ) -> Iterator[tuple[int, Result]]:
        """`job(team, item)` for jobs that use a pool themselves. `weights` guess their work."""
        for place, item in enumerate(items):
            yield place, job(self, item)


class SerialExecutor(Executor):
    kind, size = "serial", 1

    def __init__(self) -> None:
        self._context: object = None

    def share(self, context: object) -> None:
        self._context = context

    def completed(
        self, task: Task[Item, Result], items: Sequence[Item], /
    ) -> Iterator[tuple[int, Result]]:
        for place, item in enumerate(items):
            raise_if_stopped()
            yield place, task(self._context, item)
