"""Tasks for pools to run. As a script: `python -m support.tasks TASK` under any launcher."""

import os
import signal
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from support.runs import wait_until
from vpp_reserve.parallel.launch import run_parallel


def process_id(context, item):
    """Wait until every process has a task, so that a quick one cannot take them all."""
    _, size, folder = context
    (folder / str(os.getpid())).touch()
    wait_until(lambda: len(list(folder.iterdir())) == size, "the other processes")
    return os.getpid()


def is_leader(context, item):
    return process_id(context, item) == context[0]


def fail_elsewhere(context, item):
    if not is_leader(context, item):
        raise ZeroDivisionError("a fault in one task")


def fail_on_the_leader(context, item):
    if is_leader(context, item):
        raise ZeroDivisionError("a fault in one task")


def die_elsewhere(context, item):
    if not is_leader(context, item):
        os.kill(os.getpid(), signal.SIGKILL)


def run_task(name, workers=None):
    from support import tasks  # not __main__, which other processes cannot import from

    def drive(pool):
        pool.share((os.getpid(), pool.size, Path(folder)))
        return set(pool.map(getattr(tasks, name), range(60)))

    with TemporaryDirectory() as folder:
        return run_parallel(drive, workers)


if __name__ == "__main__":
    sys.stdout.write(f"{len(run_task(sys.argv[1]))}\n")
