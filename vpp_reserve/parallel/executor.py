"""The interface of an executor, which maps tasks over processes, and the serial executor."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from vpp_reserve.stop import raise_if_stopped

Item = TypeVar("Item")
Result = TypeVar("Result")

Task = Callable[[Any, Item], Result]


def in_order(completed: Iterator[tuple[int, Result]]) -> Iterator[Result]:
    """Yield results in the order of their indices, in whatever order they arrive."""
    early: dict[int, Result] = {}
    due = 0
    for place, result in completed:
        early[place] = result
        while due in early:
            yield early.pop(due)
            due += 1


class Executor(ABC):
    """Runs tasks on `size` processes. A task is a function of a shared context and one item."""

    kind: str
    size: int

    @abstractmethod
    def share(self, context: object) -> None:
        """Send `context` to each process once, for all tasks until the next is shared."""

    @abstractmethod
    def completed(
        self, task: Task[Item, Result], items: Sequence[Item], /
    ) -> Iterator[tuple[int, Result]]:
        """Yield each item's index and `task(context, item)`, in the order that they finish."""

    def map(self, task: Task[Item, Result], items: Sequence[Item], /) -> Iterator[Result]:
        """Yield `task(context, item)` for each item, in the items' order."""
        return in_order(self.completed(task, items))

    def everywhere(self, task: Task[None, Result]) -> list[Result]:
        """Run a task once on each process, as to try its licence. This one's result is first."""
        return [task(None, None)]

    def warm_up(self, module: str) -> None:  # noqa: B027
        """Let workers start and import this module, while this process reads the input."""

    def expect_much_work(self) -> None:  # noqa: B027
        """Say that the tasks ahead are worth starting workers for."""

    def shrink(self, workers: int) -> bool:
        """Go on with this process and only so many workers. False if the size is fixed."""
        return False

    def map_teams(
        self,
        job: Callable[["Executor", Item], Result],
        items: Sequence[Item],
        weights: Sequence[float],
    ) -> Iterator[tuple[int, Result]]:
        """Yield each item's index and `job(team, item)`, where `team` is an executor of its own.

        The processes are divided among the teams by `weights`, which guess each item's work.
        """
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
