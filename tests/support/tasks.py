"""Tasks for pools to run. As a script: `python -m support.tasks TASK` under any launcher."""

import os
import signal
import sys
import time

from vpp_reserve.parallel.launch import run_parallel


def process_id(context, item):
    time.sleep(0.05)
    return os.getpid()


def fail_elsewhere(leader, item):
    if process_id(leader, item) != leader:
        raise ZeroDivisionError("a fault in one task")


def fail_on_the_leader(leader, item):
    if process_id(leader, item) == leader:
        raise ZeroDivisionError("a fault in one task")


def die_elsewhere(leader, item):
    if process_id(leader, item) != leader:
        os.kill(os.getpid(), signal.SIGKILL)


def run_task(name, workers=None):
    from support import tasks  # not __main__, which other processes cannot import from

    def drive(pool):
        pool.share(os.getpid())
        return set(pool.map(getattr(tasks, name), range(60)))

    return run_parallel(drive, workers)


if __name__ == "__main__":
    sys.stdout.write(f"{len(run_task(sys.argv[1]))}\n")
