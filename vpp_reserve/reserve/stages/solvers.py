"""Choosing the one solver that every process of a run uses, from its start to its end."""

import logging
from functools import partial

from vpp_reserve.choices import SolverName
from vpp_reserve.errors import InputError
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.runs.progress import Progress
from vpp_reserve.solve.backends.choose import (
    Size,
    gurobi_notice,
    gurobi_obstacle,
    release_gurobi,
    solver_named,
)
from vpp_reserve.solve.backends.protocol import Solver

log = logging.getLogger(__name__)


def solver_for(
    size: Size, asked: SolverName, executor: Executor, progress: Progress
) -> tuple[Solver, str]:
    """Choose the solver of one window's work and give the reason. Its journal keeps the choice."""
    name, reason = agree_on_solver(asked, size, executor, progress.journal.entries.get("solver"))
    progress.journal.save("solver", name)
    progress.say(f"solver: {name} ({reason})")
    return solver_named(name), reason


def agree_on_solver(
    asked: SolverName, size: Size, executor: Executor, begun_with: str | None = None
) -> tuple[str, str]:
    """Return the solver to use and the reason. A resumed run keeps `begun_with`.

    If Gurobi has too few tokens, `auto` takes HiGHS, and a run that needs Gurobi has fewer workers.
    """
    wanted, reason = asked, "as asked"
    if begun_with and asked == "auto":
        wanted, reason = "gurobi" if begun_with == "gurobi" else "highs", "as when the run began"
    elif begun_with and asked != begun_with:
        raise InputError(
            f"solver = {asked}: this run began with {begun_with}, and must end with it. "
            "To start afresh, give --force without --resume"
        )
    if wanted == "highs":
        return wanted, reason
    if obstacle := _obstacle_anywhere(size, executor, may_shrink=wanted == "gurobi"):
        if wanted == "gurobi":
            raise InputError(f"solver = gurobi ({reason}): {obstacle}")
        return "highs", obstacle
    reason = "its licence admits this model" if wanted == "auto" else reason
    return "gurobi", "; ".join(filter(None, [reason, gurobi_notice()]))


def _obstacle_anywhere(size: Size, executor: Executor, *, may_shrink: bool) -> str | None:
    """Take a licence token on every process, or say why not and give back those that were taken."""
    if executor.kind != "mpi" and (own := gurobi_obstacle(size)):
        release_gurobi()
        return own  # without waiting for the workers to start
    obstacles = executor.everywhere(partial(_obstacle, size=size))
    refused = [(rank, text) for rank, text in enumerate(obstacles) if text]
    if not refused:
        return None
    (rank, text), workers = refused[0], executor.size
    if may_shrink and executor.shrink(workers - len(refused)):
        advice = "Gurobi has too few licence tokens for %d workers (%s), so the run uses %d"
        log.warning(advice, workers, text, executor.size)
        return _obstacle_anywhere(size, executor, may_shrink=True)
    executor.everywhere(_release)
    if len(refused) == len(obstacles):
        return text
    if executor.kind == "mpi":
        return f"{text}; on {len(refused)} of {len(obstacles)} ranks, the first being rank {rank}"
    return f"{text}; on {len(refused)} of {workers} workers. --solver gurobi takes fewer workers"


def _obstacle(context: object, item: None, size: Size) -> str | None:
    return gurobi_obstacle(size)


def _release(context: object, item: None) -> None:
    release_gurobi()
