"""Problems that keep a solver busy for minutes, and a program that solves them as a command does.

As a script: `python -m support.long_solves PROBLEM SOLVER WORKERS FOLDER`, under any launcher. Each
process whose solve is under way leaves a file in FOLDER, named after its process id.
"""

import multiprocessing
import os
import sys
import time
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.sparse import csr_array, random_array

from vpp_reserve import stop
from vpp_reserve.solve.backends.choose import solver_named
from vpp_reserve.solve.backends.protocol import Milp
from vpp_reserve.solve.program import Rows


def market_split():
    """A MILP of 60 binaries on which branch and bound is known to take hours."""
    weights = np.random.default_rng(0).integers(0, 100, (7, 60)).astype(float)
    half = weights.sum(axis=1) // 2
    return Milp(np.zeros(60), np.zeros(60), np.ones(60), Rows(csr_array(weights), half, half), 60)


def packing(size=12_000, binaries=0):
    """A random LP whose factors fill in. With binaries, it is a MILP with a slow root LP."""
    rng = np.random.default_rng(0)
    matrix = csr_array(random_array((size, size), density=12 / size, rng=rng))
    rows = Rows(matrix, np.full(size, -np.inf), np.ones(size))
    return Milp(-rng.random(size), np.zeros(size), np.ones(size), rows, binaries)


def lp_of(solver, problem):
    return solver.lp(problem.cost, problem.lower, problem.upper, problem.rows)


def once_solving(action):
    """Within this context, call `action` when a solve is first found running in its thread."""
    wait, actions = stop.wait, [action]

    def watching(solves, timeout_s):
        found = wait(solves, timeout_s)
        if actions and solves[0].running():
            actions.pop()()
        return found

    return patch.object(stop, "wait", watching)


def solve_for_long(context, item):
    problem, name, folder = context
    solver = solver_named(name)
    solves = {
        "lp": lambda: lp_of(solver, packing()).solve,
        "milp": lambda: partial(solver.milp, market_split()),
        "root": lambda: partial(solver.milp, packing(binaries=100)),
        "deaf": lambda: partial(time.sleep, 600),
    }
    solve = solves[problem]()
    _lock = multiprocessing.Lock()  # Pyomo makes one too, which a killed worker must not leave
    announce = Path(folder, str(os.getpid())).touch
    if problem == "deaf":
        announce()
    with once_solving(announce):
        solve()
    print("a result was used")


def run(problem, solver, workers, folder):
    from support import long_solves  # not __main__, which other processes cannot import from
    from vpp_reserve.parallel.launch import run_parallel

    def drive(executor):
        executor.share((problem, solver, folder))
        return list(executor.map(long_solves.solve_for_long, range(executor.size)))

    run_parallel(drive, int(workers))


if __name__ == "__main__":
    from vpp_reserve.cli import main

    words, sys.argv[1:] = sys.argv[1:], ["assess"]
    main.app = lambda prog_name: run(*words)
    main.main()
