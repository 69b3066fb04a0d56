"""Choosing the one solver that every process of a run uses, from its start to its end."""

from functools import partial

from vpp_reserve.choices import SolverName
from vpp_reserve.errors import InputError
from vpp_reserve.parallel.executor import Executor
from vpp_reserve.solve.backends.choose import Size, gurobi_obstacle


def agree_on_solver(
    asked: SolverName, size: Size, executor: Executor, begun_with: str | None = None
) -> tuple[str, str]:
    """Return the solver to use and the reason. A resumed run keeps `begun_with`."""
    wanted, reason = asked, "as asked"
    if begun_with and asked == "auto":
        wanted, reason = "gurobi" if begun_with == "gurobi" else "highs", "as when the run began"
    elif begun_with and asked != begun_with:
        raise InputError(
            f"solver = {asked}: this run began with {begun_with}, and must end with it"
        )
    if wanted != "highs" and (obstacle := _first_obstacle(size, executor)):
        if wanted == "gurobi":
            raise InputError(f"solver = gurobi ({reason}): {obstacle}")
        wanted, reason = "highs", obstacle
    elif wanted == "auto":
        wanted, reason = "gurobi", "its licence admits this model"
    return wanted, reason


def _first_obstacle(size: Size, executor: Executor) -> str | None:
    obstacles = executor.everywhere(partial(_obstacle, size=size))
    without_gurobi = [(rank, text) for rank, text in enumerate(obstacles) if text]
    if not without_gurobi:
        return None
    rank, text = without_gurobi[0]
    if len(without_gurobi) == len(obstacles):
        return text
    return (
        f"{text}; on {len(without_gurobi)} of {len(obstacles)} ranks, the first being rank {rank}"
    )


def _obstacle(context: object, item: None, size: Size) -> str | None:
    return gurobi_obstacle(size)
