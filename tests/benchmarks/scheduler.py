"""A simulation of the scheduler on up to 1,024 ranks, from recorded times.

    PYTHONPATH=tests python tests/benchmarks/scheduler.py

Real runs on one process give each task's time and the serial time between the tasks. Two real ranks
give the cost of a message. Teams come from the product's own dispatcher. The network between
nodes, the file system and the start of the interpreter are not simulated.
"""

import heapq
import pickle
import sys
import time
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from support.commands import execute, mpiexec
from support.places import case_folder
from vpp_reserve import load_case
from vpp_reserve.parallel.executor import SerialExecutor
from vpp_reserve.parallel.launch import run_parallel
from vpp_reserve.parallel.ranks import POLL_S
from vpp_reserve.parallel.teams import Dispatcher, side_by_side
from vpp_reserve.reserve.options import Options
from vpp_reserve.reserve.stages.pipeline import assess_window
from vpp_reserve.reserve.stages.runner import window_weight
from vpp_reserve.runs.progress import Progress

RANKS = (2, 8, 32, 128, 256, 1024)
DURATIONS_H = (1, 2, 3, 4, 6, 8, 12, 24)
DAYS = 3


@dataclass
class Trace:
    serial_s: float = 0
    stages: list = field(default_factory=list)  # the context's number, its loading, the tasks


class Recorder(SerialExecutor):
    def __init__(self):
        self.trace, self.contexts, self.in_tasks_s = Trace(), 0, 0
        super().__init__()

    def share(self, context):
        started_s = time.process_time()
        copy = pickle.loads(pickle.dumps(context))
        assert copy.lp  # what each rank does before its first task
        self.contexts, self.loading_s = self.contexts + 1, time.process_time() - started_s
        self.in_tasks_s += self.loading_s
        super().share(copy)

    def completed(self, task, items):
        times_s = []
        self.trace.stages.append((self.contexts, self.loading_s, times_s))
        for place, item in enumerate(items):
            started_s = time.process_time()
            result = task(self._context, item)
            times_s.append(time.process_time() - started_s)
            self.in_tasks_s += times_s[-1]
            yield place, result


def record(case, options):
    recorder, started_s = Recorder(), time.process_time()
    assess_window(case, options, recorder, Progress(quiet=True))
    recorder.trace.serial_s = time.process_time() - started_s - recorder.in_tasks_s
    return recorder.trace


def window_s(trace, ranks, message_s):
    """The leader deals with one message at a time, and a free rank takes the next task."""
    now_s, loaded = trace.serial_s, {}
    for context, loading_s, times_s in trace.stages:
        free = [(now_s, rank) for rank in range(ranks)]
        for task_s in times_s:
            free_s, rank = heapq.heappop(free)
            now_s = max(now_s, free_s) + message_s * (ranks > 1)
            first_s, loaded[rank] = loading_s * (loaded.get(rank) != context), context
            heapq.heappush(free, (now_s + first_s + task_s + POLL_S * (ranks > 1), rank))
        now_s = max(free)[0]
    return now_s


def study_s(traces, weights, ranks, message_s):
    if not side_by_side(len(traces), ranks):
        return sum(window_s(trace, ranks, message_s) for trace in traces)
    dispatcher, running, now_s = Dispatcher(weights, ranks), [], 0
    while not dispatcher.finished:
        while started := dispatcher.start():
            job, team = started
            heapq.heappush(running, (now_s + window_s(traces[job], len(team), message_s), job))
        now_s, job = heapq.heappop(running)
        dispatcher.finish(job)
    return now_s


def echo(context, item):
    return item


def time_messages(executor):
    from benchmarks.scheduler import echo  # by a name that the other rank can import

    started_s, count = time.process_time(), 3000
    list(executor.map(echo, [np.zeros((10, 40))] * count))
    print((time.process_time() - started_s) / count)


def report(name, seconds):
    cells = (f"{seconds(ranks):.1f} s ({seconds(1) / seconds(ranks):.1f}×)" for ranks in RANKS)
    print(f"| {name} | {seconds(1):.0f} s |", " | ".join(cells), "|", flush=True)


def main():
    message_s = float(execute([*mpiexec(2), sys.executable, __file__, "messages"]).stdout)
    print(f"SIMULATION on 1 rank, and on {RANKS}")
    print(f"a task costs its leader {1000 * message_s:.2f} ms")
    trace = record(load_case(case_folder("feeder97")), Options(solver="highs"))
    report(
        f"one window (serial {trace.serial_s:.1f} s)",
        lambda ranks: window_s(trace, ranks, message_s),
    )

    traces, weights = [], []
    options = Options("guided", 100, solver="highs", curve=False, branching=False)
    for duration_h in DURATIONS_H:
        overrides = {"product.start": "2024-04-19T00:00", "product.duration_h": duration_h}
        case = load_case(case_folder("riehen77"), overrides | {"product.direction": "up"})
        traces += [record(case, options)] * (DAYS * 24 // duration_h)
        weights += [window_weight(case)] * (DAYS * 24 // duration_h)
    report(f"{len(traces)} windows", lambda ranks: study_s(traces, weights, ranks, message_s))
    print(
        "serial seconds by duration:",
        [round(t.serial_s, 1) for t in {id(t): t for t in traces}.values()],
    )


if __name__ == "__main__":
    if sys.argv[1:] == ["messages"]:
        run_parallel(time_messages, None)
    else:
        with threadpool_limits(1):
            main()
