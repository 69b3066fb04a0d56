"""Compiles a pool's members, and builds the pool's reserve function g(z)."""

from collections.abc import Sequence

from vpp_reserve.case.pool import Pool
from vpp_reserve.runs.checkpoint import case_fingerprint
from vpp_reserve.solve.backends.choose import Size
from vpp_reserve.solve.backends.protocol import Solver
from vpp_reserve.solve.compile import compile_case
from vpp_reserve.solve.pooled import PooledReserve
from vpp_reserve.solve.program import Program
from vpp_reserve.solve.split import reserve_function


def compile_members(pool: Pool, *, with_baseline: bool = False) -> list[Program]:
    """Compile each member. Equal cases share one program."""
    keys = [tuple(case_fingerprint(member).items()) for member in pool.members]
    distinct = dict(zip(keys, pool.members, strict=True))
    programs = {k: compile_case(case, with_baseline=with_baseline) for k, case in distinct.items()}
    return [programs[key] for key in keys]


def largest(programs: Sequence[Program]) -> Size:
    return Size(*map(max, zip(*map(Size.of, programs), strict=True)))


def pooled_reserve(pool: Pool, programs: Sequence[Program], solver: Solver) -> PooledReserve:
    functions = {one: reserve_function(one, solver) for one in dict.fromkeys(programs)}
    return PooledReserve([functions[program] for program in programs], pool.labels)
