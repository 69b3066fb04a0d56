"""Time and memory.  PYTHONPATH=tests python tests/benchmarks/speed.py PART...

solves    one realisation: the fast path, and a Pyomo model with a MILP for each
tenfold   ten copies of feeder97 against one: checking, and solving
runs      whole runs on two workers
ranks     one process against two MPI ranks
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from support.commands import COMMAND, environment, mpiexec
from support.places import case_folder
from support.plain import plain_reserve_kw
from support.tenfold import copies_of_feeder97
from vpp_reserve import load_case
from vpp_reserve.case.pool import Pool
from vpp_reserve.case.problem import Problem
from vpp_reserve.reserve.stages.programs import Programs
from vpp_reserve.solve.backends.highs import Highs

LONG_WINDOWS = [
    ("feeder97", {"product.step_min": 15}),
    ("feeder97", {"product.start": "2024-04-15T00:00", "product.duration_h": 24}),
    ("riehen77", {"product.start": "2024-04-19T00:00", "product.duration_h": 24}),
]


def seconds_each(function, dimension, count):
    draws = np.random.default_rng(1).standard_normal((count, dimension))
    started_s = time.process_time()
    for z in draws:
        function(z)
    return (time.process_time() - started_s) / count


def fast_path_s(case, count):
    g = Programs.of(Problem.of(Pool.of(case))).on(Highs())
    dimension = g.uncertainty.dimension
    g(np.zeros(dimension))  # loads the solver
    return seconds_each(g, dimension, count)


def measured(words):
    """A command's wall time, and the memory of its largest process."""
    started_s = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([str(word) for word in words], env=environment(), **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    assert status == 0, words
    return round(time.perf_counter() - started_s, 1), round(usage.ru_maxrss / 1024)


def solves(_):
    for name in ("feeder97", "riehen77"):
        case = load_case(case_folder(name))
        fast_s = fast_path_s(case, 500)
        dimension = 4 + len(case.sessions_in_window)
        plain_s = seconds_each(
            lambda z, case=case: plain_reserve_kw(case, z, gap=1e-4), dimension, 6
        )
        print(
            f"{name}: {1000 * fast_s:.1f} ms against {plain_s:.1f} s, {plain_s / fast_s:.0f} times"
        )
    for name, overrides in LONG_WINDOWS:
        print(
            f"{name} {overrides}: {fast_path_s(load_case(case_folder(name), overrides), 12):.2f} s"
        )


def tenfold(folder):
    print(
        "starting the command:",
        measured([sys.executable, "-c", "import vpp_reserve.reserve.check, pandapower"]),
    )
    for copies in (1, 10):
        case = copies_of_feeder97(folder / str(copies), copies)
        print(copies, "check (s, MB):", measured([*COMMAND, "check", case, "--solver=highs"]))
        print(copies, f"a solve: {1000 * fast_path_s(load_case(case), 60):.1f} ms", flush=True)
    words = ["assess", case, "--method=guided", "--samples=100", "--no-curve", "--no-branching"]
    print(copies, "guided (s, MB):", measured([*COMMAND, *words, "--out", folder / "run"]))


def runs(folder):
    for name in ("riehen77", "feeder97"):
        for method in ("subset", "guided"):
            words = ["assess", case_folder(name), "--method", method, "--workers=2", "--force"]
            print(
                name, method, "(s, MB):", measured([*COMMAND, *words, "--out", folder]), flush=True
            )


def ranks(folder):
    """Two separate runs at once show what this machine's two cores can give at best."""
    words = [
        *COMMAND,
        "assess",
        case_folder("feeder97"),
        "--samples=4000",
        "--force",
        "--workers=1",
    ]
    for _ in range(2):
        one_s = measured([*words, "--out", folder / "a"])[0]
        two_s = measured([*mpiexec(2), *words, "--out", folder / "a"])[0]
        print(f"one process {one_s} s, two ranks {two_s} s: {one_s / two_s:.2f} times", flush=True)
    with ThreadPoolExecutor() as threads:
        both = list(threads.map(measured, ([*words, "--out", folder / name] for name in "ab")))
    print(f"two separate runs at once {max(both)[0]} s: {2 * one_s / max(both)[0]:.2f} times")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (solves, tenfold, runs, ranks)}
    for name in sys.argv[1:] or parts:
        with threadpool_limits(1), tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
