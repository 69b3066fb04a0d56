"""An executor on MPI ranks. Its leader hands out tasks, and computes its own share in a thread.

Only the main thread calls MPI. Every other rank answers whichever leader sends it work.
"""

import pickle
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, cast

from vpp_reserve.errors import InputError, Interrupted, RunError
from vpp_reserve.parallel.executor import Executor, Item, Result, SerialExecutor, Task
from vpp_reserve.parallel.teams import Dispatcher, side_by_side
from vpp_reserve.stop import raise_if_stopped, request_stop, stop_cause

Comm = Any  # mpi4py is optional, so its types are too

POLL_S = 0.001  # a blocking receive would spin, and take a core from a solver
_WORK_TAG, _STOP_TAG = 0, 1  # `send` has the tag 0 unless told otherwise


@dataclass(frozen=True)
class Message:
    subject: Literal["context", "task", "lead", "end", "done", "failed", "stopped"]
    sender: int
    place: int = 0
    content: Any = None


class StopRelay:
    """Passes a stop from any rank to rank 0, and from there to all, even into a long solve."""

    def __init__(self, comm: Comm) -> None:
        self._comm, self._has_told = comm, False
        self._peers = range(1, comm.size) if comm.rank == 0 else range(1)
        self._unheard = len(self._peers)

    def exchange(self, own_cause: str | None) -> str | None:
        """Tell the peers of this rank's stop, if any, and return a stop that they have told of."""
        cause = own_cause
        while self._comm.iprobe(tag=_STOP_TAG):
            heard = self._hear()
            cause = cause or heard
        if cause:
            self._tell(cause)
        return cause

    def close(self) -> None:
        """Send and read each peer's one message, as MPI cannot finalise while one lies unread."""
        self._tell(None)
        while self._unheard:
            self._hear()

    def _tell(self, cause: str | None) -> None:
        if not self._has_told:
            self._has_told = True
            for rank in self._peers:
                self._comm.send(cause, dest=rank, tag=_STOP_TAG)

    def _hear(self) -> str | None:
        self._unheard -= 1
        return cast(str | None, self._comm.recv(tag=_STOP_TAG))


class MpiExecutor(Executor):
    kind = "mpi"

    def __init__(self, comm: Comm, ranks: Sequence[int]) -> None:
        """Lead these `ranks`, of which the first is this process."""
        self.size = len(ranks)
        self._comm, self._ranks = comm, ranks
        self._thread = ThreadPoolExecutor(1)
        self._own: Future[Message] | None = None
        self.share(None)

    def share(self, context: object) -> None:
        self._context, self._packed = context, pickle.dumps(context) if self.size > 1 else b""
        self._has_context: set[int] = set()

    def completed(
        self, task: Task[Item, Result], items: Sequence[Item], /
    ) -> Iterator[tuple[int, Result]]:
        """Hand tasks to idle ranks. On a stop, await those under way, so that all end in order."""
        idle, handed_out = list(reversed(self._ranks)), 0
        done: list[tuple[int, Result]] = []
        while True:
            while idle and handed_out < len(items) and not stop_cause():
                self._hand_out(idle.pop(), handed_out, task, items[handed_out])
                handed_out += 1
            yield from done
            if len(idle) == self.size:
                break
            reply = self._next_reply()
            done = [(reply.place, reply.content)] if reply.subject == "done" else []
            idle.append(reply.sender)
        raise_if_stopped()

    def everywhere(self, task: Task[None, Result]) -> list[Result]:
        self.share(None)
        return list(self.map(task, [None] * self.size))  # all are idle, so each gets one

    def map_teams(
        self,
        job: Callable[[Executor, Item], Result],
        items: Sequence[Item],
        weights: Sequence[float],
    ) -> Iterator[tuple[int, Result]]:
        if not side_by_side(len(items), self.size):
            yield from super().map_teams(job, items, weights)
            return
        dispatcher = Dispatcher(weights, self.size)
        while not dispatcher.finished:
            while started := dispatcher.start():
                place, team = started
                if team == [0]:
                    self._compute(place, partial(job, SerialExecutor(), items[place]))
                else:
                    self._send(team[0], "lead", place, (job, items[place], team))
            reply = self._next_reply()
            if stop_cause():
                dispatcher.cancel_waiting()
            dispatcher.finish(reply.place)
            if reply.subject == "done":
                yield reply.place, reply.content
        raise_if_stopped()

    def _hand_out(self, rank: int, place: int, task: Task[Item, Result], item: Item) -> None:
        if rank == self._comm.rank:
            self._compute(place, partial(task, self._context, item))
            return
        if rank not in self._has_context:
            self._has_context.add(rank)
            self._send(rank, "context", content=self._packed)
        self._send(rank, "task", place, (task, item))

    def _compute(self, place: int, call: Callable[[], object]) -> None:
        self._own = self._thread.submit(_answer, self._comm.rank, place, call)

    def _send(self, rank: int, subject: Any, place: int = 0, content: object = None) -> None:
        self._comm.send(Message(subject, self._comm.rank, place, content), dest=rank)

    def _next_reply(self) -> Message:
        while not (self._comm.iprobe(tag=_WORK_TAG) or (self._own and self._own.done())):
            stop_cause()  # keeps the relay going
            time.sleep(POLL_S)
        if self._own and self._own.done():
            reply, self._own = self._own.result(), None
        else:
            reply = self._comm.recv(tag=_WORK_TAG)
        if reply.subject == "failed":
            raise RunError(f"rank {reply.sender} failed: {reply.content}")
        if reply.subject == "stopped":
            request_stop(reply.content)
        return reply


def serve(comm: Comm) -> None:
    """Run the tasks that other ranks send, until rank 0 ends the run."""
    context = None
    while True:
        stop_cause()  # keeps the relay going
        if not comm.iprobe(tag=_WORK_TAG):
            time.sleep(POLL_S)
            continue
        message = comm.recv(tag=_WORK_TAG)
        if message.subject == "end":
            return
        if message.subject == "context":
            context = pickle.loads(message.content)
        elif message.subject == "task":
            task, item = message.content
            reply = _answer(comm.rank, message.place, partial(task, context, item))
            comm.send(reply, dest=message.sender)
        elif message.subject == "lead":
            job, item, team = message.content
            reply = _answer(comm.rank, message.place, partial(job, MpiExecutor(comm, team), item))
            comm.send(reply, dest=message.sender)


def dismiss(comm: Comm) -> None:
    """End `serve` on every rank."""
    for rank in range(1, comm.size):
        comm.send(Message("end", 0), dest=rank)


def error_text(error: BaseException) -> str:
    if isinstance(error, InputError | RunError | OSError | KeyboardInterrupt):
        return str(error) or "interrupted"
    return "".join(traceback.format_exception(error))


def _answer(rank: int, place: int, call: Callable[[], object]) -> Message:
    """Call, and return any failure as a message, so that rank 0 alone reports it."""
    try:
        return Message("done", rank, place, call())
    except Interrupted:
        return Message("stopped", rank, place, stop_cause() or "SIGINT")
    except Exception as error:
        return Message("failed", rank, place, error_text(error))
